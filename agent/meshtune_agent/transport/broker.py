"""Starts this router's Mosquitto, and starts it again whenever it dies."""

import asyncio
import contextlib
import os
import secrets
import signal
import time
from pathlib import Path

import structlog

from meshtune_agent.config.schema import BrokerConfig
from meshtune_agent.core.wire.auth import MAX_FRAME_BYTES
from meshtune_agent.errors import HostError
from meshtune_agent.programs import find_program
from meshtune_agent.textfile import write_own_file

INBOX = "meshtune/1/inbox"
# Mosquitto puts this before every topic that a neighbour names, so none can reach any other.
_FROM_NEIGHBOURS = "neighbours/"
OWN_INBOX = _FROM_NEIGHBOURS + INBOX
# Only this user may read the inbox. It has no password: its name is never sent beyond loopback.
READER = secrets.token_hex(16)
_ACCESS = f"""topic write {OWN_INBOX}
topic readwrite meshtune/#

user {READER}
topic read {OWN_INBOX}
"""
MAX_CONNECTIONS = 512
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.2, 30.0
_SETTINGS_FILE, _PID_FILE = "mosquitto.conf", "mosquitto.pid"
_log = structlog.get_logger()


def local_port(config: BrokerConfig) -> int:
    return config.port if config.external else config.port + 1


def configuration(config: BrokerConfig, access_file: Path) -> str:
    """Neighbours may only write to the inbox. Telemetry takes the loopback listener."""
    lines = [
        "allow_anonymous true",
        f"acl_file {access_file}",
        "persistence false",
        "log_dest stderr",
        "log_type error",
        "sys_interval 0",
        "set_tcp_nodelay true",
        f"max_packet_size {16 * MAX_FRAME_BYTES}",
        "max_queued_bytes 1048576",
        "memory_limit 16777216",
        *([f"user {config.user}"] if config.user else []),
        f"listener {local_port(config)} 127.0.0.1",
        # Mosquitto cannot bind to link-local addresses, so the firewall must keep this port in.
        f"listener {config.port} ::",
        f"mount_point {_FROM_NEIGHBOURS}",
        f"max_connections {MAX_CONNECTIONS}",
    ]
    if tls := config.tls:
        lines += [f"cafile {tls.ca_file}", f"certfile {tls.cert_file}", f"keyfile {tls.key_file}"]
        lines.append("require_certificate true")
    return "\n".join(lines) + "\n"


def router_broker(config: BrokerConfig, run_dir: Path) -> "Broker":
    access_file = run_dir / "mosquitto.acl"
    # Mosquitto reads it as its own user.
    write_own_file(access_file, _ACCESS, 0o644)
    return Broker(config.program, configuration(config, access_file), run_dir)


class Broker:
    def __init__(self, program: str, settings: str, run_dir: Path) -> None:
        self._program = find_program(program)
        self._run_dir = run_dir
        self._file = run_dir / _SETTINGS_FILE
        write_own_file(self._file, settings, 0o644)

    async def supervise(self) -> None:
        self.end_orphan()
        pause_s = _FIRST_PAUSE_S
        while True:
            started_at = time.monotonic()
            status, complaint = await self._run_once()
            _log.error("broker stopped", status=status, cause=complaint)
            lasted = time.monotonic() - started_at > _LONGEST_PAUSE_S
            pause_s = _FIRST_PAUSE_S if lasted else min(2 * pause_s, _LONGEST_PAUSE_S)
            await asyncio.sleep(pause_s)

    async def _run_once(self) -> tuple[int, str]:
        quiet = asyncio.subprocess.DEVNULL
        process = await asyncio.create_subprocess_exec(
            self._program,
            "-c",
            self._file,
            stdin=quiet,
            stdout=quiet,
            stderr=asyncio.subprocess.PIPE,
        )
        assert process.stderr
        try:
            self._record(process.pid)
            last = b""
            while chunk := await process.stderr.read(4096):
                last = (last + chunk)[-300:]
            return await process.wait(), " ".join(last.decode(errors="replace").split())
        finally:
            if process.returncode is None:
                process.kill()
                await process.wait()

    def _record(self, pid: int) -> None:
        try:
            write_own_file(self._run_dir / _PID_FILE, str(pid), 0o644)
        except HostError as error:
            why = "after a crash, the broker will have to be stopped by hand"
            _log.warning("broker not recorded", why=why, cause=str(error))

    def end_orphan(self) -> bool:
        """A program that was killed leaves its broker holding the port. True if there was one."""
        if pid := running_broker(self._run_dir):
            with contextlib.suppress(OSError):
                os.kill(pid, signal.SIGKILL)
        return pid is not None


def running_broker(run_dir: Path) -> int | None:
    """The process id of the broker that was last started from this folder, if it still runs."""
    with contextlib.suppress(OSError, ValueError):
        pid = int((run_dir / _PID_FILE).read_text())
        words = Path(f"/proc/{pid}/cmdline").read_bytes().split(b"\0")
        return pid if bytes(run_dir / _SETTINGS_FILE) in words else None
    return None
