"""The agent's configuration, from TOML or UCI, and its keys."""
