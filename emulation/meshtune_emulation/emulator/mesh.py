"""A running emulated mesh, and the things that can be done to it."""

import asyncio
import math
import signal
import time
from collections.abc import Callable
from random import Random

from meshtune_agent.errors import HostError
from meshtune_agent.keys import write_key
from meshtune_agent.programs import run_program
from meshtune_controller.scenario import Event
from meshtune_emulation.emulator import namespaces
from meshtune_emulation.emulator.fabric import Fabric
from meshtune_emulation.emulator.job import RUN_DIR, Job
from meshtune_emulation.emulator.machine import KEY_FILE, Machine, Record
from meshtune_emulation.emulator.meter import Meter
from meshtune_emulation.layout import Node, lay_out
from meshtune_emulation.medium.air import Air
from meshtune_emulation.metrics import MOVES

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
        self.nodes = lay_out(job.scenario)
        self.air = Air(job.scenario, self.nodes, Random(job.seed))
        self.fabric = Fabric(self.air)
        self.meter = Meter(job.scenario.flows, self.nodes)
        self.machines: dict[str, Machine] = {}
        # Each is called with every line that any agent logs.
        self.listeners: list[Callable[[Record], None]] = [self._follow]
        self.moves = 0
        self.moved_at = 0.0
        # The routers whose agents have been short of processor time.
        self.late: set[str] = set()
        self._started: set[str] = set()
        self._routed: set[str] = set()

    async def build(self) -> None:
        await run_program("mount", "-t", "tmpfs", "-o", "mode=755", "meshtune", "/run")
        RUN_DIR.mkdir()
        write_key(KEY_FILE)
        await namespaces.build(self.nodes, self.air)
        await self.fabric.install()
        depths = self._depths(lambda node: True)
        niceness = _niceness(len(self.nodes))
        for node in self.nodes:
            machine = Machine(node, depths.get(node, 0), niceness, self._log)
            self.machines[node.name] = machine
            machine.configure(self.job.policy, self.job.mode, self.job.debug)

    async def boot(self) -> None:
        """Agents start a few at a time, so that those already running keep their deadlines.

        They start from the exits outward, so that none has to wonder where the gateway is.
        """
        for machine in self.machines.values():
            await machine.start_base_routing()
        starting: list[Machine] = []
        for machine in sorted(self.machines.values(), key=lambda machine: machine.depth):
            await machine.start_agent()
            starting.append(machine)
            while len(starting) >= _AGENTS_STARTING:
                await asyncio.sleep(0.05)
                starting = [
                    m for m in starting if m.agent_runs and m.node.name not in self._started
                ]

    def stranded(self) -> list[str]:
        """The routers that no link joins to a gateway."""
        reachable = self._depths(lambda node: True)
        return [node.name for node in self.nodes if node not in reachable]

    async def wait_for_routes(self, progress: Callable[[int, int], None]) -> list[str]:
        """Until every router that can have one has a route from babeld, and from its agent.

        Returns those left to babeld, as routers behind one that stands aside are.
        """
        based = [
            self.machines[node.name] for node in self._depths(lambda node: True) if node.interfaces
        ]
        tuned = {node.name for node in self._depths(lambda node: node.agent) if node.interfaces}
        based_at = time.monotonic()
        give_up_at = based_at + _START_S + _START_PER_ROUTER_S * len(based)
        while waiting := {m.node.name for m in based if not m.has_base_route()} | (
            tuned - self._routed
        ):
            progress(len(based) - len(waiting), len(based))
            for machine in self.machines.values():
                if machine.agent and not machine.agent_runs:
                    raise HostError(f"the agent of {machine.node.name!r} stopped while starting")
            if any(not machine.has_base_route() for machine in based):
                based_at = time.monotonic()
            elif time.monotonic() > based_at + _AGENT_ROUTES_S:
                return sorted(waiting)
            if time.monotonic() > give_up_at:
                raise HostError(f"these routers found no route: {sorted(waiting)}")
            await asyncio.sleep(0.2)
        return []

    async def play(self, events: tuple[Event, ...]) -> None:
        started_at = time.monotonic()
        for event in sorted(events, key=lambda event: event.at_s):
            await asyncio.sleep(started_at + event.at_s - time.monotonic())
            self._log(
                {"level": "info", "router": event.target, "event": event.action.replace("_", " ")}
            )
            if event.action.startswith("interferer"):
                self.air.switch_interferer(event.target, event.action == "interferer_on")
            else:
                await self.set_powered(self.machines[event.target], event.action == "router_up")

    async def set_powered(self, machine: Machine, powered: bool) -> None:
        if machine.powered == powered:
            return
        node = machine.node
        wires = [*node.far_ends, *["uplink"] * (node.exit is not None)]
        commands = [f"link set dev {wire} {'up' if powered else 'down'}" for wire in wires]
        if powered:
            self.air.power_on(node, time.monotonic())
            commands += namespaces.uplink_routes(node) if node.exit else []
        else:
            self.air.power_off(node)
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
        elif event in ("route found", "standing aside"):
            self._routed.add(router)
        elif event == "route lost":
            self._routed.discard(router)
        elif event == "running late":
            self.late.add(router)
        elif event in MOVES:
            self.moves, self.moved_at = self.moves + 1, time.monotonic()

    def _depths(self, takes_part: Callable[[Node], bool]) -> dict[Node, int]:
        """Hops to the nearest exit over the anchor and cables, through routers that take part."""
        depths = {node: 0 for node in self.nodes if node.exit and takes_part(node)}
        frontier = list(depths)
        for node in frontier:
            anchors = [self.air.antennas[node, radio.interface] for radio in node.radios[:1]]
            peers = [peer for anchor in anchors for peer in self.air.peers(anchor)]
            near = [p.node for p in peers if p.radio.interface == p.node.radios[0].interface]
            for other in near + [far for far, _ in node.far_ends.values()]:
                if other not in depths and takes_part(other):
                    depths[other] = depths[node] + 1
                    frontier.append(other)
        return depths
