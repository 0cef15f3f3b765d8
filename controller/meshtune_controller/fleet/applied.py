"""The plans that have been applied from this machine, so that `fleet undo` can take them back."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from meshtune_agent.errors import InputError, describe
from meshtune_agent.textfile import read_text, write_own_file
from meshtune_controller.channel_plan import parse_tuning, tuning_text
from meshtune_controller.fleet.mesh import Mesh
from meshtune_controller.fleet.radios import Setting
from meshtune_controller.fleet.retunes import Retune, UnfitError, check_peers
from meshtune_controller.scenario import Tuning

_MAX_BYTES = 16 << 20
_MAX_PLANS = 20


class _Was(BaseModel):
    host: str
    # Unlike the host, this is the same however the router is reached.
    router: str
    interface: str
    channel: Tuning
    setting: Setting


class _File(BaseModel):
    version: Literal[1] = 1
    plans: list[list[_Was]] = []


class Applied:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "applied.json"
        self._file = _File()
        # The one that this run has added, or is taking back.
        self._plan: list[_Was] | None = None
        try:
            if self._path.exists():
                self._file = _File.model_validate_json(read_text(self._path, _MAX_BYTES))
        except ValidationError as error:
            raise InputError(f"{self._path}: {describe(error)}; mend it or remove it") from None

    def add(self, retunes: Sequence[Retune]) -> None:
        self._plan = [
            _Was(
                host=str(router.host),
                router=router.default_name,
                interface=radio.interface,
                channel=tuning_text(radio.channel),
                setting=radio.setting,
            )
            for router, radio, *_ in retunes
        ]
        self._save([*self._file.plans, self._plan][-_MAX_PLANS:])

    def drop(self) -> None:
        self._save([plan for plan in self._file.plans if plan is not self._plan])

    def way_back(self, mesh: Mesh) -> list[Retune]:
        """From the last plan that any of these routers took."""
        routers = {router.default_name: router for router in mesh.routers}
        theirs = [plan for plan in self._file.plans if any(was.router in routers for was in plan)]
        if not theirs:
            raise UnfitError(f"{self._path} has no plan that was applied to these routers")
        self._plan, retunes = theirs[-1], []
        for was in self._plan:
            router = routers.get(was.router)
            radio = router and router.radio(was.interface)
            if not (router and radio):
                raise UnfitError(f"{was.host} {was.interface} took that plan too, and is missing")
            if (to := parse_tuning(was.channel)) != radio.channel or radio.setting != was.setting:
                retunes.append(Retune(router, radio, to, was.setting))
        check_peers(retunes, mesh)
        return retunes

    def _save(self, plans: list[list[_Was]]) -> None:
        self._file.plans = plans
        write_own_file(self._path, self._file.model_dump_json(indent=1) + "\n")
