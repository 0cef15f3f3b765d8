"""What agents must never do to the people on a mesh, judged from the medium alone."""

from meshtune_agent.core.events import Action, Join
from meshtune_agent.core.model.readings import SOURCE_MBPS
from meshtune_emulation.layout import Node
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.invariants import Invariants, ViolationError
from meshtune_emulation.simulator.simulation import Simulation

# Beyond what the base routing alone would take to find a way that exists.
MOST_CUT_S = 15.0
# A router that a fault has kept from a move of its anchor must first find the mesh again.
MOST_LOST_S = 240.0


class Harm:
    def __init__(self, simulation: Simulation) -> None:
        # Radar, or the operator, has left the agents no choice.
        self.forced = False
        self.longest_cut_s = 0.0
        self._simulation, self._invariants = simulation, Invariants(simulation)
        self._cut_s: dict[Node, float] = {}
        self._split = False

    def check_action(self, host: Host, action: Action) -> None:
        """No optional move silences a router's only radio while it is in use."""
        simulation, air = self._simulation, self._simulation.air
        self.forced |= isinstance(action, Join) and any(a.radar for a in air.antennas.values())
        if self.forced or not isinstance(action, Join) or len(host.node.radios) > 1:
            return
        antenna = air.antennas[host.node, action.interface]
        reading = air.read(antenna) if air.needs_check(antenna, action.channel) else None
        mbps = sum((s.tx_mbps or 0) + (s.rx_mbps or 0) for s in reading.stations) if reading else 0
        if mbps > SOURCE_MBPS:
            what = f"{host.node.name} silenced its only radio, which carried {mbps:.1f} Mb/s"
            raise ViolationError(f"at {simulation.now:.3f} s, {what}")

    def check_cuts(self, elapsed_s: float) -> None:
        """No router stays cut off from a gateway that it could reach if no radio had ever moved."""
        simulation = self._simulation
        if self.forced and simulation.air.checking(simulation.now):
            return
        stranded = set(self._invariants.stranded())
        cut_off = [node for node in self._reachable() if node.name in stranded]
        self._cut_s = {node: self._cut_s.get(node, 0.0) + elapsed_s for node in cut_off}
        self._split = bool(cut_off) and (self._split or self._is_split())
        timers = simulation.base.timers
        most_s = MOST_LOST_S if self._split else MOST_CUT_S + timers.reroute_s + timers.take_up_s
        for node, cut_s in self._cut_s.items():
            self.longest_cut_s = max(self.longest_cut_s, cut_s)
            if cut_s > most_s:
                what = f"{node.name} has been cut off needlessly for over {most_s:.0f} s"
                raise ViolationError(f"at {simulation.now:.3f} s, {what}")

    def _is_split(self) -> bool:
        """Anchors are on different channels."""
        antennas = self._simulation.air.antennas
        nodes = [node for node in self._simulation.hosts if node.radios]
        return len({antennas[n, n.radios[0].interface].channel.primary for n in nodes}) > 1

    def _reachable(self) -> list[Node]:
        simulation = self._simulation
        air, cuts = simulation.air, simulation.wiring.cuts

        def is_up(node: Node) -> bool:
            return not any(air.antennas[node, radio.interface].missing for radio in node.radios)

        reached = [node for node in simulation.hosts if simulation.traffic.arrives(node, None)]
        for node in reached:
            near = [other for other in air.in_range(node) if is_up(node) and is_up(other)]
            reached += [
                other
                for other in dict.fromkeys([*near, *(far for far, _ in node.far_ends.values())])
                if other not in reached and simulation.hosts[other].powered
                if (node, other) not in cuts and (other, node) not in cuts
            ]
        return reached
