"""Powers and paths that minimise total WCETT. See docs/plan-wcett.md."""
