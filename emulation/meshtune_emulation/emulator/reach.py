"""Which routers can reach which, over the anchor, WDS and the cables as the scenario lays them."""

from collections.abc import Callable

from meshtune_emulation.layout import Node
from meshtune_emulation.medium.air import Air


class Reach:
    def __init__(self, nodes: list[Node], air: Air) -> None:
        """Make it before any radio has moved."""
        self._near: dict[Node, list[Node]] = {}
        for node in nodes:
            anchors = [air.antennas[node, radio.interface] for radio in node.routed_radios(True)]
            by_air = [peer.node for anchor in anchors for peer in air.peers(anchor)]
            self._near[node] = by_air + [far for far, _ in node.far_ends.values()]

    def depths(self, takes_part: Callable[[Node], bool] = lambda node: True) -> dict[Node, int]:
        """Hops to the nearest exit, for the routers that have a way through those taking part."""
        exits = [node for node in self._near if node.exit and takes_part(node)]
        return self._spread(exits, takes_part)

    def stranded(self) -> list[Node]:
        with_exit = self.depths()
        return [node for node in self._near if node not in with_exit]

    def base_routes(self) -> dict[Node, set[str]]:
        """What each should learn: a default route, or else a route to each router in reach."""
        routes = {node: {"0.0.0.0"} for node in self.depths()}
        for node in self._near:
            if node not in routes:
                island = self._spread([node], lambda node: True)
                networks = {each.client_v4(0) for each in island}
                routes |= {each: networks - {each.client_v4(0)} for each in island}
        return {node: wanted for node, wanted in routes.items() if node.interfaces}

    def _spread(self, roots: list[Node], takes_part: Callable[[Node], bool]) -> dict[Node, int]:
        depths = dict.fromkeys(roots, 0)
        frontier = list(roots)
        for node in frontier:
            for other in self._near[node]:
                if other not in depths and takes_part(other):
                    depths[other] = depths[node] + 1
                    frontier.append(other)
        return depths
