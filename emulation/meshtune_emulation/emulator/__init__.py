"""Real agents, brokers, babeld and traffic in network namespaces."""
