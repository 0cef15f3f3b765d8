"""Loop-free next hops, proved by probes, and the routes that follow from them."""
