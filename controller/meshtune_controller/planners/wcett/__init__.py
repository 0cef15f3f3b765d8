"""Powers and paths that minimise total WCETT. See docs/planners.md."""
