"""Routes, channels and slots that finish transfers soonest. See docs/research.md."""
