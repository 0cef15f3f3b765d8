"""Puts the core's Forwarding into the Linux kernel, and keeps it there. See docs/routing.md.

Marked packets look up, in order: our table of downloads, the main table without its default route,
and our default route. So the operator's routes in `main` come before our default route but after
our download routes, which get a hole wherever one of theirs refuses. Every 5 s the kernel is
compared with what is wanted, and what is missing is put back.
"""

# The agent's routes and limits apply for this long after it last showed that it is alive.
LEASE_S = 3
