"""All that runs on a router. The command is `meshtune-agent`."""
