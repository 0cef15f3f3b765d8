"""Parses TOML, which `tomllib` does in memory that grows with the square of a key's parts."""

import re
import tomllib
from typing import Any

MAX_KEY_PARTS = 32
_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(
    rf"(?:^|[\[{{,])(?:[ \t]*+{_PART}[ \t]*+\.){{{MAX_KEY_PARTS}}}", re.MULTILINE
)


def parse_toml(text: str) -> dict[str, Any]:
    """Raises ValueError, or RecursionError."""
    if key := _LONG_KEY.search(text):
        line = text.count("\n", 0, key.end()) + 1
        raise ValueError(f"line {line}: a key has more than {MAX_KEY_PARTS} parts")
    return tomllib.loads(text)
