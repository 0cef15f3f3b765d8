"""What the whole mesh carries: the sum of what the radios of its gateways do.

Each gateway says that in its hellos, and every router passes on the newest report of each.
"""

from collections import deque
from collections.abc import Iterable
from statistics import median, quantiles
from typing import NamedTuple

from meshtune_agent.core.model.port import Port
from meshtune_agent.core.wire.messages import MAX_GATEWAYS, Carried

_REPORT_S = 5.0
# A level is taken from this many sums, and a gateway that is silent for as many has gone.
SAMPLES = 8
# Traffic wants more room on a channel that is this busy.
SHORT = 0.7
_FULL_UPLINK = 0.95
# At each report, of the peak: half is left after two minutes.
_FADING = 0.97

# When, the Mb/s, and whether some gateway was short of room.
_Sum = tuple[float, float, bool]


class Level(NamedTuple):
    # The median, and how far it swings, by upper quartiles. Scans and TCP's start cause dips.
    mbps: float = 0.0
    spread_mbps: float = 0.0
    # Some gateway had little room to spare throughout.
    short: bool = False


class Throughput:
    def __init__(self, own_tag: int, now: float) -> None:
        # No better channel would let this gateway carry more.
        self.fills_uplink = False
        # The most that the mesh has lately carried.
        self.peak_mbps = 0.0
        self._tag = own_tag
        # By gateway: its newest report, and when that came. Those of the gone are not passed on.
        self._reports: dict[int, tuple[Carried, float]] = {}
        self._readings: list[Carried] = []
        # The last that nothing has disturbed: sums; and by gateway, the Mb/s of one report.
        self._sums: deque[_Sum] = deque(maxlen=SAMPLES)
        self._calm_mbps: dict[int, float] = {}
        # From one such sum to the next. A few sums may be level by chance, while homes come and go.
        self._steps_mbps: deque[float] = deque([0.0] * SAMPLES, maxlen=SAMPLES**2)
        self._due = now

    @property
    def mbps(self) -> float:
        """The latest that nothing has disturbed."""
        return sum(self._calm_mbps.values())

    def reports(self, now: float) -> tuple[Carried, ...]:
        return tuple(each for each, at in self._reports.values() if now < at + SAMPLES * _REPORT_S)

    def hear(self, reports: Iterable[Carried], now: float) -> None:
        for report in reports:
            known, _ = self._reports.get(report.gateway, (None, now))
            newer = known and 0 < (report.serial - known.serial) % 256 < 128
            if newer or (known is None and len(self._reports) < MAX_GATEWAYS):
                self._reports[report.gateway] = report, now

    def measure(
        self, radios: list[Port], uplink_mbps: float | None, surveying: bool, now: float
    ) -> None:
        """Call at each reading. `uplink_mbps` is None unless this router is a gateway."""
        radios = [port for port in radios if not port.is_solo] or radios
        mbps = sum(port.mbps for port in radios)
        self.fills_uplink = bool(uplink_mbps and mbps > _FULL_UPLINK * uplink_mbps)
        if uplink_mbps and radios:
            short = mbps > SHORT * uplink_mbps or any((p.busy or 0.0) > SHORT for p in radios)
            moving = surveying or any(port.heading or port.silent for port in radios)
            self._readings.append(Carried(self._tag, 0, mbps, short, moving))
        if now < self._due:
            return
        self._due, readings, self._readings = now + _REPORT_S, self._readings, []
        if readings:
            serial = self._reports[self._tag][0].serial + 1 if self._tag in self._reports else 0
            _, _, rates, shorts, movings = zip(*readings, strict=True)
            mbps = round(min(median(rates), 1e6), 2)
            own = Carried(self._tag, serial % 256, mbps, any(shorts), any(movings))
            self._reports[self._tag] = own, now
        # A gateway that has restarted counts from 0 again, and is believed once it is forgotten.
        kept_s = 2 * SAMPLES * _REPORT_S
        self._reports = {tag: each for tag, each in self._reports.items() if now < each[1] + kept_s}
        reports = self.reports(now)
        self._calm_mbps = {
            each.gateway: self._calm_mbps.get(each.gateway, 0.0) if each.moving else each.mbps
            for each in reports
        }
        self.peak_mbps = max(self.mbps, _FADING * self.peak_mbps)
        if any(each.moving for each in reports):
            self._sums.clear()
        elif reports:
            if self._sums:
                self._steps_mbps.append(abs(self.mbps - self._sums[-1][1]))
            self._sums.append((now, self.mbps, any(each.short for each in reports)))

    def level(self, since: float = -1e9) -> Level | None:
        """Of the last sums that no move or survey has disturbed. None until there are enough."""
        sums = [each for each in self._sums if each[0] > since]
        if len(sums) < SAMPLES // 2:
            return None
        _, middle, high = quantiles((mbps for _, mbps, _ in sums), method="inclusive")
        return Level(middle, high - middle, all(short for _, _, short in sums))

    def baseline(self) -> Level:
        """After a start or a move, there is only the last report."""
        mbps, spread_mbps, short = self.level() or Level(self.mbps)
        return Level(mbps, max(spread_mbps, 2 * quantiles(self._steps_mbps)[-1]), short)
