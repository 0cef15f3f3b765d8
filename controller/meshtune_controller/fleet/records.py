"""Where meshtune has been installed. A sysupgrade may leave no trace of that on the router."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from meshtune_agent.errors import InputError, describe
from meshtune_agent.textfile import read_text, write_own_file
from meshtune_controller.fleet.hosts import Host, parse_host

_MAX_BYTES = 4 << 20


class _Record(BaseModel):
    # As the user wrote it, with the user.
    host: str
    # What the controller calls it.
    name: str


class _File(BaseModel):
    version: Literal[1] = 1
    routers: dict[str, _Record] = {}


class Records:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "fleet.json"
        self._file = self._read()

    def __contains__(self, host: Host) -> bool:
        return host.place in self._file.routers

    def hosts_by_name(self) -> dict[str, Host]:
        return {record.name: parse_host(record.host) for record in self._file.routers.values()}

    def note(self, host: Host, name: str | None) -> None:
        """None forgets the host."""
        self._file = self._read()
        self._file.routers.pop(host.place, None)
        if name is not None:
            self._file.routers[host.place] = _Record(host=str(host), name=name)
        write_own_file(self._path, self._file.model_dump_json(indent=1) + "\n")

    def _read(self) -> _File:
        if not self._path.exists():
            return _File()
        try:
            return _File.model_validate_json(read_text(self._path, _MAX_BYTES))
        except ValidationError as error:
            raise InputError(f"{self._path}: {describe(error)}; mend it or remove it") from None
