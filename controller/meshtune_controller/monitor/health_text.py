"""A router's health for a terminal, from the controller's documents."""

import textwrap
from datetime import datetime

from meshtune_agent.errors import printable
from meshtune_agent.telemetry.text import channel_of, duration, figure, table
from meshtune_agent.telemetry.topics import Document

_WIDTH = 96


def wrapped(text: str) -> list[str]:
    return textwrap.wrap(printable(text), _WIDTH, break_long_words=False, break_on_hyphens=False)


def stretch(period: Document) -> str:
    since, until = (datetime.fromtimestamp(period[key]) for key in ("since", "until"))
    return f"{since:%Y-%m-%d %H:%M} to {until:%H:%M}"


def health_lines(status: Document, health: Document) -> list[str]:
    lines = wrapped(f"{status['router']} is {health['state']}. {health['why']}")
    lines += wrapped(health["help"] or "")
    if health["latency_ms"] is not None and health["state"] != "slow":
        lost = f", and {health['loss']:.0%} of packets are lost" if health["loss"] else ""
        taken = f"{health['latency_ms']:.0f}" if health["latency_ms"] >= 1 else "under 1"
        lines.append(f"A round trip to the gateway takes {taken} ms{lost}.")
    if (period := status.get("period")) and not status["stale"]:
        lines += wrapped(_period_sentence(period))
    if health["path"]:
        lines += ["", *_path_lines(health)]
    return lines


def _period_sentence(period: Document) -> str:
    worst_at = datetime.fromtimestamp(period["worst_at"])
    text = f"That was at {worst_at:%H:%M:%S}, its worst moment from {stretch(period)}."
    if period["wants_mbps"] is not None:
        text += f" On average it got {period['gets_mbps']:.1f} of {period['wants_mbps']:.1f} Mb/s."
    if period["seconds"] < 0.8 * (period["until"] - period["since"]):
        text += f" It reported for only {duration(period['seconds'])} of that time."
    return text


def _path_lines(health: Document) -> list[str]:
    rows = [
        (
            hop["router"],
            hop["neighbour"],
            channel_of(hop),
            figure(hop["mbps"]),
            figure(hop["rate_mbps"]),
            figure(hop["busy"], ".0%"),
            figure(hop["foreign"], ".0%"),
            figure(hop["signal_dbm"], ".0f"),
            figure(hop["round_trip_ms"], ".0f"),
            figure(hop["loss"], ".0%"),
            "bottleneck" * ((hop["router"], hop["neighbour"]) == (health["at"], health["toward"])),
        )
        for hop in health["path"]
    ]
    return table(
        (
            "FROM",
            "TO",
            ">CHANNEL",
            ">Mb/s",
            ">AT BEST",
            ">BUSY",
            ">FOREIGN",
            ">dBm",
            ">ms",
            ">LOSS",
            "",
        ),
        rows,
    )
