"""One run of the emulator, inside its namespaces: bring the mesh up, do the job, report."""

import asyncio
import json
import os
import resource
import signal
import sys
import time
import traceback
from collections.abc import Coroutine
from pathlib import Path
from typing import Any, NoReturn

from meshtune_agent.errors import HostError, InputError, printable
from meshtune_emulation.emulator.control import Control
from meshtune_emulation.emulator.demo import demonstrate
from meshtune_emulation.emulator.display import Display
from meshtune_emulation.emulator.homes import Homes, describe
from meshtune_emulation.emulator.job import CONTROL_SOCKET, RUN_DIR, Job
from meshtune_emulation.emulator.machine import Record
from meshtune_emulation.emulator.mesh import Mesh
from meshtune_emulation.emulator.web import WebControl, start_controller
from meshtune_emulation.layout import INTERNET_V4, INTERNET_V6
from meshtune_emulation.metrics import (
    FLUCTUATING_S,
    LISTENING,
    Patience,
    count_moves,
    describe_moves,
)

_AT_ONCE = Patience(quiet_s=14, longest_s=180)
# The figures are those of the end of the run, in which no router may have lacked a route.
_MEASURE_S = 8.0
# The share of agents that may run late before the figures are in doubt.
_OVERLOADED = 0.25
_LOG_FILE = RUN_DIR / "agents.log"


def run_job(text: str) -> NoReturn:
    """Never unwinds: when this process ends, the kernel removes all that it made."""
    signal.signal(signal.SIGINT, lambda *_: _leave(128 + signal.SIGINT))
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 65536), most))
    asyncio.run(_guarded(Session(Job.model_validate_json(text)).run(), last=True))
    raise AssertionError("unreachable")


def _leave(status: int) -> NoReturn:
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)


