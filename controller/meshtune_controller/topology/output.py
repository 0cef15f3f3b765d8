"""Files that commands write: named sensibly, and whole or not at all."""

import argparse
import os
from pathlib import Path

from meshtune_agent.errors import InputError

_PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def picture_path(text: str) -> Path:
    """An argparse type."""
    return _output_path(text, _PICTURE_SUFFIXES)


def json_path(text: str) -> Path:
    """An argparse type."""
    return _output_path(text, (".json",))


def refuse_to_overwrite(source: str | Path | None, output: Path | None) -> None:
    if source and output and Path(source).exists() and output.exists() and output.samefile(source):
        raise InputError(f"{output}: this is the file being read; save under another name")


def write_atomically(path: Path, content: bytes) -> None:
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def _output_path(text: str, suffixes: tuple[str, ...]) -> Path:
    """Checked before the work starts, so that a slip costs no search."""
    path = Path(text)
    if path.suffix.lower() not in suffixes:
        raise argparse.ArgumentTypeError(f"{text!r} must end in {' or '.join(suffixes)}")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
    return path
