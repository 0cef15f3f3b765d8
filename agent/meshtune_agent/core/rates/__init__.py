"""What this router can pass on, shared fairly among those behind it."""
