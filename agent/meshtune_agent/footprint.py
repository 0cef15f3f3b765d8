"""Keeps what the agent does not need out of a router's memory."""

import asyncio
import gc
import importlib.util
import os
import sys

_COLLECT_S = 20.0


def trim_imports() -> None:
    """Call before the libraries are imported, and only in a process that is the agent's own."""
    # structlog and shutil load these wherever they are installed, and do without them otherwise.
    for name in ("rich", "greenlet", "bz2", "lzma"):
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]
    # Looking for plug-ins would read the metadata of every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # pyroute2's __init__ imports every protocol that it knows, and SQLite. Its submodules do not
    # need it to have run.
    if "pyroute2" not in sys.modules and (spec := importlib.util.find_spec("pyroute2")):
        sys.modules["pyroute2"] = importlib.util.module_from_spec(spec)


async def collect_garbage() -> None:
    """Closed MQTT clients and netlink messages are cycles, and Python seldom looks at old ones."""
    while True:
        await asyncio.sleep(_COLLECT_S)
        gc.collect()
