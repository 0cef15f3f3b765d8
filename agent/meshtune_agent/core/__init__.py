"""Every decision and protocol, with no I/O, clock or global randomness. Start at `router`."""
