"""Moves a channel that the whole mesh shares, and finds the mesh again afterwards."""
