"""Policies propose links, channels, power and a traffic split. See docs/tuning.md."""
