"""Runs scripts on routers with the user's own `ssh`, so that all of its configuration holds.

A script and its variables travel on standard input. So no command line, here or on the router,
holds a secret or a router's words, and the router needs neither SFTP nor scp.
"""

import asyncio
import contextlib
import os
import random
import re
import secrets
import shlex
import shutil
import signal
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from meshtune_agent.errors import HostError, InputError, printable
from meshtune_controller.fleet.hosts import Host

MAX_OUTPUT_BYTES = 1 << 20
_MAX_CAUSE = 300
_SSH_FAILED = 255
# Nobody could answer a hundred prompts. In batch mode, ssh refuses a host key that it would ask
# about. The rest would make a second connection to one host fail, or a dead one hang.
_OPTIONS = (
    *("BatchMode=yes", "ClearAllForwardings=yes", "RemoteCommand=none", "RequestTTY=no"),
    # Long enough to outlast a radar check.
    *("ServerAliveInterval=10", "ServerAliveCountMax=9"),
)
# dropbear, as a jump host, lets one address have five logins under way and hangs up on the next.
_TURNED_AWAY = re.compile(r"(kex_exchange_identification|banner exchange).*(closed|reset)")
_TRIES = 8
_REMEDIES = {
    "IDENTIFICATION HAS CHANGED": "its host key has changed, as after a sysupgrade that kept no "
    "settings; if that is why, remove the old one with `ssh-keygen -R`",
    "Host key verification failed": "its host key is not known; check and accept it with `ssh`",
    "Permission denied (": "it takes none of your keys; see `ssh-copy-id`, and --user root",
}

Sections = dict[str, str]


class RouterError(Exception):
    """One router has failed, and the others go on. The message is one printable line."""


class UnreachableError(RouterError):
    pass


@dataclass(frozen=True, slots=True)
class _Exit:
    status: int
    output: str
    errors: str


class Ssh:
    def __init__(self, config: Path | None, user: str | None, timeout_s: int) -> None:
        if not shutil.which("ssh"):
            raise HostError("`meshtune fleet` needs OpenSSH's ssh: apt-get install openssh-client")
        if config and not config.is_file():
            raise InputError(f"{config}: no such file")
        self._command = ["ssh", *(("-F", str(config)) if config else ())]
        self._command += [f"-o{option}" for option in (*_OPTIONS, f"ConnectTimeout={timeout_s}")]
        self._user = user
        self._timeout_s = timeout_s

    async def run(
        self, host: Host, script: str, within_s: float, /, **variables: object
    ) -> Sections:
        """Run some of `scripts/`, for what they printed after each call of `section`."""
        mark = secrets.token_hex(8)
        settings = {"mark": mark} | variables
        assignments = "".join(f"{k}={shlex.quote(str(v))}\n" for k, v in settings.items())
        # The shell reads the whole group before it runs any, so one that is cut short does nothing.
        text = f"{{\n{assignments}{script_text(script)}\n}} </dev/null\n"
        output = await self.send(host, "sh", [text.encode()], within_s)
        parts = re.split(rf"\n{mark} (.*)\n", output)
        return dict(zip(parts[1::2], map(str.strip, parts[2::2]), strict=True))

    async def send(self, host: Host, command: str, data: Iterable[bytes], within_s: float) -> str:
        """`command` is a constant: it goes on a command line."""
        for attempt in range(_TRIES):
            done = await self._once(host, command, data, within_s + self._timeout_s)
            if done.status != _SSH_FAILED or not _TURNED_AWAY.search(done.errors):
                break
            await asyncio.sleep(random.uniform(0.1, 0.4) * (attempt + 1))
        if done.status == _SSH_FAILED:
            remedies = (remedy for sign, remedy in _REMEDIES.items() if sign in done.errors)
            raise UnreachableError(next(remedies, None) or _cause(done).removeprefix("ssh: "))
        if done.status:
            raise RouterError(_cause(done))
        return done.output

    async def _once(
        self, host: Host, command: str, data: Iterable[bytes], within_s: float
    ) -> _Exit:
        user = host.user or self._user
        process = await asyncio.create_subprocess_exec(
            *self._command,
            *(("-l", user) if user else ()),
            *(("-p", str(host.port)) if host.port else ()),
            *("--", host.name, command),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
            # Away from the terminal, so that a jump host cannot prompt either.
            start_new_session=True,
        )
        assert process.stdin and process.stdout and process.stderr
        readers = [asyncio.create_task(_read(pipe)) for pipe in (process.stdout, process.stderr)]
        writer = asyncio.create_task(_write(process.stdin, data))
        try:
            async with asyncio.timeout(within_s):
                output, errors = await asyncio.gather(*readers)
                return _Exit(await process.wait(), output, errors)
        except TimeoutError:
            raise UnreachableError(f"no answer within {within_s:.0f} s") from None
        finally:
            for task in (*readers, writer):
                task.cancel()
            if process.returncode is None:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                await asyncio.wait(readers)
                # wait() needs the pipes read to their end, and a ControlMaster may hold them open.
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(process.communicate(), 1)


def script_text(names: str) -> str:
    """After what all have in common."""
    folder = resources.files(__package__) / "scripts"
    return "".join((folder / f"{name}.sh").read_text() for name in ("common", *names.split()))


def one_line(text: str) -> str:
    return printable(text.strip()[:_MAX_CAUSE])


async def _write(stream: asyncio.StreamWriter, data: Iterable[bytes]) -> None:
    with contextlib.suppress(ConnectionError), contextlib.closing(stream):
        for chunk in data:
            stream.write(chunk)
            await stream.drain()


async def _read(stream: asyncio.StreamReader) -> str:
    try:
        await stream.readexactly(MAX_OUTPUT_BYTES + 1)
    except asyncio.IncompleteReadError as end:
        return end.partial.decode(errors="replace")
    raise RouterError(f"it printed more than the limit of {MAX_OUTPUT_BYTES:,} bytes")


def _cause(done: _Exit) -> str:
    """ssh tells first why a jump failed, and then only that the connection closed."""
    lines = [line for line in done.errors.splitlines() if line.strip()]
    if done.status == _SSH_FAILED:
        lines = [line for line in lines if re.search("connect|resolve|open failed", line)][
            :1
        ] or lines
        lines = [re.sub("^channel .*failed:", "from the jump host:", line) for line in lines]
    return one_line(lines[-1]) if lines else f"exit status {done.status}"
