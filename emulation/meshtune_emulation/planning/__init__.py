"""Channels and upgrades for a mesh that runs no agent, planned on the simulator's medium."""
