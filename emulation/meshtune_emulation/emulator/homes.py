"""What the people behind each router would notice: their rate, their ping, and how a call fares."""

import json
import math
from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from meshtune_agent.errors import printable
from meshtune_emulation.emulator import echoes
from meshtune_emulation.emulator.echoes import Echo, Stream
from meshtune_emulation.emulator.meter import reports_of
from meshtune_emulation.emulator.namespaces import namespace_of
from meshtune_emulation.layout import Node
from meshtune_emulation.metrics import Metrics

# Of each stream. For a call, that is half an hour.
_KEPT_ECHOES = 90_000


class Call(NamedTuple):
    # Of the packets sent, in both directions.
    loss: float | None
    # Round trips. None if too few came back.
    median_ms: float | None
    p95_ms: float | None


class Home(NamedTuple):
    mbps: float
    # Of its flows' own packets. For TCP, the round trip.
    delay_ms: float
    # The median round trip, in which a lost ping counts as the slowest.
    ping_ms: float | None
    ping_loss: float | None


class Homes:
    def __init__(self, pinging: Iterable[Node], calling: Iterable[Node]) -> None:
        self._streams = [("ping", node) for node in pinging] + [("call", node) for node in calling]
        self._echoes: list[deque[Echo]] = [deque(maxlen=_KEPT_ECHOES) for _ in self._streams]

    async def run(self) -> None:
        streams = [Stream(kind, namespace_of(n), n.client_v4(2)) for kind, n in self._streams]
        if streams:
            async for fields in reports_of(echoes, json.dumps(streams)):
                echo = Echo(*fields)
                self._echoes[echo.stream].append(echo)

    def figures(self, flows: Mapping[str, Metrics], since: float, now: float) -> dict[str, Home]:
        homes = {}
        for name, pings in self._between("ping", since, now).items():
            lost = sum(each.round_trip_s is None for each in pings)
            loss = round(lost / len(pings), 3) if pings else None
            homes[name] = Home(
                flows[name].mbps, flows[name].delay_ms, _round_trip_ms(pings, 0.5), loss
            )
        return homes

    def calls(self, since: float, now: float) -> dict[str, Call]:
        calls = {}
        for name, packets in self._between("call", since, now).items():
            sent = len(packets) + sum(each.reached_internet for each in packets)
            lost = sum(each.round_trip_s is None for each in packets)
            back = [each for each in packets if each.round_trip_s is not None]
            loss = round(lost / sent, 4) if sent else None
            calls[name] = Call(loss, _round_trip_ms(back, 0.5), _round_trip_ms(back, 0.95))
        return calls

    def _between(self, kind: str, since: float, now: float) -> dict[str, list[Echo]]:
        """The very latest are left out: of those, only the ones that came back are known yet."""
        until = now - echoes.PATIENCE_S
        return {
            node.name: [each for each in known if since <= each.sent_at < until]
            for (its_kind, node), known in zip(self._streams, self._echoes, strict=True)
            if its_kind == kind
        }


def describe(homes: Mapping[str, Home], calls: Mapping[str, Call]) -> list[str]:
    width = max((len(printable(name)) for name in homes), default=0)
    lines = [
        f"  {printable(name):<{width}} {home.mbps:6.1f} Mb/s, delay {_ms(home.delay_ms)}; "
        f"ping {_ms(home.ping_ms)}" + (f", {home.ping_loss:.0%} lost" if home.ping_loss else "")
        for name, home in homes.items()
    ]
    return lines + [
        f"A call from {printable(name)} lost {call.loss:.1%}; round trip {_ms(call.median_ms)}, "
        f"and {_ms(call.p95_ms)} at the 95th percentile."
        for name, call in calls.items()
        if call.loss is not None
    ]


def _ms(ms: float | None) -> str:
    return "unknown" if ms is None else f"{ms:.0f} ms"


def _round_trip_ms(packets: list[Echo], quantile: float) -> float | None:
    times_s = sorted(math.inf if e.round_trip_s is None else e.round_trip_s for e in packets)
    time_s = times_s[int(quantile * len(times_s))] if times_s else math.inf
    return round(1e3 * time_s, 1) if time_s < math.inf else None
