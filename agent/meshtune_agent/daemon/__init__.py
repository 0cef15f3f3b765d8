"""Runs the core on a router."""
