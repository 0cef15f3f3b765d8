"""How frames travel between neighbours: link-local UDP, and MQTT through their brokers."""
