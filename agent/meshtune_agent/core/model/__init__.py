"""The hardware and its readings, the ports, and the neighbours."""
