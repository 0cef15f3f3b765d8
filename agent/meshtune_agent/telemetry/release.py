"""Which agent this is. A router has no package metadata to ask."""

from functools import cache
from pathlib import Path

from meshtune_agent import __version__

# A bundle puts the hash of its sources here.
_BUILD = Path(__file__).parents[1] / "BUILD"


@cache
def agent_version() -> str:
    try:
        return f"{__version__}+{_BUILD.read_text(errors='replace').strip()[:40]}"
    except OSError:
        return __version__
