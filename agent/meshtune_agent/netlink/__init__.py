"""Netlink, packed by hand."""
