"""`meshtune-agent doctor`: checks this router, and says how to mend each fault. Changes nothing."""

import os
import re
import socket
from collections.abc import Iterator, Sequence
from pathlib import Path

from meshtune_agent.config.keys import read_keys
from meshtune_agent.config.schema import Config
from meshtune_agent.doctor import firewall, network, other_daemons, radios, storage
from meshtune_agent.doctor.findings import Finding
from meshtune_agent.errors import HostError, InputError, printable
from meshtune_agent.follower.ssh import client_for
from meshtune_agent.policies.catalogue import load_policy
from meshtune_agent.programs import find_program, running_programs
from meshtune_agent.transport.broker import running_broker

# What mode full's rate limits need, and OpenWrt's package for each.
_MODULES = dict.fromkeys(
    ("sch_htb", "sch_tbf", "sch_ingress", "cls_u32", "act_mirred"), "kmod-sched-core"
)
_MODULES["ifb"] = "kmod-ifb"


async def examine(config: Config) -> list[Finding]:
    return [
        *_user(),
        _policy(config),
        _key(config.key_file),
        *storage.check(config),
        *await radios.check(config),
        *other_daemons.check(config, running_programs()),
        *_followers(config),
        _broker(config),
        *await firewall.check(config),
        *_kernel(config),
        *await network.check(config),
    ]


def report(findings: Sequence[Finding]) -> str:
    width = max(len(finding.topic) for finding in findings)
    lines = []
    for verdict, topic, text, mend in findings:
        lines.append(
            f"{verdict.upper() if verdict == 'fault' else verdict:<5}  {topic:<{width}}  {text}"
        )
        if mend:
            lines.append(f"{'':<{width + 9}}-> {mend}")
    return "\n".join(map(printable, lines))


def _user() -> Iterator[Finding]:
    if os.geteuid():
        yield Finding("note", "user", "some checks need root, and may be wrong", "run it as root")


def _policy(config: Config) -> Finding:
    try:
        load_policy(config.policy)
    except InputError as error:
        return Finding("fault", "config", str(error))
    return Finding("ok", "config", f"mode {config.mode}, policy {config.policy}")


def _key(path: Path) -> Finding:
    try:
        count = len(read_keys(path))
    except InputError as error:
        return Finding("fault", "key", str(error))
    if path.stat().st_mode & 0o077:
        return Finding("note", "key", f"other users have access to {path}", f"chmod 600 {path}")
    return Finding("ok", "key", f"{path} holds {count} {'key' if count == 1 else 'keys'}")


def _followers(config: Config) -> Iterator[Finding]:
    if config.followers:
        try:
            client = client_for(config.ssh.key_file)
        except InputError as error:
            yield Finding("fault", "followers", str(error))
        else:
            yield Finding(
                "ok", "followers", f"{len(config.followers)} listed, to reach by {client}"
            )


def _broker(config: Config) -> Finding:
    broker = config.broker
    listening = _in_use(socket.SOCK_STREAM, broker.port)
    if broker.external:
        if listening:
            return Finding("ok", "broker", f"an external one listens on port {broker.port}")
        mend = "start it, or turn broker.external off"
        return Finding("fault", "broker", f"nothing listens on port {broker.port}", mend)
    try:
        program = find_program(broker.program)
    except HostError as error:
        return Finding("fault", "broker", str(error))
    agent_runs = _in_use(socket.SOCK_DGRAM, config.discovery_port)
    if not agent_runs and (pid := running_broker(config.run_dir)):
        text = f"an agent that was killed has left its broker running, as process {pid}"
        return Finding("note", "broker", text, "start the agent, which replaces it")
    if listening and not agent_runs:
        mend = "stop that program, or change broker.port on every router"
        return Finding("fault", "broker", f"another program holds port {broker.port}", mend)
    if agent_runs and not listening:
        return Finding("fault", "broker", "the agent runs, but not its broker", "see its log")
    state = "the agent runs it" if agent_runs else "the agent is not running"
    return Finding("ok", "broker", f"{program}, for port {broker.port}; {state}")


def _in_use(kind: socket.SocketKind, port: int) -> bool:
    """From the kernel's tables: to try the port could take it from an agent that is starting."""
    protocol, listening = ("tcp", "0A") if kind == socket.SOCK_STREAM else ("udp", "07")
    row = re.compile(rf"^ *\d+: \w+:{port:04X} \S+ {listening} ", re.MULTILINE)
    return any(row.search(_read(Path("/proc/net", protocol + v))) for v in ("", "6"))


def _kernel(config: Config) -> Iterator[Finding]:
    lacks = list(_lacking_for_full())
    for text, mend in lacks:
        yield Finding(
            "fault" if config.mode == "full" else "note", "kernel", f"for mode full, {text}", mend
        )
    if not lacks:
        yield Finding("ok", "kernel", f"Linux {os.uname().release} has all that mode full needs")


def _lacking_for_full() -> Iterator[tuple[str, str | None]]:
    if not Path("/proc/sys/net/ipv4/fib_multipath_hash_fields").exists():
        yield "multipath routing is missing or too old", "use Linux 5.14 or later"
    if _read(Path("/proc/sys/net/ipv4/ip_forward")).strip() != "1":
        yield "forwarding is off", "sysctl -w net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1"
    for program in ("nft", "tc"):
        try:
            find_program(program)
        except HostError as error:
            yield str(error), None
    folder = Path("/lib/modules", os.uname().release)
    # Debian lists its modules, and OpenWrt keeps them in this one folder. With no folder, all
    # that the kernel has is built in, and there is no telling what that is.
    if folder.is_dir():
        known = _read(folder / "modules.dep") + _read(folder / "modules.builtin")
        for module, package in _MODULES.items():
            if f"/{module}.ko" not in known and not (folder / f"{module}.ko").exists():
                yield f"the module {module} is missing", f"on OpenWrt, install {package}"


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
