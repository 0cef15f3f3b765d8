"""One row for each plan, pieced together from what its members logged."""

_CLOSING = (
    "link moved",
    "cell opened",
    "cell moved",
    "branch followed",
    "band moved",
    "anchor moved",
)
_VETOES = ("band move vetoed", "anchor move vetoed")
_OPENING = ("band move announced", "anchor decreed")
PLAN_EVENTS = (*_OPENING, *_CLOSING, *_VETOES, "move rolled back", "plan checked", "move undone")
