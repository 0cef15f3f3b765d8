"""The follower's script, and the agent's sessions with the routers that run it."""

from pathlib import Path

SCRIPT = Path(__file__).with_name("meshtune-follower")
