"""A seeded schedule of faults on a small random mesh. The same seed replays the same run."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from random import Random
from typing import Literal

from meshtune_agent.core.channel import RADAR_CHECK_S
from meshtune_agent.core.commands import MoveAnchor, OrderRefusedError
from meshtune_agent.core.events import Action, Forwarding, Join, Log
from meshtune_agent.core.model.peers import SETTLED_S
from meshtune_agent.core.settings import Mode
from meshtune_agent.core.wire.messages import Stage
from meshtune_agent.policies.catalogue import load_policy
from meshtune_emulation.simulator import fault_meshes
from meshtune_emulation.simulator.fault_world import World
from meshtune_emulation.simulator.harm import Harm
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.invariants import ViolationError, WorldInvariants
from meshtune_emulation.simulator.simulation import Mischief

_CALM_S, _STORM_S = 2.5, 10.0
# With 802.11ac the storm follows one of the first moves, or comes unprompted if there is none.
_LONGEST_AC_CALM_S, _AC_STORM_S = 70.0, 25.0
_OMENS = ("anchor decreed", "band move announced", "retune", "change of width", "radar check")
_STAGES_OF_A_MOVE = tuple(stage for stage in Stage if stage < Stage.CONFIRMED)
_CHECK_S = 0.5
# Long enough for a router to sweep the channels for a moved anchor several times.
_RECOVERY_S = 600.0
_STEADY_S = 3.0


class Schedule:
    def __init__(self, seed: int, standard: Literal["a", "ac"] = "a") -> None:
        self._rng = rng = Random(seed)
        policy = rng.choice(("auto", "auto", "auto", "glcp", "static"))
        mode: Mode = "full"
        if standard == "a":
            scenario = fault_meshes.random_scenario(rng)
            self._calm_s, self._storm_s = _CALM_S, _STORM_S
        else:
            scenario = fault_meshes.random_ac_scenario(rng)
            self._calm_s, self._storm_s = _CALM_S, _AC_STORM_S
            if scenario.base_routing == "bridged" or rng.random() < 0.4:
                mode = "radios"
        self.simulation = World(scenario, partial(load_policy, policy), seed, mode)
        # How often each fault struck, and each event was logged.
        self.tally: Counter[str] = Counter()
        self.story: list[str] = []
        self._invariants = WorldInvariants(self.simulation)
        self.harm = Harm(self.simulation)
        self._hosts = list(self.simulation.hosts.values())
        self._stormy = False
        # The next agent to be in one of these crashes there.
        self._crash_in: set[Stage] = set()
        self._routes_changed = False
        self.simulation.watchers.append(self._watch)
        self.simulation.after_step = self._check_step
        for quirk in fault_meshes.add_quirks(self.simulation, rng):
            self.tally[quirk] += 1
        self.tally["followers"] = len(self.simulation.sessions.followers)
        self.story += [f"{node.name} {each}" for node, each in self.simulation.quirks.items()]
        self._bare = [h for h in self._hosts if not (h.node.agent or h.node.follower)]
        if self._bare:
            # Nobody can stay for a neighbour that it has not yet written down.
            self._calm_s += SETTLED_S

    def run(self) -> None:
        """Raises ViolationError."""
        simulation, rng = self.simulation, self._rng
        self._advance(self._calm_s)
        if simulation.scenario.standard == "ac" and rng.random() < 0.9:
            self._await_move()
        self._stormy = True
        chances = (rng.choice(levels) for levels in ((0, 0.1, 0.3), (0, 0.2), (0, 0.05, 0.3)))
        loss, repeat, delay = chances
        retunes = rng.choice((0, 0, 0.3))
        simulation.mischief = Mischief(
            loss, repeat, delay, rng.choice((0.3, 3.0)), retunes, retunes
        )
        faults = (
            self._cut,
            self._cut,
            self._kill,
            self._freeze,
            self._starve,
            self._power_cut,
            self._lose_uplink,
            self._jump_clock,
            self._stop,
            self._boot_with_late_radios,
            self._reload_wifi,
            self._lose_ipv6,
            *(self._switch_off_agentless for _ in self._bare),
            *(self._cut_session for _ in simulation.sessions.followers),
            *(self._radar for _ in simulation.scenario.radars),
        )
        if rng.random() < 0.3:
            self._crash_in = {rng.choice(_STAGES_OF_A_MOVE), rng.choice(_STAGES_OF_A_MOVE)}
        for _ in range(rng.randint(1, 6)):
            simulation.at(
                simulation.now + rng.uniform(0, self._storm_s), self._strike, rng.choice(faults)
            )
        if rng.random() < (0.3 if simulation.sessions.followers else 0.1) and not self._bare:
            simulation.at(simulation.now + rng.uniform(0, 3), self._strike, self._move_anchor)
        self._advance(self._storm_s)
        self._calm()
        self._recover()

    def _await_move(self) -> None:
        simulation, rng = self.simulation, self._rng
        omens = rng.choice((_OMENS, _OMENS, _OMENS[:2], _OMENS[3:]))
        while simulation.now < _LONGEST_AC_CALM_S and not any(self.tally[each] for each in omens):
            self._advance(_CHECK_S)
        if self.tally["radar check"] and rng.random() < 0.5:
            self._advance(rng.uniform(0, RADAR_CHECK_S))

    def _advance(self, seconds: float) -> None:
        for _ in range(round(seconds / _CHECK_S)):
            self.simulation.run_until(self.simulation.now + _CHECK_S)
            self._invariants.check_all_loops()
            self.harm.check_cuts(_CHECK_S)

    def _calm(self) -> None:
        """An agent that was killed for good stays dead: the mesh must do without it."""
        simulation = self.simulation
        self._stormy, simulation.mischief = False, None
        simulation.wiring.cuts.clear()
        simulation.sessions.blocked.clear()
        for host in self._hosts:
            host.uplink_works = simulation.quirks[host.node].has_ipv4
            simulation.set_powered(host, True)
            simulation.freeze_agent(host, False)
            for antenna in simulation.antennas(host):
                simulation.bring_up(host, antenna)
            # Without its agent, a router cannot follow the anchor.
            if self.tally["move anchor"] or simulation.anchor_moves == "auto":
                self._restart(host)

    def _recover(self) -> None:
        simulation = self.simulation
        give_up_at, whole_since = simulation.now + _RECOVERY_S, simulation.now
        while simulation.now < whole_since + _STEADY_S:
            self._advance(1.0)
            parts = (part for host in self._hosts if host.agent for part in host.agent.mover.open)
            counting = any(part.plan.epoch for part in parts)
            counting |= simulation.air.checking(simulation.now)
            if (stranded := self._invariants.stranded()) or counting:
                whole_since = simulation.now
            if simulation.now > give_up_at:
                what = f"cut off for good: {'; '.join(stranded)}"
                raise ViolationError(what if stranded else "a move never ended")

    def _watch(self, host: Host, action: Action) -> None:
        self._invariants.check_action(host, action)
        self._invariants.check_rollback(host, action)
        self.harm.check_action(host, action)
        self._routes_changed |= isinstance(action, Forwarding)
        if isinstance(action, Log):
            self.tally[action.event] += 1
            self._tell(host, f"{action.event} {action.fields}")
        elif isinstance(action, Join):
            antenna = self.simulation.air.antennas[host.node, action.interface]
            self.tally["retune"] += 1
            if action.channel.width_mhz != antenna.channel.width_mhz:
                self.tally["change of width"] += 1
            if self.simulation.air.needs_check(antenna, action.channel):
                self.tally["radar check"] += 1

    def _check_step(self, host: Host) -> None:
        if self._routes_changed:
            self._routes_changed = False
            self._invariants.check_uploads()
        if not (self._stormy and self._crash_in and host.agent):
            return
        under_way = [member.stage for member in host.agent.mover.members.values()]
        if step := next((each for each in under_way if each in self._crash_in), None):
            self.tally[f"crash in {step.name}"] += 1
            self._tell(host, f"FAULT crash in {step.name}")
            self._crash_in = set()
            self._rng.choice((self._kill, self._power_cut))(host)

    def _strike(self, fault: Callable[[Host], None]) -> None:
        if self._stormy:
            host, name = self._rng.choice(self._hosts), fault.__name__[1:].replace("_", " ")
            self.tally[name] += 1
            self._tell(host, f"FAULT {name}")
            fault(host)

    def _later(self, call: Callable[..., object], *args: object) -> None:
        self.simulation.at(self.simulation.now + self._rng.uniform(0.05, 6), call, *args)

    def _cut(self, host: Host) -> None:
        """One direction of a link, both, or every link between two sides."""
        rng, nodes = self._rng, [each.node for each in self._hosts]
        others = [node for node in nodes if node is not host.node]
        side = [host.node, *rng.sample(others, rng.randint(0, 1))]
        far = [node for node in nodes if node not in side]
        cuts = {(a, b) for a in side for b in (far if rng.random() < 0.5 else far[:1])}
        cuts |= {(b, a) for a, b in cuts} if rng.random() < 0.6 else set()
        self.simulation.wiring.cuts |= cuts
        self._later(self.simulation.wiring.cuts.difference_update, cuts)

    def _kill(self, host: Host) -> None:
        self.simulation.kill_agent(host)
        if self._rng.random() < 0.7:
            self._later(self._restart, host)

    def _restart(self, host: Host) -> None:
        if host.agent is None:
            self.simulation.start_agent(host)

    def _freeze(self, host: Host) -> None:
        self.simulation.freeze_agent(host, True)
        self._later(self.simulation.freeze_agent, host, False)

    def _starve(self, host: Host) -> None:
        """Its agent gets the processor only now and then."""
        simulation, thaw_at = self.simulation, self.simulation.now
        for _ in range(self._rng.randint(2, 8)):
            simulation.at(thaw_at + 0.02, simulation.freeze_agent, host, True)
            thaw_at += self._rng.uniform(0.1, 1.3)
            simulation.at(thaw_at, simulation.freeze_agent, host, False)

    def _power_cut(self, host: Host) -> None:
        self.simulation.set_powered(host, False)
        host.clock_skew_s = self._rng.uniform(-self.simulation.now, 1e6)
        self._later(self.simulation.set_powered, host, True)

    def _lose_uplink(self, _host: Host) -> None:
        gateway = self._rng.choice([host for host in self._hosts if host.node.exit])
        gateway.uplink_works = False
        self._later(setattr, gateway, "uplink_works", self.simulation.quirks[gateway.node].has_ipv4)

    def _lose_ipv6(self, _host: Host) -> None:
        """For good, or for a while."""
        self.simulation.route_ipv6()
        gateway = self._rng.choice([host for host in self._hosts if host.node.exit])
        quirks = self.simulation.quirks[gateway.node]
        if self._rng.random() < 0.5:
            self._later(setattr, quirks, "ipv6_works", quirks.ipv6_works)
        quirks.ipv6_works = False

    def _stop(self, host: Host) -> None:
        self.simulation.stop_agent(host)
        if self._rng.random() < 0.7:
            self._later(self._restart, host)

    def _boot_with_late_radios(self, host: Host) -> None:
        simulation = self.simulation
        simulation.set_powered(host, False)
        for antenna in simulation.antennas(host):
            if self._rng.random() < 0.6:
                simulation.air.set_present(antenna, False, simulation.now)
                self._later(simulation.bring_up, host, antenna)
        simulation.set_powered(host, True)

    def _reload_wifi(self, host: Host) -> None:
        """One radio goes, and comes back as it is configured."""
        for antenna in self._rng.sample(self.simulation.antennas(host), bool(host.node.radios)):
            self.simulation.air.set_present(antenna, False, self.simulation.now)
            self._later(self.simulation.bring_up, host, antenna)

    def _switch_off_agentless(self, _host: Host) -> None:
        """Until the storm is over."""
        self.simulation.set_powered(self._rng.choice(self._bare), False)

    def _cut_session(self, _host: Host) -> None:
        """Until the storm is over, no agent reaches that follower's SSH port."""
        sessions = self.simulation.sessions
        sessions.blocked.add(self._rng.choice(list(sessions.followers)))

    def _radar(self, _host: Host) -> None:
        name = self._rng.choice(fault_meshes.RADARS).id or ""
        self.simulation.air.switch_radar(name, True, self.simulation.now)

    def _jump_clock(self, host: Host) -> None:
        """Forward only: agents read the monotonic clock, never the date."""
        host.clock_skew_s += self._rng.choice((3.0, 60.0, 1e5))
        self.simulation.handle(host, None)

    def _move_anchor(self, host: Host) -> None:
        if host.agent and host.agent.radios and host.live:
            with suppress(OrderRefusedError):
                self.harm.forced = True
                now = self.simulation.now + host.clock_skew_s
                primaries = dict.fromkeys(each.primary for each in host.node.radios[0].channels)
                host.agent.obey(MoveAnchor(self._rng.choice(list(primaries)[1:])), now)

    def _tell(self, host: Host, what: str) -> None:
        self.story.append(f"{self.simulation.now:8.3f} {host.node.name} {what}")
