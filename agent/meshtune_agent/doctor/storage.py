"""Whether the agent can read and write what it keeps. Nothing is written to find out."""

import errno
import os
from collections.abc import Iterator
from pathlib import Path

from meshtune_agent.config.schema import Config
from meshtune_agent.daemon.state_file import WITHOUT_STATE, load_state
from meshtune_agent.doctor.findings import Finding
from meshtune_agent.errors import InputError

# Each of the agent's few files takes a page, and its draft another.
_NEEDED_BYTES = 32 * 1024


def check(config: Config) -> Iterator[Finding]:
    if cause := _why_not_writable(config.run_dir):
        mend = "make room there, or set run_dir to a folder in RAM"
        yield Finding("fault", "storage", f"run_dir {config.run_dir}: {cause}", mend)
    if cause := _why_not_writable(config.state_dir):
        text = f"state_dir {config.state_dir}: {cause}; commands will not outlast a restart"
        yield Finding("note", "storage", text, "make room there, or set state_dir")
    try:
        load_state(config.state_dir)
    except InputError as error:
        yield Finding("note", "storage", str(error), WITHOUT_STATE)


def _why_not_writable(folder: Path) -> str | None:
    try:
        nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
        space = os.statvfs(nearest)
    except OSError as error:
        return error.strerror
    if not nearest.is_dir():
        return os.strerror(errno.ENOTDIR)
    if space.f_flag & os.ST_RDONLY:
        return os.strerror(errno.EROFS)
    # A file system with no limit reports no blocks, or no inodes.
    no_room = space.f_blocks and space.f_bfree * space.f_frsize < _NEEDED_BYTES
    if no_room or (space.f_files and not space.f_ffree):
        return os.strerror(errno.ENOSPC)
    return None if os.access(nearest, os.W_OK) else os.strerror(errno.EACCES)
