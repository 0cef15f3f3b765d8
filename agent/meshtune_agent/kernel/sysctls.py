"""The kernel settings that multipath routing needs, and what they were before."""

import contextlib
import json
import secrets
from pathlib import Path

from meshtune_agent.errors import HostError
from meshtune_agent.textfile import write_own_file

_ROOT = Path("/proc/sys/net")
_SEED = "ipv4/fib_multipath_hash_seed"
_RP_FILTER = "ipv4/conf/all/rp_filter"
_CUSTOM_FIELDS = "3"
_STRICT, _LOOSE = "1", "2"


class Sysctls:
    def __init__(self, hash_fields: int, run_dir: Path) -> None:
        # Kept in a file, so that the run after a crash still knows the operator's values.
        self._file = run_dir / "sysctls.json"
        self._wanted = {
            f"{family}/fib_multipath_hash_{key}": value
            for family in ("ipv4", "ipv6")
            for key, value in (("fields", str(hash_fields)), ("policy", _CUSTOM_FIELDS))
        }
        # Without it, all namespaces of one kernel hash alike. Separate machines never do.
        if (_ROOT / _SEED).exists():
            self._wanted[_SEED] = str(secrets.randbelow(2**31 - 1) + 1)

    def apply(self) -> None:
        wanted = dict(self._wanted)
        # A reply may come back by another link than its request left by.
        if any(_read(path) == _STRICT for path in _ROOT.glob("ipv4/conf/*/rp_filter")):
            wanted[_RP_FILTER] = _LOOSE
        try:
            present = {name: _read(_ROOT / name) for name in wanted}
            if present == wanted:
                return
            if (found := present | self._found()) != self._found():
                write_own_file(self._file, json.dumps({"version": 1, "found": found}))
            for name, value in wanted.items():
                (_ROOT / name).write_text(value)
        except OSError as error:
            raise HostError(
                f"{error.filename}: {error.strerror}; mode full needs root, and Linux 5.14 or later"
            ) from None

    def restore(self) -> None:
        for name, value in self._found().items():
            if name in self._wanted or name == _RP_FILTER:
                (_ROOT / name).write_text(value)
        if self._file.exists():
            self._file.unlink()

    def _found(self) -> dict[str, str]:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            return dict(json.loads(self._file.read_text())["found"])
        return {}


def _read(path: Path) -> str:
    return path.read_text().strip()
