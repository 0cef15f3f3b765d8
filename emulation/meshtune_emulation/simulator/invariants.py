"""What must hold in a simulated mesh whatever goes wrong, on the tables that the kernels hold."""

from collections.abc import Mapping, Sequence

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.events import Action, Join, Log, SetPower, Switch
from meshtune_agent.core.model.readings import Radio
from meshtune_agent.kernel import LEASE_S
from meshtune_emulation.layout import Node
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.simulation import Simulation


class ViolationError(Exception):
    pass


class Invariants:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        # By destination, and the routers in the loop.
        self._loops_since: dict[tuple[Node | None, frozenset[Node]], float] = {}
        self._ordered: dict[tuple[Host, str], Channel] = {}

    def check_action(self, host: Host, action: Action) -> None:
        """No order may pass a radio's limits."""
        if not isinstance(action, Join | Switch | SetPower):
            return
        radio = next((r for r in host.node.radios if r.interface == action.interface), None)
        if radio is None:
            self._fail(f"{host.node.name} has no radio {action.interface}")
        elif isinstance(action, SetPower):
            self._check_power(host, radio, action.power_dbm)
        elif action.channel not in radio.channels:
            self._fail(f"{host.node.name} tuned {radio.interface} to {action.channel}")
        elif isinstance(action, Join) and radio.keeps_mesh and action.mesh_id != radio.mesh_id:
            self._fail(f"{host.node.name} took the bridged {radio.interface} out of its mesh")
        else:
            self._check_silence(host, radio, action.channel)

    def _check_power(self, host: Host, radio: Radio, power_dbm: int) -> None:
        """The medium holds a radio to the law, as a driver does. The core must not need it."""
        antenna = self._simulation.air.antennas[host.node, radio.interface]
        channel = antenna.channel
        # An announced switch may not have taken place yet.
        bound_for = self._ordered.get((host, radio.interface), channel)
        most_dbm = max(radio.power_on(each, radio.max_power_dbm) for each in (channel, bound_for))
        keeps_power = radio is host.node.radios[0] and self._simulation.scenario.standard == "a"
        least_dbm = most_dbm if keeps_power else radio.min_power_dbm
        if not least_dbm <= power_dbm <= most_dbm:
            self._fail(f"{host.node.name} set {power_dbm} dBm on {radio.interface}, on {channel}")

    def _check_silence(self, host: Host, radio: Radio, channel: Channel) -> None:
        """No radar check may begin while another radio of the router is in one."""
        air, now = self._simulation.air, self._simulation.now
        antennas = {each: air.antennas[host.node, each.interface] for each in host.node.radios}
        if air.needs_check(antennas.pop(radio), channel):
            for other in (each for each in antennas.values() if each.checking(now)):
                both = f"{other.radio.interface} and {radio.interface}"
                self._fail(f"{host.node.name} silenced {both} at once")

    def check_rollback(self, host: Host, action: Action) -> None:
        """When an agent says that it has rolled back, its last order was for the old channel."""
        if isinstance(action, Join | Switch):
            self._ordered[host, action.interface] = action.channel
        elif isinstance(action, Log) and action.event == "move rolled back":
            channel = self._ordered.get((host, str(action.fields["interface"])))
            if channel is None or channel.primary != action.fields["was"]:
                self._fail(f"{host.node.name} did not roll back, and is on channel {channel}")

    def check_uploads(self) -> None:
        """Among live agents there is never a loop, not even for an instant."""
        simulation = self._simulation
        graph = {
            node: [
                simulation.wiring.by_address[hop.address].node
                for hop in host.installed.default or ()
            ]
            for node, host in simulation.hosts.items()
            if host.live
        }
        if loop := _find_loop(graph):
            self._fail(f"an upload loop among live agents: {_names(loop)}")

    def check_all_loops(self) -> None:
        """With dead agents, routers without one and the base routing: none outlasts the lease."""
        simulation, since = self._simulation, {}
        for target in (None, *simulation.hosts):
            if loop := _find_loop(self._graph(target)):
                key = (target, frozenset(loop))
                since[key] = self._loops_since.get(key, simulation.now)
                if simulation.now - since[key] > LEASE_S:
                    goal = target.name if target else "the gateway"
                    self._fail(f"a loop toward {goal} outlasted the lease: {_names(loop)}")
        self._loops_since = since

    def stranded(self) -> list[str]:
        """Routers that their links would let reach a gateway, and that are cut off either way."""
        simulation = self._simulation
        exits = [node for node in simulation.hosts if simulation.traffic.arrives(node, None)]
        uploads = self._graph(None)
        return [
            node.name
            for node in self._could_reach(exits)
            if not (used := self._ends(uploads, node, None))
            or not all(self._ends(self._graph(node), exit_, node) for exit_ in used)
        ]

    def _could_reach(self, exits: list[Node]) -> list[Node]:
        """By the scenario's own links, whatever channels the agents have left the radios on."""
        reached = list(exits)
        for node in reached:
            near = self._simulation.air.in_range(node) + [far for far, _ in node.far_ends.values()]
            reached += [
                n
                for n in dict.fromkeys(near)
                if n not in reached and self._simulation.hosts[n].powered
            ]
        return reached

    def _graph(self, target: Node | None) -> dict[Node, list[Node | None]]:
        """Each router's next hops; None for one on a dead link."""
        simulation, traffic = self._simulation, self._simulation.traffic
        return {
            node: [
                wire[1].node if simulation.wiring.passes(*wire) else None
                for wire, _ in traffic.next_hops(node, target, simulation.now)
            ]
            for node, host in simulation.hosts.items()
            if host.powered and not traffic.arrives(node, target)
        }

    def _ends(
        self, graph: dict[Node, list[Node | None]], start: Node, target: Node | None
    ) -> list[Node]:
        """Where all the paths from `start` arrive; nothing if any of them does not."""
        seen = [start]
        for node in seen:
            if not self._simulation.traffic.arrives(node, target):
                onward = graph.get(node) or [None]
                if None in onward:
                    return []
                seen += [n for n in dict.fromkeys(onward) if n and n not in seen]
        if _find_loop({node: graph[node] for node in seen if node in graph}):
            return []
        return [node for node in seen if node not in graph]

    def _fail(self, what: str) -> None:
        raise ViolationError(f"at {self._simulation.now:.3f} s, {what}")


def _names(nodes: list[Node]) -> str:
    return " > ".join(node.name for node in nodes)


def _find_loop(graph: Mapping[Node, Sequence[Node | None]]) -> list[Node]:
    """What is left when routers that lead nowhere, or that nothing leads to, are peeled away."""
    left = set(graph)
    while True:
        entered = {onward for node in left for onward in graph[node]}
        kept = {node for node in left if node in entered and not left.isdisjoint(graph[node])}
        if kept == left:
            return sorted(kept, key=lambda node: node.index)
        left = kept
