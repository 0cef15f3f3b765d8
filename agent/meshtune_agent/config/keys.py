"""The mesh key file: one key on each line. The first signs, and all of them verify."""

import os
import re
import secrets
from pathlib import Path

from meshtune_agent.errors import InputError
from meshtune_agent.textfile import read_text

MAX_KEYS = 4
MAX_BYTES = 4096
_PREFIX = "meshtune-key-1:"
_KEY = re.compile(_PREFIX + "([0-9a-fA-F]{64})")


def new_key_line() -> str:
    return f"{_PREFIX}{secrets.token_hex(32)}\n"


def write_key(path: Path) -> None:
    """Make a key file that only its owner can read. An existing file is never overwritten."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(new_key_line())
    except FileExistsError:
        raise InputError(f"{path}: it exists, and a mesh may depend on the key in it") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_keys(path: Path) -> tuple[bytes, ...]:
    """No error quotes the file, so that a key cannot reach a log."""
    if not os.path.lexists(path):
        raise InputError(
            f"{path}: no such key file; copy it from another router of the mesh, "
            f"or start a new mesh with `meshtune-agent keygen {path}`"
        )
    return parse_keys(read_text(path, MAX_BYTES), path)


def parse_keys(content: str, path: Path) -> tuple[bytes, ...]:
    keys = []
    for number, line in enumerate(content.split("\n"), 1):
        if text := line.partition("#")[0].strip():
            if not (match := _KEY.fullmatch(text)):
                raise InputError(f"{path}: line {number}: not {_PREFIX} and 64 hexadecimal digits")
            keys.append(bytes.fromhex(match[1]))
    if not 1 <= len(keys) <= MAX_KEYS:
        raise InputError(f"{path}: it holds {len(keys)} keys, and must hold 1 to {MAX_KEYS}")
    return tuple(keys)
