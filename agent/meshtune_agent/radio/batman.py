"""batman-adv over the mesh points: its timer, and draining a radio by a hop penalty.

The numbers are those of the kernel's `linux/batman_adv.h`.
"""

import json
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from meshtune_agent.errors import HostError
from meshtune_agent.netlink.attributes import pack
from meshtune_agent.netlink.generic import GenericNetlink
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.textfile import write_own_file

_DEVICES, _MODULE = Path("/sys/class/net"), Path("/sys/module/batman_adv")
_GET_MESH, _GET_HARDIF, _SET_HARDIF = 1, 5, 16
_MESH_IFINDEX, _HARD_IFINDEX, _HOP_PENALTY, _ORIG_INTERVAL_MS = 3, 6, 53, 57
# Leaves a tenth of a path's metric. At 255 the link would carry no routes, even as the only way.
_DRAINED = 230


class _Hardif(NamedTuple):
    """An interface of a batman-adv mesh."""

    ifindex: int
    mesh_ifindex: int
    has_siblings: bool
    interval_s: float

    @property
    def address(self) -> bytes:
        return pack(_MESH_IFINDEX, self.mesh_ifindex) + pack(_HARD_IFINDEX, self.ifindex)


def originator_interval_s(interface: str) -> float | None:
    """None unless batman-adv runs on this mesh point."""
    return max((hardif.interval_s for hardif in _hardifs(interface)), default=None)


class Drains:
    def __init__(self, path: Path) -> None:
        # The operator's penalties, by mesh point and index, for the run after a crash too.
        self._path = path

    def begin(self, interface: str) -> None:
        try:
            # On its only interface, a penalty would change no choice of this router's.
            for hardif in (each for each in _hardifs(interface) if each.has_siblings):
                if (penalty := _penalty(hardif)) is not None and penalty < _DRAINED:
                    found = self._load()
                    found.setdefault(interface, {})[str(hardif.ifindex)] = penalty
                    self._save(found)
                    _set_penalty(hardif, _DRAINED)
        except (OSError, HostError) as error:
            raise RadioError(f"{interface} was not drained: {error}") from None

    def end(self, interface: str) -> None:
        found = self._load()
        if (penalties := found.pop(interface, None)) is None:
            return
        try:
            for hardif in _hardifs(interface):
                # One that has been set up anew has the operator's value already.
                if str(hardif.ifindex) in penalties and _penalty(hardif) == _DRAINED:
                    _set_penalty(hardif, penalties[str(hardif.ifindex)])
            self._save(found)
        except (OSError, HostError) as error:
            raise RadioError(f"{interface} is still drained: {error}") from None

    def end_all(self) -> None:
        for interface in self._load():
            with suppress(RadioError):
                self.end(interface)

    def _load(self) -> dict[str, dict[str, int]]:
        with suppress(OSError, ValueError, KeyError, TypeError):
            return dict(json.loads(self._path.read_bytes())["hop_penalties"])
        return {}

    def _save(self, found: dict[str, dict[str, int]]) -> None:
        if found:
            write_own_file(self._path, json.dumps({"version": 1, "hop_penalties": found}))
        else:
            self._path.unlink(missing_ok=True)


def _hardifs(interface: str) -> Iterator[_Hardif]:
    """The mesh point itself, or a VLAN on it, as LibreMesh has."""
    if not _MODULE.exists():
        return  # To ask would load it.
    device = _DEVICES / interface
    for each in (device, *device.glob("upper_*")):
        # Its master may be a bridge, or none. The cables of a bridge must not be drained.
        with suppress(OSError), closing(GenericNetlink("batadv")) as batadv:
            master = each / "master"
            ifindex, mesh_ifindex = (int((path / "ifindex").read_text()) for path in (each, master))
            mesh = batadv.get(_GET_MESH, pack(_MESH_IFINDEX, mesh_ifindex))
            if not (each / "bridge").exists():
                interval_s = (mesh.number(_ORIG_INTERVAL_MS) or 0) / 1000
                has_siblings = len(list(master.glob("lower_*"))) > 1
                yield _Hardif(ifindex, mesh_ifindex, has_siblings, interval_s)


def _penalty(hardif: _Hardif) -> int | None:
    """None before Linux 5.9."""
    with closing(GenericNetlink("batadv")) as batadv:
        return batadv.get(_GET_HARDIF, hardif.address).number(_HOP_PENALTY)


def _set_penalty(hardif: _Hardif, penalty: int) -> None:
    with closing(GenericNetlink("batadv")) as batadv:
        batadv.do(_SET_HARDIF, hardif.address, pack(_HOP_PENALTY, penalty, "B"))
