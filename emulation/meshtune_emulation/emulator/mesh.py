"""A running emulated mesh, and the things that can be done to it."""

import asyncio
import math
import signal
import time
from collections.abc import Callable
from datetime import UTC, datetime
from random import Random

from meshtune_agent.config.keys import write_key
from meshtune_agent.errors import HostError
from meshtune_agent.programs import run_program
from meshtune_controller.scenario import Event
from meshtune_emulation.emulator import babel, namespaces
from meshtune_emulation.emulator.fabric import Fabric
from meshtune_emulation.emulator.job import RUN_DIR, Job
from meshtune_emulation.emulator.machine import KEY_FILE, Machine, Record, Roles
from meshtune_emulation.emulator.meter import Meter
from meshtune_emulation.emulator.reach import Reach
from meshtune_emulation.layout import Node, anchor_moves, lay_out
from meshtune_emulation.medium.air import Air
from meshtune_emulation.metrics import BAND_ARRIVALS, BAND_MOVES, MOVES, count_moves

_START_S, _START_PER_ROUTER_S = 60.0, 2.0
_AGENT_ROUTES_S = 30.0
_AGENTS_STARTING = 4
# When the processors are short, all the routers together get as much as this many other programs.
_ROUTERS_WEIGHT = 4
_WEIGHT_PER_NICE_STEP = 1.25


def _niceness(routers: int) -> int:
    """The air and the traffic go first. Were they late, every router would measure nonsense."""
    return round(math.log(max(routers / _ROUTERS_WEIGHT, 1), _WEIGHT_PER_NICE_STEP))