async def _guarded(work: Coroutine[Any, Any, int | None], last: bool = False) -> None:
    try:
        status = await work
    except (HostError, InputError) as error:
        print(f"\nmeshtune: {printable(str(error))}", file=sys.stderr)
        _leave(2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        os._exit(128 + signal.SIGPIPE)
    except Exception:
        traceback.print_exc()
        _leave(1)
    if last:
        _leave(status or 0)


class Session:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._mesh = Mesh(job)
        self._display = Display(job.quiet)
        self._tasks: list[asyncio.Task[None]] = []
        self._started_at = time.monotonic()

    async def run(self) -> int:
        job, mesh, display = self._job, self._mesh, self._display
        radios = sum(len(node.radios) for node in mesh.nodes)
        display.say(
            f"Starting {len(job.scenario.routers)} routers with {radios} radios.", "heading"
        )
        if job.rate_share != 1:
            display.say(
                f"Packets flow at {job.rate_share:.0%} of every rate; Mb/s are scaled back up."
            )
        await mesh.build()
        self._keep_log(_LOG_FILE)
        if job.log_file:
            self._keep_log(job.log_file)
        mesh.listeners.append(display.record)
        if stranded := [node.name for node in mesh.reach.stranded()]:
            display.say(printable(f"No path to a gateway from: {', '.join(stranded)}"), "warning")
        async with await (WebControl if job.web else Control)(mesh).listen():
            if job.web:
                self._start(await start_controller(mesh))
            self._start(mesh.fabric.run())
            await mesh.start_base_routing()
            if not job.demo:
                await mesh.start_agents()
            untuned = await mesh.wait_for_routes(display.status)
            if untuned:
                display.say(printable(f"Left to babeld: {', '.join(untuned)}"), "warning")
            display.say("The routes are in place. The traffic starts.", "heading")
            self._start(mesh.meter.run())
            await mesh.meter.flowing.wait()
            self._start(mesh.play(job.scenario.events))
            if job.command is not None:
                _leave(await self._run_command(job.command))
            self._start(self._show_throughput())
            await (self._demo() if job.demo else self._measure())
            _leave(0)

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.append(asyncio.create_task(_guarded(work)))

    def _keep_log(self, path: Path) -> None:
        try:
            file = path.open("a", buffering=1)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None

        def write(record: Record) -> None:
            file.write(json.dumps(record) + "\n")

        self._mesh.listeners.append(write)

    async def _show_throughput(self) -> None:
        while True:
            await asyncio.sleep(1.0)
            self._display.throughput(self._mesh.meter.metrics(1.0))

    async def _run_command(self, command: str) -> int:
        self._display.clear()
        self._display.quiet = True
        environment = os.environ | {
            "MESHTUNE_INTERNET": INTERNET_V4,
            "MESHTUNE_INTERNET6": INTERNET_V6,
            "MESHTUNE_CONTROL": str(CONTROL_SOCKET),
            "MESHTUNE_LOG": str(_LOG_FILE),
        }
        words = ["/bin/sh", "-c", command] if command else [os.environ.get("SHELL", "/bin/sh")]
        if not command:
            print(
                "Try `ip netns list`, or `tail -f $MESHTUNE_LOG`. `exit` ends the mesh.",
                file=sys.stderr,
            )
        status = await (await asyncio.create_subprocess_exec(*words, env=environment)).wait()
        return status if status >= 0 else 128 - status

    async def _measure(self) -> None:
        job, mesh, homes = self._job, self._mesh, self._homes()
        self._start(homes.run())
        began_at = time.monotonic()
        seconds, from_s = job.seconds, job.measure_from_s
        if job.scenario.fluctuates:
            seconds = seconds or self._last_event_s + FLUCTUATING_S
            from_s = seconds / 2 if from_s is None else from_s
        await asyncio.sleep(job.measure_from_s or 0.0)
        earlier = len(mesh.air.retunes) if job.measure_from_s else 0
        if from_s is not None:
            asyncio.get_running_loop().call_at(began_at + from_s, mesh.meter.mark)
        settled_s = await self._wait(began_at, seconds)
        now = time.monotonic()
        since = now - _MEASURE_S if from_s is None else began_at + from_s
        reading, retunes = mesh.meter.read(now - since), mesh.air.retunes[earlier:]
        moves = count_moves(retunes)
        by_home = homes.figures(mesh.meter.by_home(reading), since, now)
        calls = homes.calls(since, now)
        self._warn_if_late()
        self._display.clear()
        if job.as_json:
            others = {
                "startup_s": round(began_at - self._started_at, 1),
                "settled_s": settled_s,
                "moves": moves,
                "retunes": len(retunes),
                "late_agents": len(mesh.late),
                "rate_share": job.rate_share,
                "starved": round(reading.starved, 4),
                "homes": {name: home._asdict() for name, home in by_home.items()},
                "calls": {name: call._asdict() for name, call in calls.items()},
            }
            print(json.dumps({"version": 1, **reading.metrics._asdict(), **others}))
        else:
            ending = "not yet settled" if settled_s is None else f"settled after {settled_s:.0f} s"
            print(f"{self._method()}: {reading.metrics}.")
            moved = describe_moves(moves, len(retunes))
            print(f"{moved}; {ending}.", *describe(by_home, calls), sep="\n")

    def _warn_if_late(self) -> None:
        late = len(self._mesh.late)
        if late > _OVERLOADED * len(self._mesh.nodes):
            self._display.say(
                f"{late} agents ran late: this machine is too slow or too busy for this "
                "mesh, so the figures may be low. `meshtune simulate` does not mind.",
                "error",
            )

    @property
    def _last_event_s(self) -> float:
        return max((event.at_s for event in self._job.scenario.events), default=0.0)

    def _homes(self) -> Homes:
        job, mesh = self._job, self._mesh
        nodes = {node.name: node for node in mesh.nodes}
        homes = [nodes[name] for name in dict.fromkeys(flow.home for flow in job.scenario.flows)]
        callers = [nodes[name] for name in dict.fromkeys(job.callers or ())]
        if job.callers is None and any(flow.tcp for flow in job.scenario.flows):
            callers = [max(homes, key=lambda node: mesh.machines[node.name].depth)]
        return Homes(homes, callers)

    async def _wait(self, began_at: float, seconds: float | None) -> float | None:
        """For `seconds`, or until settled. Returns when the last move was made, if settled."""
        mesh, last_event_at = self._mesh, began_at + self._last_event_s
        patience = _AT_ONCE if self._job.scenario.standard == "a" else LISTENING
        rerouted_at = 0.0

        def settled() -> bool:
            quiet_at = max(mesh.moved_at, last_event_at) + patience.quiet_s
            now = time.monotonic()
            return now >= max(quiet_at, rerouted_at + _MEASURE_S) and not mesh.air.checking(now)

        end_at = last_event_at + patience.longest_s if seconds is None else began_at + seconds
        while (now := time.monotonic()) < end_at:
            rerouted_at = now if mesh.rerouting() else rerouted_at
            if seconds is None and settled():
                break
            await asyncio.sleep(min(end_at - now, 0.2))
        return round(max(mesh.moved_at - began_at, 0.0), 1) if settled() else None

    def _method(self) -> str:
        share = self._job.rate_share
        scaled = "" if share == 1 else f", at {share:.0%} of these rates"
        return f"Counted at the receivers, in the emulator{scaled}"

    async def _demo(self) -> None:
        stages = await demonstrate(self._mesh, self._display)
        self._display.clear()
        if self._job.as_json:
            print(
                json.dumps({"version": 1} | {name: each._asdict() for name, each in stages.items()})
            )
            return
        print(f"\n{self._method()}:")
        for name, metrics in stages.items():
            print(f"  {name:<16} {metrics}")
        self._warn_if_late()
