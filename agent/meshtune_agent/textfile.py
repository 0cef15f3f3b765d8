"""Text files. They are read as people save them: with a byte-order mark, as UTF-16, with CRLF."""

import io
import json
import os
import stat
from pathlib import Path

from meshtune_agent.errors import HostError, InputError


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes:,} bytes")
    return raw


def as_text(file: io.BufferedReader, errors: str = "strict") -> io.TextIOWrapper:
    """Any Unicode encoding. The standard library tells them apart only in its `json` module."""
    return io.TextIOWrapper(file, json.detect_encoding(file.peek()), errors)


def decode(raw: bytes, errors: str = "strict") -> str:
    return as_text(io.BufferedReader(io.BytesIO(raw)), errors).read()


def read_text(path: Path, max_bytes: int) -> str:
    try:
        return decode(read_bytes(path, max_bytes))
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line}: not UTF-8 text; save it as UTF-8") from None


def write_text(path: Path, text: str) -> None:
    """A power cut leaves the old file or the new one, whole. A link, owner and mode all stay."""
    target = path.resolve()
    draft = target.with_name(f".{target.name}.new")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
        try:
            with os.fdopen(descriptor, "w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(descriptor)
            if target.exists():
                old = target.stat()
                os.chown(draft, old.st_uid, old.st_gid)
                draft.chmod(stat.S_IMODE(old.st_mode))
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def write_own_file(path: Path, text: str, mode: int = 0o600) -> None:
    """For a file that no user has named, so that a failure is the machine's."""
    try:
        write_text(path, text)
        path.chmod(mode)
    except (InputError, OSError) as error:
        raise HostError(f"cannot write {error}") from None


def unseen_cause(text: str) -> str:
    """To add to a syntax error. Text copied from a web page has spaces that only look like ones."""
    at = text.find("\N{NO-BREAK SPACE}")
    line = text.count("\n", 0, at) + 1
    return "" if at < 0 else f"; line {line} has a no-break space, which is not a plain one"
