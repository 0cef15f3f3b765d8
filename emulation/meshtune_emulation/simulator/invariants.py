"""What must hold in a simulated mesh whatever goes wrong, on the tables that the kernels hold."""

from collections.abc import Iterator, Mapping, Sequence

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.events import (
    NOTHING,
    Action,
    Forwarding,
    Instruct,
    Join,
    Log,
    RadioAction,
    SaveChannel,
    Scan,
    SetPower,
)
from meshtune_agent.core.model.follower import Announce, Drive, LeaveNote, Listen, Order
from meshtune_agent.core.model.readings import Radio
from meshtune_agent.kernel import LEASE_S
from meshtune_emulation.layout import Node
from meshtune_emulation.simulator.fault_world import World
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.simulation import Simulation

# Each router's next hops; None for one on a dead link. Those where packets arrive are left out.
_Graph = dict[Node, list[Node | None]]


class ViolationError(Exception):
    pass


class Invariants:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        # By destination, and the routers in the loop.
        self._loops_since: dict[tuple[str, frozenset[Node]], float] = {}
        self._ordered: dict[tuple[Host, str], Channel] = {}

    def check_action(self, host: Host, action: Action) -> None:
        """No order may pass a radio's limits."""
        if not isinstance(action, Join | SetPower):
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
        # The radio may have refused its last order.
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
        """When an agent says that it has rolled back, its last order was for the old channel. With
        followers to tell first, that order is still to come."""
        if isinstance(action, Join):
            self._ordered[host, action.interface] = action.channel
        elif isinstance(action, Log) and action.event == "move rolled back" and host.agent:
            interface, ports = str(action.fields["interface"]), host.agent.mover.members
            channel = self._ordered.get((host, interface))
            if host.agent.followers.all or channel is None:
                channel = next(p.desired.channel for p in ports if p.interface == interface)
            if channel.primary != action.fields["was"]:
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
        for goal, graph in self._graphs():
            if loop := _find_loop(graph):
                key = (goal, frozenset(loop))
                since[key] = self._loops_since.get(key, simulation.now)
                if simulation.now - since[key] > LEASE_S:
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
            if not (used := self._ends(uploads, node))
            or not all(self._ends(self._graph(node), exit_) for exit_ in used)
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

    def _graphs(self) -> Iterator[tuple[str, _Graph]]:
        yield "the gateway", self._graph(None)
        yield from ((node.name, self._graph(node)) for node in self._simulation.hosts)

    def _graph(self, target: Node | None) -> _Graph:
        simulation, traffic = self._simulation, self._simulation.traffic
        return {
            node: [
                wire[1].node if simulation.wiring.passes(*wire) else None
                for wire, _ in traffic.next_hops(node, target, simulation.now)
            ]
            for node, host in simulation.hosts.items()
            if host.powered and not traffic.arrives(node, target)
        }

    def _ends(self, graph: _Graph, start: Node) -> list[Node]:
        """Where all the paths from `start` arrive; nothing if any of them does not."""
        seen = [start]
        for node in seen:
            if node in graph or not self._simulation.hosts[node].powered:
                onward = graph.get(node) or [None]
                if None in onward:
                    return []
                seen += [n for n in dict.fromkeys(onward) if n and n not in seen]
        if _find_loop({node: graph[node] for node in seen if node in graph}):
            return []
        return [node for node in seen if node not in graph]

    def _fail(self, what: str) -> None:
        raise ViolationError(f"at {self._simulation.now:.3f} s, {what}")


class WorldInvariants(Invariants):
    """And what must hold of routers that only observe, that have no agent, or that route IPv6."""

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._world = world
        self._radar_heard = False
        bare = (a for host in world.hosts.values() for a in world.antennas(host))
        self._first_peers = {
            a: set(world.air.peers(a)) for a in bare if not (a.node.agent or a.node.follower)
        }

    def check_action(self, host: Host, action: Action) -> None:
        super().check_action(host, action)
        self._radar_heard |= bool(host.agent and host.agent.occupancy.radar)
        if self._world.quirks[host.node].observes:
            routes = isinstance(action, Forwarding) and action != NOTHING
            told = isinstance(action, Instruct) and not all(map(_only_asks, action.orders))
            if (
                routes
                or told
                or (isinstance(action, RadioAction | SaveChannel) and not isinstance(action, Scan))
            ):
                self._fail(f"{host.node.name} only observes, and ordered {action}")

    def stranded(self) -> list[str]:
        world, names = self._world, super().stranded()
        for antenna, peers in self._first_peers.items():
            # Its peers must leave a channel with radar, and it has nothing to tell it where to.
            if antenna.channel in antenna.radio.dfs_channels and self._radar_heard:
                continue
            if gone := peers - world.air.peers(antenna).keys():
                left = _names(sorted((peer.node for peer in gone), key=lambda node: node.index))
                names.append(f"{antenna.node.name}, left by {left} on {antenna.radio.interface}")
        if world.ipv6_base:
            graph = self._ipv6_graph()
            exits = [node for node, host in world.hosts.items() if world.is_ipv6_exit(host)]
            cut_off = (node for node in self._could_reach(exits) if not self._ends(graph, node))
            names += [f"{node.name} by IPv6" for node in cut_off]
        return names

    def _graphs(self) -> Iterator[tuple[str, _Graph]]:
        yield from super()._graphs()
        if self._world.ipv6_base:
            yield "the IPv6 gateway", self._ipv6_graph()

    def _graph(self, target: Node | None) -> _Graph:
        graph = super()._graph(target)
        for node, quirks in self._world.quirks.items():
            if target and quirks.holds_copy and quirks.prefixes_of == target.name:
                graph.pop(node, None)
        return graph

    def _ipv6_graph(self) -> _Graph:
        """Our default route comes before the main table's, even on an exit."""
        world, graph = self._world, _Graph()
        assert world.ipv6_base
        for node, host in world.hosts.items():
            forwarding = host.forwarding(world.now)
            if forwarding.default is not None and forwarding.ipv6_sources:
                wires = [wire for wire, _ in world.traffic.next_hops(node, None, world.now)]
            elif world.is_ipv6_exit(host) or not host.powered:
                continue
            else:
                wires = list(filter(None, [world.ipv6_base.next_hop(node, None)]))
            graph[node] = [wire[1].node if world.wiring.passes(*wire) else None for wire in wires]
        return graph


def _only_asks(order: Order) -> bool:
    # With no channel to go to, an announcement is a veto or news for the follower's other agents.
    if isinstance(order, Announce):
        return order.channel is None
    return isinstance(order, LeaveNote | Listen) or (isinstance(order, Drive) and not order.tuning)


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
