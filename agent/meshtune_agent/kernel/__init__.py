"""Puts the core's Forwarding into the Linux kernel, and keeps it there. See docs/routing.md."""

# The agent's routes and limits apply for this long after it last showed that it is alive.
LEASE_S = 3
