"""Sub-commands of `meshtune`."""
