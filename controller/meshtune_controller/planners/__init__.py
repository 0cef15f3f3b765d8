"""Offline planners: gateways, paths and powers, and transfer schedules."""
