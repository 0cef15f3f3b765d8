"""Which agent this is. A router has no package metadata to ask."""

from functools import cache
from pathlib import Path

from meshtune_agent import __version__

# A bundle's version, which ends in a hash of its sources.
_OF_BUNDLE = Path(__file__).parents[2] / "VERSION"


@cache
def agent_version() -> str:
    try:
        return _OF_BUNDLE.read_text(errors="replace").strip()[:40]
    except OSError:
        return __version__
