"""The operator's side: scenarios, monitoring and planners. No mesh depends on it."""
