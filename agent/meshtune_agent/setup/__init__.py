"""`meshtune-agent setup`: what a router can tune, at what cost, and a config that allows it."""
