"""What the agent tells its operator, and what it is told. The mesh depends on none of it."""
