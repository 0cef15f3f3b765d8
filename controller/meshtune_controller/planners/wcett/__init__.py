"""Powers and paths that minimise total WCETT. See docs/research.md."""
