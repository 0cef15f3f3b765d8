"""The one way to change a radio's channel: a plan, agreed, counted down, tried and confirmed."""
