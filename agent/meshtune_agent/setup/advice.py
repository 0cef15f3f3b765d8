"""What can be tuned and what it costs clients, in words, from the facts about each radio."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from meshtune_agent.core.settings import Mode
from meshtune_agent.errors import printable
from meshtune_agent.radio.channels import REACH_SLACK_DB
from meshtune_agent.uci.devices import Duty

VERSION = 1
BAND_NAMES = {2: "2.4 GHz", 5: "5 GHz", 6: "6 GHz"}
_COLUMNS = 100

Role = Duty | Literal["anchor", "free", "stays"]


@dataclass(frozen=True, slots=True, kw_only=True)
class MeshRadio:
    """None stands for what is not known."""

    # A wifi-device of a wireless file, or an interface of a running router.
    device: str
    band: int | None
    channel: int | None
    width_mhz: int | None
    is_anchor: bool = False
    has_access_point: bool
    bridged: bool
    may_use_dfs: bool
    scans: bool = True
    may_narrow: bool = True
    meshes: bool = True
    duty: Duty | None = None
    # Why it cannot move, and what to change.
    obstacle: str | None
    remarks: tuple[str, ...] = ()

    @property
    def role(self) -> Role:
        if self.duty:
            return self.duty
        if self.is_anchor:
            return "anchor"
        return "stays" if self.obstacle else "free"

    @property
    def why(self) -> str:
        stations = ["Its WDS stations follow its announcement, and need nothing installed."]
        follow = self.duty == "wds_root" and not self.obstacle
        return " ".join((self._freedom(), *stations * follow, *self.remarks))

    @property
    def costs(self) -> list[str]:
        if self.obstacle:
            return []
        costs = ["A move pauses its mesh links for 1 to 3 s."] if self.meshes else []
        if self.has_access_point:
            costs += [
                "Its access point announces the switch. Clients follow; one that ignores the "
                "announcement has to connect again.",
                "The access point keeps its width, and keeps off channels where the law would take "
                f"over {REACH_SLACK_DB} dB of its power.",
            ]
        if self.scans:
            costs.append("To listen on another channel, the radio is away for about 0.1 s.")
        if self.may_use_dfs:
            parts = {"the mesh link": self.meshes, "the access point": self.has_access_point}
            who = " and ".join(part for part, is_there in parts.items() if is_there)
            costs.append(
                f"A move to a DFS channel silences {who} for a minute, to listen for radar. "
                "Radar, then or later, forces another move."
            )
        return costs

    def _freedom(self) -> str:
        if self.obstacle:
            verdict = "The agent does not move it" if self.duty else "It cannot move"
            return f"{verdict}: {self.obstacle}."
        if not self.meshes:
            return "It has no mesh point, so it changes channel by itself when it is short of room."
        return f"{self._company()}{self._narrowing()}"

    def _narrowing(self) -> str:
        if self.band == 2 or not self.may_narrow or (self.width_mhz or 20) == 20:
            return ""
        return f" Its mesh point may also go narrower than {self.width_mhz} MHz, where that pays."

    def _company(self) -> str:
        if self.is_anchor:
            return (
                "It holds the mesh together, so it changes channel only with the whole mesh, once "
                "every router runs an agent or a follower."
            )
        if self.bridged:
            return (
                "It is bridged, so it changes channel with the whole band, once every "
                "router on that band runs an agent or a follower."
            )
        tunable = "channel" if self.has_access_point else "channel and power"
        return f"Its {tunable} can be tuned, so each branch of the mesh can have its own."


class Fit(NamedTuple):
    """The mode to choose after `observe`."""

    mode: Mode
    why: str


NO_MESH = Fit("radios", "there is no mesh to route")


@dataclass(frozen=True, slots=True)
class Advice:
    radios: Sequence[MeshRadio]
    # None where an agent has nothing to do.
    fit: Fit | None
    country: str | None
    notes: Sequence[str]

    def document(self) -> dict[str, object]:
        radios = [
            {
                "device": radio.device,
                "band": radio.band,
                "channel": radio.channel,
                "width_mhz": radio.width_mhz,
                "role": radio.role,
                "can_move": not radio.obstacle,
                "why": radio.why,
                "costs": radio.costs,
            }
            for radio in self.radios
        ]
        return {
            "version": VERSION,
            "radios": radios,
            "country": self.country,
            "fitting_mode": self.fit._asdict() if self.fit else None,
            "notes": self._all_notes(),
        }

    def lines(self) -> list[str]:
        lines = []
        for radio in self.radios:
            lines += [printable(_heading(radio)), *wrapped(radio.why, "  ")]
            lines += [line for cost in radio.costs for line in wrapped(cost, "  - ")]
            lines.append("")
        lines += [line for note in self._all_notes() for line in wrapped(note)]
        if self.fit:
            lines += wrapped(
                f"After observe, the mode that fits is {self.fit.mode}: {self.fit.why}."
            )
        return lines

    def _all_notes(self) -> list[str]:
        meshed = [radio for radio in self.radios if not radio.duty]
        if meshed and all(radio.obstacle for radio in self.radios):
            return ["Nothing can move until a radio is changed as it says.", *self.notes]
        return list(self.notes)


def wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        printable(text),
        _COLUMNS,
        initial_indent=indent,
        subsequent_indent=" " * len(indent),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _heading(radio: MeshRadio) -> str:
    facts = [BAND_NAMES.get(radio.band or 0, "band unknown")]
    if radio.channel:
        facts.append(f"channel {radio.channel}")
    if radio.width_mhz:
        facts.append(f"{radio.width_mhz} MHz")
    if radio.has_access_point:
        facts.append("with an access point")
    return f"{radio.device} ({radio.role}): {', '.join(facts)}"
