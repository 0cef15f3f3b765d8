"""Unpacks the agent's libraries for a router: `python3 wheels.py FOLDER WHEEL...`."""

import re
import sys
from collections.abc import Iterable
from pathlib import Path
from zipfile import ZipFile

# What no router runs: pydantic's old API and its mypy plugin, type stubs, and build records.
_UNUSED = re.compile(r"^pydantic/(v1/|mypy\.py)|\.pyi$|\.dist-info/(RECORD|sboms/)|\.data/")


def unpack(wheels: Iterable[Path], folder: Path) -> None:
    for wheel in wheels:
        with ZipFile(wheel) as archive:
            archive.extractall(folder, [n for n in archive.namelist() if not _UNUSED.search(n)])
    # OpenWrt's releases spell the platform in this name in different ways. All accept none.
    for extension in list(folder.glob("*/*.cpython-*.so")):
        extension.rename(extension.with_name(extension.name.partition(".")[0] + ".so"))
    # Every OpenWrt has libgcc, and the armv7 wheel's own copy is a quarter of the whole.
    for copy in list(folder.glob("*.libs/libgcc_s-*")):
        copy.unlink()
        copy.symlink_to("/lib/libgcc_s.so.1")


if __name__ == "__main__":
    unpack(map(Path, sys.argv[2:]), Path(sys.argv[1]))
