"""The cheapest gateways that meet capacity, delay and jitter. See docs/research.md."""
