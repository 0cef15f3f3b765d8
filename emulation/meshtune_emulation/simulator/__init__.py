"""The real agent core on every router, on virtual time."""
