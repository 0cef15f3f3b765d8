"""Starts the SSH client: OpenSSH's or dropbear's, with no settings but ours."""

import asyncio
from pathlib import Path

from meshtune_agent.config.schema import FollowerConfig, key_type
from meshtune_agent.errors import HostError, InputError
from meshtune_agent.follower.protocol import MAX_REPLY_BYTES
from meshtune_agent.programs import find_program

# The key's own line in authorized_keys runs this, whatever is asked.
_COMMAND = "/usr/sbin/meshtune-follower serve"
_PEM = b"-----BEGIN"
_KEEP_ALIVE_S = 5
_OPENSSH_OPTIONS = (
    "BatchMode=yes",
    "StrictHostKeyChecking=yes",
    "UpdateHostKeys=no",
    "CheckHostIP=no",
    "GlobalKnownHostsFile=/dev/null",
    "IdentitiesOnly=yes",
    "IdentityAgent=none",
    "LogLevel=error",
    f"ServerAliveInterval={_KEEP_ALIVE_S}",
)


def client_for(key_file: Path) -> str:
    """Each client reads only its own kind of key. Raises InputError."""
    try:
        with key_file.open("rb") as key:
            name = "ssh" if key.read(len(_PEM)) == _PEM else "dbclient"
    except OSError as error:
        raise InputError(f"ssh.key_file {key_file}: {error.strerror}") from None
    try:
        return find_program(name)
    except HostError:
        raise InputError(f"ssh.key_file {key_file} is a key for {name}, which is missing") from None


async def connect(
    follower: FollowerConfig, key_file: Path, home: Path
) -> asyncio.subprocess.Process:
    """`home` is a folder for this follower alone, and holds the only host keys to be believed."""
    client = client_for(key_file)
    known_hosts = home / ".ssh" / "known_hosts"
    known_hosts.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    lines = (f"{follower.host} {key_type(key)} {key}\n" for key in follower.host_keys)
    known_hosts.write_text("".join(lines))
    options = ["-K", str(_KEEP_ALIVE_S)]
    if Path(client).name == "ssh":
        ours = (f"HostKeyAlias={follower.host}", f'UserKnownHostsFile="{known_hosts}"')
        options = ["-F", "/dev/null", *(f"-o{option}" for option in (*_OPENSSH_OPTIONS, *ours))]
    pipe = asyncio.subprocess.PIPE
    # With no terminal, dbclient asks about an unknown host key on its input, where "hello" is a no.
    return await asyncio.create_subprocess_exec(
        *(
            client,
            *options,
            "-T",
            "-i",
            str(key_file),
            "-p",
            str(follower.port),
            "-l",
            follower.user,
        ),
        *(follower.host, _COMMAND),
        stdin=pipe,
        stdout=pipe,
        stderr=pipe,
        env={"HOME": str(home)},
        start_new_session=True,
        limit=MAX_REPLY_BYTES,
    )


def explain(complaint: str) -> str:
    """What the client said as it gave up, in terms of our config."""
    lines = complaint.strip().splitlines()
    if "host key" in complaint.lower():
        return "its host key is not among its host_keys"
    if any(sign in complaint for sign in ("Permission denied (", "No auth methods", "password:")):
        return "it does not admit ssh.key_file; run `meshtune-follower install` there"
    return lines[-1][-200:] if lines else ""
