"""Keeps the parts of our libraries that the agent never uses out of a router's memory."""

import importlib.util
import sys


def trim_imports() -> None:
    """Call before the libraries are imported, and only in a process that is the agent's own."""
    # structlog loads rich, for its tracebacks, wherever rich is installed.
    sys.modules.setdefault("rich", None)  # type: ignore[arg-type]
    # pyroute2's __init__ imports every protocol that it knows, and SQLite. Its submodules do not
    # need it to have run.
    if "pyroute2" not in sys.modules and (spec := importlib.util.find_spec("pyroute2")):
        sys.modules["pyroute2"] = importlib.util.module_from_spec(spec)
