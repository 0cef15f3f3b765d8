"""Replays a snapshot packet by packet in ns-3. See docs/simulator.md."""
