"""A policy is anyone's code, so its plan is checked against the view that it was given."""

import math
from collections.abc import Collection
from traceback import walk_tb

from meshtune_agent.core.view import CellMove, CellOption, Choice, OwnCell, Pair, Plan

# Of a traceback, the innermost. A runaway recursion has a thousand.
_FRAMES_LOGGED = 8


def check(plan: Plan, pairs: Collection[Pair], cells: Collection[OwnCell]) -> None:
    """Raises ValueError."""
    if not isinstance(plan, Plan):
        raise ValueError(f"it returned {type(plan).__name__}, not a Plan")
    if not all(isinstance(choice, Choice) for choice in plan.choices):
        raise ValueError("each of its choices must be a Choice(pair, mbps)")
    if not isinstance(plan.cell_move, CellMove | None):
        raise ValueError("its cell_move must be a CellMove(cell, channel)")
    for pair, mbps, power_dbm in plan.choices:
        if pair not in pairs:
            raise ValueError("it chose a pair that was not in its view")
        if not 0 <= mbps < math.inf or (pair.needs_move and not mbps):
            raise ValueError(f"it gave a pair {mbps} Mb/s")
        if power_dbm is not None and not isinstance(power_dbm, int):
            raise ValueError(f"a power is a whole number of dBm, not {power_dbm!r}")
    if plan.gain_mbps is not None and not math.isfinite(plan.gain_mbps):
        raise ValueError(f"it expects to gain {plan.gain_mbps} Mb/s")
    if plan.cell_move:
        option_of(plan.cell_move, cells)


def option_of(move: CellMove, cells: Collection[OwnCell]) -> CellOption:
    for cell in (each for each in cells if each.interface == move.cell.interface):
        for option in cell.options:
            if option[:2] == (move.channel, move.width_mhz or cell.width_mhz):
                return option
    raise ValueError("it chose a cell move that was not in its view")


def failure_fields(error: Exception) -> dict[str, object]:
    """For the log. A plan that `check` refused has no frame in the policy."""
    frames = [
        f"{frame.f_code.co_filename}:{line} in {frame.f_code.co_name}"
        for frame, line in walk_tb(error.__traceback__)
        if frame.f_globals.get("__package__") != __package__
    ]
    cause: dict[str, object] = {"cause": f"{type(error).__name__}: {error}"}
    return cause | {"traceback": frames[-_FRAMES_LOGGED:]} if frames else cause
