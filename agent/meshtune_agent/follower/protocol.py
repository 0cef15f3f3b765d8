"""The lines that an agent and a follower exchange.

An order is a verb, an interface and whole numbers. A reply is in sections, each a line that begins
with `@` and then what `iw` printed. Whatever cannot be read raises ValueError.

Every 2 s, and at once on news, the agent sends its orders and then `report`. The reply ends with
`@end`. The follower refuses an order of over 200 characters, or of any other form. A mesh ID
travels in hex, and is never part of an order.

    hello 1                 its version, its regulatory domain and what its radios can do
    announce IF (7 fields) WHEN [CHANNEL WIDTH]
                            hold this announcement, unless it has a higher one; and go there
    keep IF                 end the trial
    scan IF CHANNEL         listen there for a moment
    power IF DBM            lower the power
    note IF (7 numbers)     for its other agents: our tag, list length, poll, address, power
                            and airtime
    drive 1, drive 0        search for this machine when it is lost; or do nothing unasked
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from meshtune_agent.core.channel import WIDTHS_MHZ
from meshtune_agent.core.model import follower as orders
from meshtune_agent.core.model.follower import Note, Order, RadioReport
from meshtune_agent.core.wire.messages import MAX_RADIOS, Announcement, Grounds
from meshtune_agent.errors import printable
from meshtune_agent.radio.channels import widened
from meshtune_agent.radio.hardware import Tuning

VERSION = 1
HELLO = f"hello {VERSION}\n"
END = b"@end\n"
MAX_REPLY_BYTES = 256 * 1024
_MAX_WORDS_SHOWN = 30
_MAX_COUNTDOWN_S = 60.0
_INTERFACE = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}"


def request(given: Iterable[Order]) -> str:
    lines = [" ".join(map(str, _words(order))) for order in given]
    return "\n".join([*lines, "report\n"])


def _words(order: Order) -> tuple[object, ...]:
    match order:
        case orders.Announce(interface, announcement, at_s, channel):
            move = (channel.primary, channel.width_mhz) if channel else ()
            return "announce", interface, *map(int, announcement), int(at_s), *move
        case orders.Keep(interface):
            return "keep", interface
        case orders.Listen(interface, channel):
            return "scan", interface, channel.primary
        case orders.LimitPower(interface, power_dbm):
            return "power", interface, power_dbm
        case orders.LeaveNote(interface, note):
            halves = divmod(int((note.mac or "0").replace(":", ""), 16), 2**24)
            figures = max(note.power_dbm, 0), round(100 * note.sending)
            return "note", interface, note.tag, note.followers, note.root, *halves, *figures
        case orders.Drive(tuning):
            return "drive", int(tuning)


class Section(NamedTuple):
    words: list[str]
    text: str


class Configured(NamedTuple):
    """A mesh point, as the follower's own configuration has it."""

    tuning: Tuning
    mesh_id: str
    # What else is on its radio: none, ap or other.
    shared: str


class Reply:
    def __init__(self, data: bytes) -> None:
        self._sections: dict[str, list[Section]] = {}
        for part in re.split(r"^@", data.decode(errors="replace"), flags=re.MULTILINE)[1:]:
            head, _, text = part.partition("\n")
            kind, *words = head.split(" ")
            self._sections.setdefault(kind, []).append(Section(words, text))

    def find(self, kind: str, *first: str) -> list[Section]:
        """The sections whose words begin so, without those words."""
        return [
            Section(words[len(first) :], text)
            for words, text in self._sections.get(kind, ())
            if tuple(words[: len(first)]) == first
        ]

    def text(self, kind: str, *first: str) -> str:
        return "".join(section.text for section in self.find(kind, *first))

    def words(self, kind: str, *first: str) -> list[str]:
        if found := self.find(kind, *first):
            return found[0].words
        raise ValueError(f"it has no @{kind}")

    def sentences(self, kind: str) -> tuple[str, ...]:
        found = self.find(kind)[:MAX_RADIOS]
        return tuple(printable(" ".join(words[:_MAX_WORDS_SHOWN]))[:200] for words, _ in found)

    def version(self) -> str:
        protocol, version = self.words("follower")[:2]
        if number(protocol) != VERSION:
            raise ValueError(f"it speaks protocol {protocol}, and this agent {VERSION}")
        return printable(version)[:32]

    def uptime_s(self) -> float:
        (word,) = self.words("uptime")[:1]
        return seconds(word)

    def radios(self) -> dict[str, Configured]:
        found = {}
        for words, _ in self.find("radio")[:MAX_RADIOS]:
            name, primary, width, base, shared, _, mesh_id = words[:7]
            if re.fullmatch(_INTERFACE, name):
                mhz = number(base, 5950, 2407) + 5 * number(primary, 233, 1)
                # Channel 14 is for 802.11b alone, so a mesh there is on a frequency of its own.
                tuning = widened(2484 if mhz == 2477 else mhz, _width(width) or 20)
                text = bytes.fromhex(mesh_id[1:])[:32].decode(errors="replace")
                found[name] = Configured(tuning, text, shared)
        return found

    def lowered_from_dbm(self, interface: str) -> int | None:
        return number(self.words("radio", interface)[4], 127) or None

    def state(self, interface: str) -> RadioReport:
        """All of a radio's report but what it has measured."""
        stage, width, epoch, origin, primary, previous, grounds, mhz, was_mhz, due = self.words(
            "state", interface
        )[:10]
        if stage not in ("steady", "countdown", "trial"):
            raise ValueError("it is in no known stage")
        least = 1 if number(epoch) else 0
        announcement = Announcement(
            number(epoch),
            number(origin),
            number(primary, 255, least),
            number(previous, 255, least),
            Grounds(number(grounds)),
            _width(mhz),
            _width(was_mhz),
        )
        return RadioReport(
            None,
            _width(width),
            stage,  # type: ignore[arg-type]
            announcement,
            min(max(number(due) - self.uptime_s(), 0.0), _MAX_COUNTDOWN_S),
            tuple(_note(words) for words, _ in self.find("note", interface)),
        )


def number(word: str, most: int = 2**32 - 1, least: int = 0) -> int:
    if not (re.fullmatch(r"[0-9]{1,10}", word) and least <= int(word) <= most):
        raise ValueError(f"{word[:20]!r} is not a number from {least} to {most}")
    return int(word)


def seconds(word: str) -> float:
    whole, _, hundredths = word.partition(".")
    return number(whole) + number(hundredths, 99) / 100


def _width(word: str) -> int:
    if number(word) not in (0, *WIDTHS_MHZ):
        raise ValueError(f"{word} MHz is not a channel's width")
    return int(word)


def _note(words: list[str]) -> Note:
    tag, followers, root, high, low, power_dbm, percent = words[:7]
    address = number(high, 2**24 - 1) << 24 | number(low, 2**24 - 1)
    mac = address.to_bytes(6).hex(":") if address else None
    figures = number(power_dbm, 127), number(percent, 100) / 100
    return Note(number(tag), number(followers), number(root), mac, *figures)
