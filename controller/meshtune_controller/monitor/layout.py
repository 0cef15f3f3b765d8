"""Places routers on the map: where the operator says they are, or else by their links."""

import math
import zlib
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from meshtune_controller.scenario import Scenario

Point = tuple[float, float]
# For each router, the path loss in dB to each neighbour; None for a cable.
Losses = Mapping[str, Mapping[str, float | None]]

_CABLE_M, _SHORTEST_M, _LONGEST_M = 150.0, 60.0, 300.0
_PIVOTS = 30
# Refining takes time and memory by the square of the number of routers.
_MOST_REFINED, _REFINEMENTS = 200, 120
_AROUND = np.array([(math.cos(a), math.sin(a)) for a in np.arange(12) * math.tau / 12])
_Array = NDArray[np.float64]


def positions_in(scenario: Scenario) -> dict[str, Point]:
    """An agent may go by a router's id or by its name. The id wins."""
    placed = [(r, (r.x, r.y)) for r in scenario.routers if r.x is not None and r.y is not None]
    return {r.name: point for r, point in placed if r.name} | {r.id: point for r, point in placed}


def place(losses: Losses, known: Mapping[str, Point]) -> dict[str, Point]:
    names = sorted(losses)
    if any(name in known for name in names):
        return _around_known(names, losses, known)
    if len(names) < 3:
        return {name: (_CABLE_M * number, 0.0) for number, name in enumerate(names)}
    graph = _graph(names, losses)
    # Routers with the same neighbours would otherwise land on one spot.
    points = _pivot_scaling(graph) + np.array([_nudge(name, 15.0) for name in names])
    if len(names) <= _MOST_REFINED:
        points = _refine(points, _distances(graph, np.arange(len(names))))
    return {
        name: (round(x, 1), round(y, 1))
        for name, (x, y) in zip(names, points.tolist(), strict=True)
    }


def _around_known(names: list[str], losses: Losses, known: Mapping[str, Point]) -> dict[str, Point]:
    """The others go beside their placed neighbours, and those with none in rows below."""
    placed = {name: known[name] for name in names if name in known}
    xs, ys = zip(*placed.values(), strict=True)
    step = max(max(xs) - min(xs), max(ys) - min(ys), _LONGEST_M) / (3 + math.sqrt(len(names)))
    waiting = [name for name in names if name not in placed]
    while near := {
        name: at for name in waiting if (at := [placed[n] for n in losses[name] if n in placed])
    }:
        for name, points in near.items():
            spots = np.mean(points, axis=0) + step * _AROUND
            # The spot with the most room, judged by the last to be placed if there are many.
            others = np.array(list(placed.values())[-_MOST_REFINED:])
            x, y = spots[cdist(spots, others).min(axis=1).argmax()]
            placed[name] = (round(float(x), 1), round(float(y), 1))
        waiting = [name for name in waiting if name not in placed]
    columns = math.ceil(3 + math.sqrt(len(names)))
    for number, name in enumerate(waiting):
        placed[name] = (min(xs) + number % columns * step, min(ys) - (1 + number // columns) * step)
    return placed


def _graph(names: list[str], losses: Losses) -> "csr_array[np.float64]":
    index = {name: number for number, name in enumerate(names)}
    rows, columns, metres = [], [], []
    for name in names:
        for neighbour, loss_db in losses[name].items():
            if neighbour in index:
                rows.append(index[name])
                columns.append(index[neighbour])
                length = _CABLE_M if loss_db is None else 10 ** ((min(loss_db, 200) - 36.7) / 28)
                metres.append(min(max(length, _SHORTEST_M), _LONGEST_M))
    ends = (np.array(rows, dtype=np.int32), np.array(columns, dtype=np.int32))
    return csr_array((np.array(metres, dtype=np.float64), ends), shape=(len(names), len(names)))


def _distances(graph: "csr_array[np.float64]", sources: NDArray[np.int64]) -> _Array:
    """Islands are put a little further apart than the ends of any one."""
    metres = dijkstra(graph, directed=False, indices=sources)
    return np.where(np.isfinite(metres), metres, metres[np.isfinite(metres)].max() + _CABLE_M)


def _pivot_scaling(graph: "csr_array[np.float64]") -> _Array:
    """Brandes and Pich's pivot MDS: classical scaling from the distances to a few routers."""
    count = graph.shape[0]
    metres = _distances(graph, np.linspace(0, count - 1, min(count, _PIVOTS)).astype(np.int64))
    squares = metres.T**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    left, strengths, _ = np.linalg.svd(centred, full_matrices=False)
    points = left[:, :2] * np.sqrt(strengths[:2])
    # An axis may come out either way round, and must not flip from one call to the next.
    points *= np.where(points[0] > 0, -1, 1)
    scaled: _Array = points * metres.max() / max(float(np.ptp(points[:, 0])), 1e-9)
    return scaled


def _refine(points: _Array, metres: _Array) -> _Array:
    """Stress majorisation: each router goes to where the others, on average, would have it."""
    weights = np.divide(1, metres**2, out=np.zeros_like(metres), where=metres > 0)
    for _ in range(_REFINEMENTS):
        apart = points[:, None] - points
        stretch = metres / np.maximum(np.hypot(apart[..., 0], apart[..., 1]), 1e-6)
        wished = (weights[..., None] * (points + apart * stretch[..., None])).sum(axis=1)
        points = (points + wished / weights.sum(axis=1)[:, None]) / 2
    return points


def _nudge(name: str, length: float) -> Point:
    angle = zlib.crc32(name.encode()) % 3600 * math.tau / 3600
    return length * math.cos(angle), length * math.sin(angle)
