"""A mesh as a picture. The planners draw their answers on top of it."""

import io
import warnings
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.typing import ColorType

from meshtune_agent.errors import printable
from meshtune_controller.generators import Point
from meshtune_controller.propagation import HEARD_DBM
from meshtune_controller.scenario import Scenario
from meshtune_controller.topology.graph import joined_pairs, places_of, radio_links
from meshtune_controller.topology.lettering import Fonts, shortened
from meshtune_controller.topology.output import write_atomically

Pair = tuple[str, str]

INK = "#24313f"
FAINT = "#d3d9e0"
ACCENT = "#d9480f"
_MAX_LABELS = 64
_MAX_FORCE_LAYOUT = 500
_STRONG_DBM = -65.0


class Drawing:
    """Routers where they stand if all say so and can be told apart; otherwise laid out by links."""

    def __init__(
        self, title: str, places: Mapping[str, Point | None], pairs: Iterable[Pair]
    ) -> None:
        self.figure = Figure(figsize=(9, 8), layout="constrained")
        self.axes: Axes = self.figure.add_subplot()
        self._pairs = list(pairs)
        known = {key: place for key, place in places.items() if place}
        to_scale = len(known) == len(places) and _is_legible(known)
        self.places = known if to_scale else _layout(places, self._pairs)
        self._title = printable(title)
        self._names: Mapping[str, str] = {}
        self.axes.set_aspect("equal", adjustable="datalim")
        self.axes.spines[:].set_visible(False)
        if to_scale:
            self.axes.set_xlabel("metres")
        else:
            self.axes.set(xticks=[], yticks=[], xlabel="laid out by links, not to scale")

    def lines(self, pairs: Iterable[Pair], **style: object) -> LineCollection:
        lines = LineCollection([(self.places[a], self.places[b]) for a, b in pairs], zorder=1)
        lines.set(**style)
        self.axes.add_collection(lines)
        return lines

    def background(self) -> None:
        self.lines(self._pairs, color=FAINT, linewidth=0.8)

    def arrow(self, pair: Pair, colour: ColorType, width: float = 1.8, bend: float = 0.0) -> None:
        self.axes.add_artist(
            FancyArrowPatch(
                self.places[pair[0]],
                self.places[pair[1]],
                arrowstyle="-|>",
                connectionstyle=f"arc3,rad={bend}",
                mutation_scale=8 + 2 * width,
                color=colour,
                linewidth=width,
                zorder=2,
            )
        )

    def key(self, label: str, colour: ColorType) -> None:
        self.axes.plot([], [], color=colour, label=label)

    def routers(self, marked: Collection[str], marked_as: str = "gateway") -> None:
        size = float(np.clip(2500 / len(self.places), 2, 36))
        plain = [place for key, place in self.places.items() if key not in marked]
        if plain:
            x, y = np.array(plain).T
            self.axes.scatter(x, y, size, INK, zorder=3, label="router")
        if marked:
            x, y = np.array([self.places[key] for key in marked]).T
            self.axes.scatter(x, y, 24 + size * 1.5, ACCENT, marker="s", zorder=4, label=marked_as)

    def rings(self, keys: Collection[str], label: str) -> None:
        if keys:
            x, y = np.array([self.places[key] for key in keys]).T
            self.axes.scatter(x, y, 260, "none", edgecolors=ACCENT, zorder=2, label=label)

    def labels(self, names: Mapping[str, str], below: Mapping[str, str] | None = None) -> None:
        if len(names) > _MAX_LABELS:
            return
        self._names = names
        for key, text in (below or {}).items():
            self._annotate(key, text, (5, -3), va="top")

    def save(self, path: Path) -> None:
        kind = path.suffix[1:].lower()
        names = {key: shortened(printable(name)) for key, name in self._names.items()}
        # An SVG holds text, for which its viewer finds the fonts.
        fonts = Fonts("" if kind == "svg" else self._title + "".join(names.values()))
        self.axes.set_title(
            fonts.legible(self._title),
            loc="left",
            color=INK,
            parse_math=False,
            family=fonts.families,
        )
        for key, label in fonts.labels(names).items():
            self._annotate(key, label, (5, 5), family=fonts.families)
        self.figure.legend(loc="outside lower center", ncols=7, frameon=False, fontsize=8)
        picture = io.BytesIO()
        with warnings.catch_warnings(), rc_context({"svg.fonttype": "none"}):
            if kind == "svg":
                warnings.filterwarnings("ignore", "Glyph .* missing")
            self.figure.savefig(picture, format=kind, dpi=130)
        write_atomically(path, picture.getvalue())

    def _annotate(self, key: str, text: str, offset: Point, **style: Any) -> None:
        style |= {"textcoords": "offset points", "fontsize": 7, "color": INK, "parse_math": False}
        self.axes.annotate(text, self.places[key], xytext=offset, **style)


def channel_colour(index: int) -> ColorType:
    """Strong colours first, then their pale twins."""
    red, green, blue, _ = colormaps["tab20"]((2 * index + index // 10 % 2) % 20)
    return float(red), float(green), float(blue)


def draw_mesh(mesh: Scenario, title: str, path: Path) -> None:
    drawing = Drawing(title, places_of(mesh), joined_pairs(mesh))
    if links := sorted(radio_links(mesh), key=lambda link: link.signal_dbm):
        lines = drawing.lines(
            ((link.a, link.b) for link in links),
            array=[link.signal_dbm for link in links],
            cmap="viridis_r",
            clim=(HEARD_DBM, _STRONG_DBM),
            linewidth=1.1,
        )
        drawing.figure.colorbar(lines, label="Wi-Fi signal, dBm", shrink=0.4)
    if mesh.cables:
        cables = [(cable.a, cable.b) for cable in mesh.cables]
        drawing.lines(cables, color=ACCENT, linestyle="dashed", linewidth=1.2, label="cable")
    drawing.routers([router.id for router in mesh.routers if router.gateway])
    drawing.labels({router.id: router.name or router.id for router in mesh.routers})
    drawing.save(path)


def _is_legible(places: Mapping[str, Point]) -> bool:
    """False where a few far routers would squeeze the others into a dot."""
    xy = np.array(list(places.values()))
    distance = np.hypot(*(xy - np.median(xy, axis=0)).T)
    return bool(distance.max() < 20 * np.median(distance))


def _layout(keys: Iterable[str], pairs: Iterable[Pair]) -> dict[str, Point]:
    """Each connected part on its own, in a square sized by its routers; the squares in rows."""
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(keys)
    graph.add_edges_from(pairs)
    parts = sorted(nx.connected_components(graph), key=len, reverse=True)
    width = 1.3 * len(graph) ** 0.5
    places = {}
    left = top = row_height = 0.0
    for part in parts:
        side = len(part) ** 0.5
        if left + side > width:
            left, top, row_height = 0.0, top - row_height, 0.0
        radius = side / 2 - 0.35
        piece = graph.subgraph(part)
        arrange = nx.kamada_kawai_layout if len(part) <= _MAX_FORCE_LAYOUT else nx.spectral_layout
        for key, (x, y) in arrange(piece).items():
            places[key] = (left + side / 2 + x * radius, top - side / 2 - y * radius)
        left, row_height = left + side, max(row_height, side)
    return places
