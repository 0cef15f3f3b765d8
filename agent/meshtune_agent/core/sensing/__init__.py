"""Who takes the air around this router, and what a link would meet there."""
