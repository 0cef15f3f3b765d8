"""One router's last moves, each put together from the log records of its plan."""

from collections.abc import Iterable

from meshtune_agent.logs import channel_label
from meshtune_agent.telemetry.topics import Document

MAX_MOVES = 10
_OUTCOMES = {
    "would move": "advised",
    **dict.fromkeys(("band move announced", "anchor decreed"), "begun"),
    **dict.fromkeys(("link moved", "cell opened", "cell moved", "branch followed"), "moved"),
    **dict.fromkeys(("band moved", "anchor moved"), "moved"),
    **dict.fromkeys(("band move vetoed", "anchor move vetoed"), "vetoed"),
    "move rolled back": "failed",
    "move undone": "undone",
}
_FIGURES = ("gain_mbps", "gained_mbps", "cut_s")


def last_moves(records: Iterable[tuple[float, Document]], uptime_s: float) -> list[Document]:
    """The newest first. Each record comes with the uptime at which it was logged."""
    moves: dict[object, Document] = {}
    for logged_s, record in records:
        outcome = _OUTCOMES.get(record["event"])
        # Advice is repeated for as long as it holds, and only the latest counts.
        key = (outcome, record.get("interface")) if outcome == "advised" else record.get("plan")
        if outcome == "advised":
            moves.pop(key, None)
        if outcome and key not in moves and "channel" in record:
            moves[key] = _change(record) | {"age_s": uptime_s - logged_s}
        if key and (move := moves.get(key)):
            move |= {name: record[name] for name in _FIGURES if name in record}
            if outcome:
                move |= {"outcome": outcome, "why": record.get("cause") or record.get("why", "")}
    return [*reversed(moves.values())][:MAX_MOVES]


def _change(record: Document) -> Document:
    band = record.get("band")
    return {
        "interface": record.get("interface"),
        "was": channel_label(record.get("was"), record.get("was_width_mhz"), band),
        "channel": channel_label(record["channel"], record.get("width_mhz"), band),
    }
