"""Finds neighbours, and decides what to tell them and when."""
