"""The programs of one emulated router: babeld, and the agent, which starts its own broker."""

import asyncio
import contextlib
import json
import os
import signal
import socket
import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from meshtune_agent.core.settings import AnchorMoves
from meshtune_agent.daemon.state_file import State, save_state
from meshtune_agent.programs import run_program
from meshtune_controller.monitor.broker import ROUTER_PASSWORD
from meshtune_emulation.emulator.job import CONTROL_SOCKET, CONTROLLER_DIR, RUN_DIR
from meshtune_emulation.emulator.namespaces import namespace_of
from meshtune_emulation.layout import INTERNET_V4, Node

KEY_FILE = RUN_DIR / "mesh.key"
# Both ports, with each choice of addresses and protocol.
_HASH_FIELDS = (0x37, 0x33, 0x36, 0x35, 0x32, 0x31, 0x34, 0x30)

Record = dict[str, Any]


class Roles(NamedTuple):
    """What its place in the mesh decides."""

    babel_settings: list[str]
    anchor_moves: AnchorMoves
    approve: bool
    # Its distance from an exit, in hops.
    depth: int


class Machine:
    def __init__(
        self, node: Node, roles: Roles, niceness: int, on_log: Callable[[Record], None]
    ) -> None:
        """`niceness` is that of its programs."""
        self.node = node
        self.namespace = namespace_of(node)
        self.directory = RUN_DIR / "routers" / self.namespace
        self.agent: asyncio.subprocess.Process | None = None
        self.powered = False
        # Its agent sends telemetry to a controller.
        self.reports = False
        self._babeld: asyncio.subprocess.Process | None = None
        self.depth = roles.depth
        self._roles = roles
        self._niceness = niceness
        self._on_log = on_log
        self._reader: asyncio.Task[None] | None = None
        self.directory.mkdir(parents=True)

    def configure(self, policy: str, mode: str, debug: bool) -> None:
        node = self.node
        tables: list[tuple[str, dict[str, object]]] = [
            ("", {"name": node.name, "mode": mode, "policy": policy, "prefixes": node.prefixes}),
            ("", {"key_file": KEY_FILE, "run_dir": self.directory, "state_dir": self.directory}),
            ("[radios]", {"driver": "emulated", "medium_socket": CONTROL_SOCKET}),
            ("[anchor]", {"moves": self._roles.anchor_moves}),
            ("[plan]", {"approve": self._roles.approve}),
            ("[broker]", {"user": "root"}),
            ("[log]", {"format": "json", "level": "debug" if debug else "info"}),
            *(("[[cables]]", {"interface": c.interface, "mbps": c.mbps}) for c in node.cables),
        ]
        if self.reports:
            password = {"password_file": CONTROLLER_DIR / ROUTER_PASSWORD}
            tables.append(("[controller]", {"host": INTERNET_V4, "interval_s": 1} | password))
        if node.exit:
            uplink = asdict(node.exit)
            tables.append(("[gateway]", uplink | {"probe": [INTERNET_V4]}))
        if not Path("/proc/sys/net/ipv4/fib_multipath_hash_seed").exists():
            # Before Linux 6.11 all namespaces hash alike, so a second split would undo the first.
            tables.append(("[routing]", {"hash_fields": _HASH_FIELDS[self.depth % 8]}))
        lines = []
        for heading, values in tables:
            lines += [heading, *(f"{k} = {_toml(v)}" for k, v in values.items())]
        (self.directory / "agent.toml").write_text("\n".join(filter(None, lines)) + "\n")
        if not self.agent_runs:
            # The mesh is past its trial, so a gateway that goes down reverts no mode.
            save_state(self.directory, State.model_validate({"proven_mode": mode}))

    async def boot(self) -> None:
        await self.start_base_routing()
        await self.start_agent()

    async def start_base_routing(self) -> None:
        node = self.node
        options = [word for setting in self._roles.babel_settings for word in ("-C", setting)]
        self.powered = True
        if node.interfaces:
            with (self.directory / "babeld.log").open("ab") as log:
                self._babeld = await self._spawn(
                    log, "babeld", "-c", os.devnull, "-I", "", "-S", "", *options
                )

    async def start_agent(self) -> None:
        if self.node.agent and (self.node.mesh_radios or self.node.cables) and not self.agent_runs:
            command = (
                sys.executable,
                "-m",
                "meshtune_agent",
                "run",
                "--config",
                str(self.directory / "agent.toml"),
            )
            self.agent = await self._spawn(asyncio.subprocess.PIPE, *command)
            self._reader = asyncio.create_task(self._read_log(self.agent))

    @property
    def agent_runs(self) -> bool:
        return self.agent is not None and self.agent.returncode is None

    def base_routes(self) -> set[str]:
        """The IPv4 networks that the base routing reaches, by their first address."""
        if self._babeld is None or self._babeld.returncode is not None:
            return set()
        rows = Path(f"/proc/{self._babeld.pid}/net/route").read_text().splitlines()[1:]
        return {
            socket.inet_ntoa(int(network, 16).to_bytes(4, sys.byteorder))
            for device, network, *_ in map(str.split, rows)
            if device != "*"
        }

    async def cut_power(self) -> None:
        """Nothing gets to say goodbye, and the kernel forgets what the programs had told it."""
        self.powered = False
        for process in filter(None, (self.agent, self._babeld)):
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            await process.wait()
        for family in ("-4", "-6"):
            await run_program(
                "ip", "-n", self.namespace, family, "route", "flush", "proto", "babel"
            )

    async def _spawn(self, output: Any, *command: str) -> asyncio.subprocess.Process:
        return await asyncio.create_subprocess_exec(
            *("nice", f"-n{self._niceness}", "ip", "netns", "exec", self.namespace, *command),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=output,
            stderr=asyncio.subprocess.STDOUT,
            # In a session of its own, Linux would give it a full share whatever its niceness.
            process_group=0,
        )

    async def _read_log(self, agent: asyncio.subprocess.Process) -> None:
        assert agent.stdout
        async for line in agent.stdout:
            try:
                record = dict(json.loads(line))
            except (ValueError, TypeError):
                record = {"level": "error", "event": line.decode(errors="replace").rstrip()}
            self._on_log(record | {"router": self.node.name})


def _toml(value: object) -> str:
    """JSON's strings, numbers and lists are TOML's too, apart from one character."""
    return json.dumps(value, default=str, ensure_ascii=False).replace("\x7f", "\\u007f")
