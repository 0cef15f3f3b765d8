"""A router's status and its explanation, for a terminal. No text from a router can drive one."""

import math
import unicodedata
from collections.abc import Iterable, Sequence

from meshtune_agent.core.channel import Channel
from meshtune_agent.errors import printable
from meshtune_agent.logs import channel_label
from meshtune_agent.telemetry.topics import Document

_STEPS = {"used": "in use", "ready": "tuned", "join": "retune", "open": "both retune"}
_PAIRS_SHOWN = 15


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    """A heading that starts with > is that of a column of numbers. Routers print these too."""
    cells = [[heading.lstrip(">") for heading in headings]]
    cells += [["-" if cell is None else _safe(str(cell)) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        padded = []
        for heading, cell, width in zip(headings, row, widths, strict=True):
            room = " " * (width - _width(cell))
            padded.append(room + cell if heading.startswith(">") else cell + room)
        lines.append("  ".join(padded).rstrip())
    return lines


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"


def figure(value: float | None, form: str = ".1f") -> str | None:
    return None if value is None else format(value, form)


def channel_of(part: Document) -> str:
    """That of a radio, a link, a pair or a cell."""
    if part["channel"] is None:
        return "cable"
    return channel_label(part["channel"], part["width_mhz"], part["band"])


def subchannel_label(subchannel: int) -> str:
    channel = Channel.of(subchannel)
    return channel_label(channel.primary, channel.width_mhz, channel.band)


def _foreign_share(status: Document, radio: Document) -> float | None:
    subchannel = Channel(radio["band"], radio["channel"]).subchannel
    share: float | None = status["foreign"].get(str(subchannel))
    return share


def remarks(status: Document) -> list[str]:
    """What is out of the ordinary."""
    gateway, radios, stage = status["gateway"], status["radios"], status["anchor_stage"]
    others = status["other_versions"]
    found = {
        f"follower of {status['driven_by']}": status["driven_by"],
        "no route to a gateway": not status["routed"] and not status["standing_aside"],
        f"standing aside: {status['standing_aside']}": status["standing_aside"],
        "uplink down": gateway and not gateway["up"],
        f"hears agents of another version at {', '.join(others)}": others,
        "paused": status["paused"],
        f"anchor move: {stage}": stage != "steady",
        f"banned: {' '.join(map(subchannel_label, status['banned']))}": status["banned"],
    }
    found |= {
        f"{r['interface']} {'changing channel' if r['retuning'] else 'down'}": not r["up"]
        for r in radios
    }
    found |= {f"{r['interface']} pinned to {r['pinned']}": r["pinned"] for r in radios}
    return [remark for remark, applies in found.items() if applies]


def status_lines(status: Document) -> list[str]:
    mode = f"{status['mode']} (on trial)" if status["on_trial"] else status["mode"]
    # A silent router may be off, so its last uptime would mislead.
    up = "" if status.get("stale") else f"up {duration(status['uptime_s'])}, "
    lines = [
        f"{status['router']}: mode {mode}, policy {status['policy']}, "
        f"version {status['agent_version']}, {up}{len(status['neighbours'])} neighbours, "
        f"{status['moves']} moves",
        f"With what it relays, it is asked for {status['demand_mbps']:.1f} Mb/s. "
        + ("Its uplink takes" if status["gateway"] else "It can pass on")
        + f" {status['capacity_mbps']:.1f}.",
        *remarks(status),
        *(line for plan in status["plans"] for line in ("", *plan_lines(plan, status["router"]))),
    ]
    radios = [
        (
            radio["interface"],
            channel_of(radio),
            radio["power_dbm"],
            figure(radio["busy"], ".0%"),
            figure(radio["airtime"], ".0%"),
            figure(_foreign_share(status, radio), ".0%"),
            f"stays: {radio['stays']}" if radio["stays"] else "free",
        )
        for radio in status["radios"]
    ]
    links = [
        (
            link["neighbour"],
            link["interface"],
            channel_of(link),
            figure(link["mbps"]),
            figure(link["rate_mbps"]),
            figure(link["signal_dbm"], ".0f"),
            figure(link["share"] or link["onward"] or None, ".0%"),
        )
        for link in status["links"]
    ]
    if radios:
        lines += [
            "",
            *table(("RADIO", ">CHANNEL", ">dBm", ">BUSY", ">OWN", ">FOREIGN", ""), radios),
        ]
    if links:
        headings = ("LINK TO", "BY", ">CHANNEL", ">Mb/s", ">RATE", ">SIGNAL", ">UPSTREAM SHARE")
        lines += ["", *table(headings, links)]
    return list(map(printable, lines))


def plan_lines(plan: Document, author: str) -> list[str]:
    rows = [(c["router"], c["interface"], c["was"], c["channel"]) for c in plan["changes"]]
    # It names a thing that will come, or says what is in the way.
    will_come = plan["needs_approval"] or plan["waits_for"].startswith("quiet hours")
    lines = [
        f"Plan {plan['id']} of {author} waits{' for' if will_come else ':'} {plan['waits_for']}.",
        f"Why: {plan['why']}.",
        f"It should gain {plan['gain_mbps']:.1f} Mb/s, and cut nobody off for longer than "
        f"{duration(math.ceil(plan['cut_s']))}.",
        *table(("ROUTER", "RADIO", ">BEFORE", ">AFTER"), rows),
    ]
    if (unnamed := plan["routers"] - len({row[0] for row in rows})) > 0:
        lines.append(f"and {unnamed} more that {author} does not hear")
    if plan["needs_approval"]:
        lines.append("`meshtune command approve` starts it, and `reject` drops it.")
    return list(map(printable, lines))


def explanation_lines(explanation: Document, every_pair: bool = False) -> list[str]:
    holding = explanation["holding"]
    lines = [
        f"{explanation['router']}, policy {explanation['policy']}. "
        + (f"It makes no move now: {holding}." if holding else "It is weighing moves.")
    ]
    if not explanation["routing"]:
        lines += [
            "The base routing carries its traffic. These are the links that it would use.",
            "It judges demand by what gets through, which may be far less than is wanted.",
        ]
    for number, decision in enumerate(explanation["decisions"]):
        when = f"When it last weighed moves, {duration(decision['age_s'])} ago" if number else "Now"
        gain = decision["gain_mbps"]
        why = f": {decision['why']}" if decision["why"] and decision["pairs"] else ""
        expected = "" if gain is None else f" A move should gain {gain:.1f} Mb/s."
        lines += ["", f"{when}, with {decision['demand_mbps']:.1f} Mb/s wanted{why}.{expected}"]
        if decision["pairs"]:
            lines += _pair_lines(decision["pairs"], every_pair)
        elif explanation["is_exit"]:
            lines.append("It is a gateway, so it has no next hop to choose.")
        else:
            lines.append("No neighbour offers a way to a gateway.")
        lines += map(_cell_line, decision["cells"])
    if any(decision["pairs"] for decision in explanation["decisions"]):
        lines += [
            "",
            "The score is the policy's own and has no unit. Room is what a link could carry.",
        ]
    return list(map(printable, lines))


def _pair_lines(pairs: list[Document], every_pair: bool) -> list[str]:
    shown = pairs if every_pair else pairs[:_PAIRS_SHOWN]
    rows = [
        (
            pair["neighbour"],
            channel_of(pair),
            _STEPS.get(pair["step"], pair["step"]),
            figure(pair["weight"], ".2f"),
            figure(pair["busy"], ".0%"),
            figure(pair["capacity_mbps"]),
            figure(pair["share"], ".0%"),
            pair["verdict"],
        )
        for pair in shown
    ]
    headings = ("VIA", ">CHANNEL", "RADIOS", ">SCORE", ">BUSY", ">ROOM Mb/s", ">SHARE", "VERDICT")
    lines = table(headings, rows)
    if hidden := len(pairs) - len(shown):
        lines.append(f"and {hidden} more; `meshtune explain --all` shows them")
    return lines


def _cell_line(cell: Document) -> str:
    start = (
        f"Its cell on {cell['interface']}, channel {channel_of(cell)}, is {cell['busy']:.0%} busy"
    )
    if cell["move_to"]:
        target = channel_label(cell["move_to"], cell["move_to_width_mhz"], cell["band"])
        return f"{start}, and the policy would move it to {target}."
    if not (elsewhere := cell["busy_elsewhere"]):
        return f"{start}, and no other channel is open to all its members."
    channel = min(elsewhere, key=elsewhere.get)
    return f"{start}, and stays. The quietest other is {channel}, {elsewhere[channel]:.0%} busy."


def _safe(text: str) -> str:
    return text if text.isprintable() else printable(text)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    spacing = (c for c in text if not unicodedata.combining(c))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in spacing)
