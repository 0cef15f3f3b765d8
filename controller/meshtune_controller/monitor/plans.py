"""One row for each plan, pieced together from what its members logged."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from meshtune_agent.logs import channel_label
from meshtune_agent.telemetry.topics import Document

_MOVED = (
    "link moved",
    "cell opened",
    "cell moved",
    "branch followed",
    "band moved",
    "anchor moved",
)
_VETOED = ("band move vetoed", "anchor move vetoed")
_BEGUN = ("band move announced", "anchor decreed")
# The first that any member has logged is what became of the plan.
_OUTCOMES = {
    "undone": ("move undone",),
    "kept": ("plan checked",),
    "rolled back": ("move rolled back",),
    "made": _MOVED,
    "vetoed": _VETOED,
    "under way": _BEGUN,
}
PLAN_EVENTS = tuple(event for events in _OUTCOMES.values() for event in events)


def plans_in(events: Iterable[Document]) -> list[Document]:
    """`events` are in order of time, and so are the plans. Any field may be missing or odd."""
    by_plan = defaultdict(list)
    for event in events:
        if event["event"] in PLAN_EVENTS and isinstance(event.get("plan"), str):
            by_plan[event["plan"]].append(event)
    return [_row(plan, logged) for plan, logged in by_plan.items()]


def _row(plan: str, events: Sequence[Document]) -> Document:
    names = {event["event"] for event in events}
    outcome = next(key for key, signs in _OUTCOMES.items() if not names.isdisjoint(signs))
    authors = (event for event in events if _number(event, "gain_mbps") is not None)
    lead = next(authors, events[0])
    closing = [event for event in events if event["event"] in (*_MOVED, "move rolled back")]
    ending = next(event for event in events if event["event"] in _OUTCOMES[outcome])
    measured = (_number(event, "gained_mbps") for event in reversed(events))
    radios = {(e["router"], str(e.get("interface"))): _change(e) for e in closing or [lead]}
    cuts: dict[str, float] = {}
    for event in closing:
        if cut_s := _number(event, "cut_s"):
            cuts[event["router"]] = max(cut_s, cuts.get(event["router"], 0.0))
    went_wrong = outcome in ("undone", "rolled back", "vetoed")
    return {
        "plan": plan,
        "time": events[0]["time"],
        "author": lead["router"],
        "changes": list(radios.values()),
        "why": _text(lead, "why"),
        "gain_mbps": _number(lead, "gain_mbps"),
        "gained_mbps": next((mbps for mbps in measured if mbps is not None), None),
        # The longest that each router was cut off, the worst first.
        "cuts_s": dict(sorted(cuts.items(), key=lambda cut: -cut[1])),
        "outcome": outcome,
        "cause": (_text(ending, "cause") or _text(ending, "why")) if went_wrong else None,
    }


def changes_text(plan: Document) -> str:
    """Such as `36/80 → 149/80 at barn, mill`."""
    routers = defaultdict(list)
    for change in plan["changes"]:
        routers[change["was"], change["channel"]].append(change["router"])
    return "; ".join(
        f"{'' if was == to else f'{was} → '}{to} at {_few(names)}"
        for (was, to), names in routers.items()
    )


def cuts_text(plan: Document) -> str:
    return _few([f"{router} {cut_s:.1f} s" for router, cut_s in plan["cuts_s"].items()]) or "nobody"


def _few(items: Sequence[str], most: int = 3) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if items[most:] else "")


def _change(event: Document) -> Document:
    def label(key: str, width_key: str) -> str:
        return channel_label(event.get(key, "?"), event.get(width_key), event.get("band"))

    channels = {"was": label("was", "was_width_mhz"), "channel": label("channel", "width_mhz")}
    return {"router": event["router"], "interface": _text(event, "interface")} | channels


def _number(event: Document, key: str) -> float | None:
    value = event.get(key)
    return float(value) if isinstance(value, int | float) and abs(value) < 1e10 else None


def _text(event: Document, key: str) -> str | None:
    return None if event.get(key) is None else str(event[key])
