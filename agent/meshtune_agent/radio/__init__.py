"""Radio drivers. `driver` is the interface that each of them implements."""