class Mesh:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.nodes = lay_out(job.slowed())
        self._on_anchor = job.scenario.routing_under(job.mode) == "anchor"
        self.air = Air(job.scenario, self.nodes, Random(job.seed))
        self.reach = Reach(self.nodes, self.air)
        self.fabric = Fabric(self.air, job.rate_share)
        self.meter = Meter(job, self.nodes)
        self.machines: dict[str, Machine] = {}
        # Each is called with every line that any agent logs.
        self.listeners: list[Callable[[Record], None]] = [self._follow]
        self._move_logged_at = 0.0
        # The routers whose agents have been short of processor time.
        self.late: set[str] = set()
        self._started: set[str] = set()
        self._routed: set[str] = set()
        self._once_routed: set[str] = set()
        self._aside: set[str] = set()

    @property
    def moves(self) -> int:
        return count_moves(self.air.retunes)

    @property
    def moved_at(self) -> float:
        """When a radio was last retuned, or an agent last spoke of a move."""
        return max([self._move_logged_at, *(each.at_s for each in self.air.retunes[-1:])])

    async def build(self) -> None:
        await run_program("mount", "-t", "tmpfs", "-o", "mode=755", "meshtune", "/run")
        RUN_DIR.mkdir()
        write_key(KEY_FILE)
        await namespaces.build(self.nodes, self.air, self._on_anchor)
        await self.fabric.install()
        depths = self.reach.depths()
        niceness = _niceness(len(self.nodes))
        for node in self.nodes:
            base = (
                babel.on_anchor(node) if self._on_anchor else babel.on_every_radio(node, self.air)
            )
            roles = Roles(
                base, anchor_moves(self.job.scenario), self.job.approve, depths.get(node, 0)
            )
            machine = Machine(node, roles, niceness, self._log)
            self.machines[node.name] = machine
            machine.configure(self.job.policy, self.job.mode, self.job.debug)

    async def start_base_routing(self) -> None:
        for machine in self.machines.values():
            await machine.start_base_routing()

    async def start_agents(self) -> None:
        """Agents start a few at a time, so that those already running keep their deadlines.

        They start from the exits outward, so that none has to wonder where the gateway is.
        """
        starting: list[Machine] = []
        for machine in sorted(self.machines.values(), key=lambda machine: machine.depth):
            await machine.start_agent()
            starting.append(machine)
            while len(starting) >= _AGENTS_STARTING:
                await asyncio.sleep(0.05)
                starting = [
                    m for m in starting if m.agent_runs and m.node.name not in self._started
                ]

    def rerouting(self) -> bool:
        """Whether an agent that has had a route, and could have one now, is without."""
        missing = self._once_routed - self._routed
        reachable = self.reach.depths(self._offers_routes) if missing else {}
        return any(node.name in missing for node in reachable)

    async def wait_for_routes(self, progress: Callable[[str], None]) -> list[str]:
        """Until every router has the routes that it can have, from babeld and from its agent.

        Returns those left to babeld, as routers behind one that stands aside are.
        """
        needs = {self.machines[node.name]: to for node, to in self.reach.base_routes().items()}
        running = {name for name, machine in self.machines.items() if machine.agent}
        tuned = {node.name for node in self.reach.depths(self._offers_routes) if node.interfaces}
        based_at = time.monotonic()
        give_up_at = based_at + _START_S + _START_PER_ROUTER_S * len(needs)
        while True:
            for name in running:
                if not self.machines[name].agent_runs:
                    raise HostError(f"the agent of {name!r} stopped while starting")
            unbased = {m.node.name for m, wanted in needs.items() if wanted - m.base_routes()}
            untuned = (running - self._started) | (tuned - self._routed - self._aside)
            now = time.monotonic()
            based_at = now if unbased else based_at
            if not unbased and (not untuned or now > based_at + _AGENT_ROUTES_S):
                return sorted(untuned)
            if now > give_up_at:
                raise HostError(f"these routers found no route: {sorted(unbased | untuned)}")
            progress(f"Waiting for routes: {len(untuned)} from agents, {len(unbased)} from babeld")
            await asyncio.sleep(0.2)

    async def play(self, events: tuple[Event, ...]) -> None:
        started_at = time.monotonic()
        self.air.start_fading(self.job.seed, started_at)
        for event in sorted(events, key=lambda event: event.at_s):
            await asyncio.sleep(started_at + event.at_s - time.monotonic())
            stamp = datetime.now(UTC).isoformat().replace("+00:00", "Z")
            what = event.action.replace("_", " ")
            self._log({"time": stamp, "level": "info", "router": event.target, "event": what})
            if event.action.startswith("router"):
                await self.set_powered(self.machines[event.target], event.action == "router_up")
            else:
                self.air.apply(event, time.monotonic())

    async def set_powered(self, machine: Machine, powered: bool) -> None:
        if machine.powered == powered:
            return
        node = machine.node
        wires = [*node.far_ends, *["uplink"] * (node.exit is not None)]
        commands = [f"link set dev {wire} {'up' if powered else 'down'}" for wire in wires]
        if powered:
            self.air.power_on(node, time.monotonic())
            commands += namespaces.replug(node)
        else:
            self.air.power_off(node)
            self._routed.discard(node.name)
        await namespaces.ip_batch(machine.namespace, commands)
        await (machine.boot() if powered else machine.cut_power())

    def reconfigure(self, policy: str, mode: str) -> None:
        for machine in self.machines.values():
            machine.configure(policy, mode, self.job.debug)
            if machine.agent and machine.agent_runs:
                machine.agent.send_signal(signal.SIGHUP)

    def _log(self, record: Record) -> None:
        for listener in self.listeners:
            listener(record)

    def _follow(self, record: Record) -> None:
        event, router = record.get("event"), record["router"]
        if event == "started":
            self._started.add(router)
        elif event == "standing aside":
            self._aside.add(router)
        elif event == "route found":
            self._aside.discard(router)
            self._routed.add(router)
            self._once_routed.add(router)
        elif event == "route lost":
            self._routed.discard(router)
        elif event == "running late":
            self.late.add(router)
        elif event in MOVES + BAND_MOVES + BAND_ARRIVALS:
            self._move_logged_at = time.monotonic()

    def _offers_routes(self, node: Node) -> bool:
        return self.machines[node.name].agent_runs and node.name not in self._aside
