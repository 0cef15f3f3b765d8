"""The sub-commands of `meshtune` that need no emulation."""
