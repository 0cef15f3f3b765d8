"""`fleet survey --listen`: what each radio hears on every channel that it could use."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from statistics import fmean
from typing import NamedTuple

from meshtune_agent.core.channel import Channel
from meshtune_agent.radio import channels, counters, iw_text
from meshtune_agent.radio.hardware import SurveyCounters, Tuning
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.fleet import READ_S, Fleet, say
from meshtune_controller.fleet.radios import Radio
from meshtune_controller.fleet.ssh import Sections
from meshtune_controller.topology.wording import some_of

_ROUNDS = 2
# A visit and the pause after it.
_VISIT_S = 1.3


class Beacon(NamedTuple):
    channel: Channel
    signal_dbm: float


class Hearing(NamedTuple):
    """What one radio found."""

    # By address.
    beacons: dict[str, Beacon]
    # By 20 MHz channel: the share of time that anyone else sends, or None if it cannot count.
    busy: dict[int, float | None]
    # The share of time that it sends itself.
    sending: float


async def listen(fleet: Fleet, routers: Sequence[Router], dry_run: bool) -> dict[Radio, Hearing]:
    longest_s = max((len(_visits(router)) * _VISIT_S for router in routers), default=0)
    all_s = longest_s * math.ceil(len(routers) / fleet.at_once)
    say(
        f"Listening takes about {all_s:.0f} s. Each radio leaves its channel for 0.15 s once a "
        "second, so calls may stutter. Some drivers drop their mesh links for a moment."
    )

    async def visit(router: Router) -> dict[Radio, Hearing]:
        visits = _visits(router)
        said = await fleet.ssh.run(
            router.host,
            "listen",
            READ_S + 3 * _VISIT_S * len(visits),
            visits="\n".join(visits),
            homes=" ".join(_place(radio, radio.channel) for radio in router.all_radios),
        )
        return {radio: hearing(radio, said) for radio in router.all_radios}

    found = await fleet.each(() if dry_run else routers, visit)
    heard = {radio: each for radios in found.values() for radio, each in radios.items()}
    deaf, uncounting = [], []
    for router, radios in found.items():
        for radio, each in radios.items():
            if len(each.busy) == 1 < len(radio.spectrum):
                deaf.append(f"{router.host} {radio.interface}")
            elif all(share is None for share in each.busy.values()):
                uncounting.append(f"{router.host} {radio.interface}")
    if deaf:
        fleet.notes.append(f"would not scan, as on DFS channels outside Europe: {some_of(deaf)}")
    if uncounting:
        fleet.notes.append(f"cannot count busy time, so that is guessed: {some_of(uncounting)}")
    return heard


def hearing(radio: Radio, said: Sections) -> Hearing:
    beacons: dict[str, Beacon] = {}
    shares: dict[int, list[float | None]] = defaultdict(list)
    for number in radio.spectrum:
        place = _place(radio, Channel.of(number))
        for visit in (key[6:] for key in said if key.startswith(f"heard {place} ")):
            for mac, beacon in _beacons(said[f"heard {visit}"]):
                if mac not in beacons or beacon.signal_dbm > beacons[mac].signal_dbm:
                    beacons[mac] = beacon
            before, after = (_Count.of(said.get(f"{at} {visit}", "")) for at in ("before", "after"))
            elapsed_s = after.uptime_s - before.uptime_s
            shares[number].append(counters.busy_on_visit(before.survey, after.survey, elapsed_s))
    busy = {number: _mean(each) for number, each in shares.items()}
    home = _place(radio, radio.channel)
    counts = (_Count.of(said.get(f"{at} {home}", "")) for at in ("first", "last"))
    busy[radio.channel.subchannel], sending = _at_home(*counts)
    return Hearing(beacons, busy, sending)


class _Count(NamedTuple):
    uptime_s: float
    survey: SurveyCounters

    @classmethod
    def of(cls, text: str) -> "_Count":
        uptime = re.match(r"[0-9]{1,10}\.[0-9]{1,3}", text)
        survey = next((each for _, each in iw_text.surveys(text)), SurveyCounters())
        return cls(float(uptime[0]) if uptime else 0.0, survey)


def _at_home(first: _Count, last: _Count) -> tuple[float | None, float]:
    """The shares of time that others take on its own channel, and that it sends."""

    def busy(**unknown: None) -> float | None:
        meter = counters.Meter(ht=True)
        meter.busy(first.survey._replace(**unknown), (), first.uptime_s)
        return meter.busy(last.survey._replace(**unknown), (), last.uptime_s)

    others = busy()
    return others, (busy(sending_ms=None) or 0.0) - (others or 0.0)


def _beacons(text: str) -> Iterator[tuple[str, Beacon]]:
    parts = re.split(r"^BSS ((?:[0-9a-f]{2}:){5}[0-9a-f]{2})", text, flags=re.MULTILINE)
    for mac, body in zip(parts[1::2], parts[2::2], strict=True):
        facts = dict(re.findall(r"^[\s*]*([a-z][a-z0-9 ]*): *(\S+)", body, re.MULTILINE))
        mhz = re.match(r"[2-7][0-9]{3}", facts.get("freq", ""))
        dbm = re.match(r"-[0-9]{1,3}", facts.get("signal", ""))
        if mhz and dbm and channels.is_standard(int(mhz[0])):
            channel = Tuning(int(mhz[0]), _width_mhz(facts), int(mhz[0])).channel
            yield mac, Beacon(channel, float(dbm[0]))


def _width_mhz(facts: Mapping[str, str]) -> int:
    """By the HT and VHT operation elements."""
    if facts.get("channel width") in ("1", "2", "3"):
        is_double = facts["channel width"] == "2" or facts.get("center freq segment 2", "0") != "0"
        return 160 if is_double else 80
    return 40 if facts.get("secondary channel offset") in ("above", "below") else 20


def _visits(router: Router) -> list[str]:
    """For each second, where each radio goes."""
    tours = (
        [_place(radio, Channel.of(number)) for number in radio.spectrum] * _ROUNDS
        for radio in router.all_radios
    )
    return [" ".join(filter(None, second)) for second in zip_longest(*tours)]


def _place(radio: Radio, channel: Channel) -> str:
    return f"{radio.interface}:{channel.primary_mhz}"


def _mean(shares: Sequence[float | None]) -> float | None:
    known = [share for share in shares if share is not None]
    return fmean(known) if known else None
