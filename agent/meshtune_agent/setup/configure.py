"""`meshtune-agent setup` on a router: allows what can be tuned, and leaves the mode alone."""

import asyncio
import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from meshtune_agent.config.edit import Setting
from meshtune_agent.config.schema import Config
from meshtune_agent.daemon.state_file import last_anchor, load_state
from meshtune_agent.errors import InputError, printable
from meshtune_agent.radio.channels import anchor_of
from meshtune_agent.setup.advice import Advice, wrapped
from meshtune_agent.setup.draft import Draft
from meshtune_agent.setup.router import examine

# A router with no mesh radio in this band takes its lowest.
_LOWEST_BAND = Setting("radios", "anchor_band", 2)
_WIDTHS, _MOVES = Setting("radios", "choose_width", True), Setting("anchor", "moves", "auto")
_DFS, _SCAN = Setting("radios", "allow_dfs", True), Setting("radios", "scan", True)
_ALLOWANCES = (Setting("radios", "allow_shared_ap", True), _DFS, _WIDTHS, _SCAN, _MOVES)


@dataclass(frozen=True, slots=True, kw_only=True)
class Choices:
    dry_run: bool = False
    dfs: bool = True
    scan: bool = True
    indoors: bool = False
    uplink_mbps: float | str | None = None


@dataclass(frozen=True, slots=True)
class Outcome:
    advice: Advice
    draft: Draft
    uplink: str | None
    choices: Choices

    def document(self) -> dict[str, object]:
        config = self.draft.config
        return self.advice.document() | {
            "uplink": self.uplink,
            "config": {
                "path": str(self.draft.path),
                "written": not self.choices.dry_run,
                "mode": config.mode,
                "changes": {f"{s.table}.{s.key}": s.value for s in self.draft.changes},
                "new_key_file": str(config.key_file) if self.draft.lacks_key else None,
            },
        }

    def lines(self) -> list[str]:
        path, changes = printable(str(self.draft.path)), self.draft.changes
        lines = [*self.advice.lines(), ""]
        if changes:
            lines.append(f"{'Would set' if self.choices.dry_run else 'Set'} in {path}:")
            lines += [f"  {setting}" for setting in changes]
        else:
            lines.append(f"{path} needs no change.")
        return lines + [line for remark in self._remarks() for line in wrapped(remark)]

    def _former_anchor(self) -> str:
        """As the agent would choose it with no `anchor_band`."""
        config, was = self.draft.config, None
        with contextlib.suppress(InputError):
            was = last_anchor(load_state(config.state_dir))
        bands = {radio.device: radio.band or 0 for radio in self.advice.radios if radio.meshes}
        listed = config.radios.interfaces or sorted(bands)
        in_order = {name: bands[name] for name in listed if name in bands}
        return anchor_of(in_order, config.radios.model_copy(update={"anchor_band": None}), was)

    def _remarks(self) -> Iterator[str]:
        draft, config = self.draft, self.draft.config
        if any(s.table == "gateway" for s in draft.changes) and not self.choices.uplink_mbps:
            yield (
                f"The default route leaves by {self.uplink}, so this is a gateway. It will learn "
                "its rate, unless you give that with --uplink-mbps."
            )
        anchor = next((radio.device for radio in self.advice.radios if radio.is_anchor), None)
        if anchor and _LOWEST_BAND in draft.changes and anchor != (was := self._former_anchor()):
            yield (
                f"The anchor becomes {anchor}, where it was {was}. All routers must have it on the "
                "same band, so run setup on each before any of them tunes."
            )
        if withheld := [str(setting) for setting in _ALLOWANCES if not setting.holds_in(config)]:
            yield f"Your choices stay. To allow more, set: {', '.join(withheld)}"
        if draft.lacks_key:
            yield (
                f"{'Would make' if self.choices.dry_run else 'Made'} a NEW mesh key, "
                f"{config.key_file}. All routers need the same one: copy it to the others, or if "
                "the mesh has a key already, copy that over it."
            )
        if self.choices.dry_run:
            yield "This was a dry run, and nothing was written."
            return
        restart = "service meshtune restart" if draft.is_uci else "systemctl restart meshtune"
        if config.mode == "observe":
            yield f"The mode is observe, which changes nothing. To begin: {restart}"
        else:
            yield f"The mode stays {config.mode}, so the agent ACTS on all this after: {restart}"


def configure(path: Path, choices: Choices) -> Outcome:
    draft = Draft(path)
    for setting in allowances(draft.config, choices):
        draft.set(setting)
    advice, uplink = asyncio.run(examine(draft.config))
    if choices.uplink_mbps or (uplink and not draft.config.gateway):
        draft.set(Setting("gateway", "uplink_mbps", choices.uplink_mbps or "auto"))
    if not choices.dry_run:
        draft.save()
    return Outcome(advice, draft, uplink, choices)


def allowances(config: Config, choices: Choices) -> Iterator[Setting]:
    """What the operator has chosen stays: a key that the file has, or one that it has lost."""
    refused = {_DFS: not choices.dfs, _SCAN: not choices.scan}
    was_set_up = _WIDTHS.is_stated_in(config) and _MOVES.is_stated_in(config)
    for setting in _ALLOWANCES:
        if refused.get(setting):
            yield setting._replace(value=False)
        elif not (was_set_up or setting.is_stated_in(config)):
            yield setting
    if not (config.radios.anchor or config.radios.anchor_band):
        yield _LOWEST_BAND
    if choices.indoors:
        yield Setting("radios", "indoors", True)
