"""Checks a router and its configuration, and says how to mend them."""
