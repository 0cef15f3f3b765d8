"""Collects the routers' telemetry, keeps it, and makes sense of it."""
