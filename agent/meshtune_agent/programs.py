"""Runs the few other programs that the agent needs."""

import asyncio
import os
import shutil
from contextlib import suppress
from pathlib import Path

from meshtune_agent.errors import HostError

_TIMEOUT_S = 20.0
_SYSTEM_PATH = "/usr/local/sbin:/usr/sbin:/sbin:/usr/bin:/bin"
# On Debian, and on OpenWrt.
_PACKAGES = {
    "iw": ("iw", "iw-full"),
    "mosquitto": ("mosquitto", "mosquitto-ssl"),
    "nft": ("nftables", "nftables-json"),
    "tc": ("iproute2", "tc-tiny"),
}


def search_path() -> str:
    """An ordinary user's PATH often leaves out the network tools."""
    return f"{os.environ.get('PATH', '')}:{_SYSTEM_PATH}"


def find_program(name: str) -> str:
    if path := shutil.which(name, path=search_path()):
        return path
    if name not in _PACKAGES:
        raise HostError(f"the program {name} is missing")
    debian, openwrt = _PACKAGES[name]
    raise HostError(
        f"{name} is missing: apt install {debian}, or on OpenWrt opkg install {openwrt}"
    )


def running_programs() -> set[str]:
    """The names of all on this machine. A shell that runs a script counts as that script."""
    names = set()
    for command in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            words = [*command.read_bytes().decode(errors="replace").split("\0", 2), ""]
            program, script = (word.rpartition("/")[2] for word in words[:2])
            names.add(script if program == "sh" else program)
    return names


async def run_program(name: str, *arguments: str, feed: str = "") -> str:
    """Its output. Raises HostError with its complaint if it fails."""
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        find_program(name), *arguments, stdin=pipe, stdout=pipe, stderr=pipe
    )
    try:
        async with asyncio.timeout(_TIMEOUT_S):
            output, complaint = await process.communicate(feed.encode())
    except TimeoutError:
        raise HostError(f"{name} did not finish in {_TIMEOUT_S:.0f} s") from None
    finally:
        if process.returncode is None:
            process.kill()
    if process.returncode:
        raise HostError(f"{name}: {' '.join(complaint.decode(errors='replace').split())[:300]}")
    return output.decode(errors="replace")
