"""The one thing that the VM fakes: hwsim has no airtime, so the survey reading is made up here."""

import json
import time
from pathlib import Path

from meshtune_agent.radio.hardware import Interface, SurveyCounters
from meshtune_agent.radio.iw import Iw
from meshtune_agent.radio.nl80211 import Nl80211

_FILE = Path("/tmp/interference.json")
_QUIET = 0.02
_NOISE_DBM = -92

# By interface: the clock at the last reading, and the busy total so far.
_counters: dict[str, tuple[int, int]] = {}
# By interface and frequency: the totals of its scans there, in all and busy.
_visits: dict[tuple[str, int], tuple[int, int]] = {}


def install() -> None:
    Nl80211.survey = Iw.survey = _survey  # type: ignore[method-assign, assignment]


def jam(busy_by_mhz: dict[int, float] | None) -> None:
    """Set the share of time that each frequency reads as busy. None gives hwsim's own survey."""
    draft = _FILE.with_suffix(".new")
    draft.write_text(json.dumps(busy_by_mhz))
    draft.replace(_FILE)


_REAL = {Nl80211: Nl80211.survey, Iw: Iw.survey}


def _jammed() -> dict[str, float] | None:
    busy_by_mhz: dict[str, float] | None = json.loads(_FILE.read_text())
    return busy_by_mhz


async def _survey(backend: Nl80211 | Iw, interface: Interface, mhz: int) -> SurveyCounters:
    real: SurveyCounters = await _REAL[type(backend)](backend, interface, mhz)  # type: ignore[operator]
    busy_by_mhz = _jammed()
    if busy_by_mhz is None:
        return real
    share = busy_by_mhz.get(str(mhz), _QUIET)
    if interface.tuning and interface.tuning.primary_mhz != mhz:
        # hwsim counts only how long its last scan stayed on a channel. By the VM's clock that is
        # always the same, so a second scan there would look like a counter that is stuck.
        active_ms, busy_ms = _visits.get((interface.name, mhz), (0, 0))
        stay_ms = real.active_ms or 0
        totals = _visits[interface.name, mhz] = (
            active_ms + stay_ms,
            busy_ms + round(stay_ms * share),
        )
        return SurveyCounters(real.noise_dbm, *totals)
    now_ms = int(time.monotonic() * 1000)
    last_ms, busy_ms = _counters.get(interface.name, (now_ms, 0))
    busy_ms += round((now_ms - last_ms) * share)
    _counters[interface.name] = now_ms, busy_ms
    return SurveyCounters(_NOISE_DBM, now_ms, busy_ms)
