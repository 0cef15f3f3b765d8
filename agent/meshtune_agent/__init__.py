"""All that runs on a router. The command is `meshtune-agent`."""

__version__ = "0.1.0"
