"""Each planner's answer, drawn on its mesh."""

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path

from meshtune_controller.generators import Point
from meshtune_controller.planners.gateways import problem as gateways
from meshtune_controller.planners.schedule import problem as schedule
from meshtune_controller.planners.wcett import problem as wcett
from meshtune_controller.topology.drawing import Drawing, channel_colour

Places = Mapping[str, Point | None]

_MAX_CHANNELS_IN_KEY = 12


def draw_gateways(
    problem: gateways.Problem, plan: gateways.Plan, places: Places, title: str, path: Path
) -> None:
    """Routes take their gateway's colour, and are as wide as their load."""
    names = [site.name for site in problem.sites]
    drawing = Drawing(title, places, [(names[a.source], names[a.target]) for a in problem.arcs])
    drawing.background()
    colours = {site: channel_colour(rank) for rank, site in enumerate(plan.gateways)}
    load: dict[tuple[int, int, int], float] = {}
    for device, site in zip(problem.devices, plan.joins, strict=True):
        for a, b in pairwise(plan.routes[site]):
            key = a, b, plan.routes[site][-1]
            load[key] = load.get(key, 0.0) + device.demand_pps
    heaviest = max(load.values(), default=1.0)
    for (a, b, gateway), pps in load.items():
        drawing.arrow((names[a], names[b]), colours[gateway], 0.7 + 2.5 * pps / heaviest)
    drawing.routers([names[site] for site in plan.gateways])
    drawing.labels({names[site]: names[site] for site in plan.gateways})
    drawing.save(path)


def draw_wcett(
    problem: wcett.Problem, plan: wcett.Plan, places: Places, title: str, path: Path
) -> None:
    """Links take their channel's colour, and are as wide as their power."""
    names = problem.names
    pairs = [(names[a], names[b]) for a, b in zip(problem.sender, problem.receiver, strict=True)]
    drawing = Drawing(f"{title}; wider is louder", places, pairs)
    drawing.background()
    used = sorted({link for links in plan.paths for link in links})
    for link in used:
        width = 0.8 + 2.5 * plan.power_mw[link] / wcett.NODE_POWER_MW
        drawing.arrow(pairs[link], channel_colour(problem.channel[link]), width)
    for channel in sorted(set(problem.channel[used].tolist()))[:_MAX_CHANNELS_IN_KEY]:
        drawing.key(f"channel {problem.carriers[channel].name}", channel_colour(channel))
    ends = {pairs[links[-1]][1] for links in plan.paths}
    drawing.routers(ends, "destination")
    drawing.labels({name: name for name in names})
    drawing.save(path)


def draw_schedule(
    problem: schedule.Problem, answer: schedule.Answer, places: Places, title: str, path: Path
) -> None:
    """The pattern that delivers most packets, with each channel's links in one colour."""
    names = [str(name) for name in problem.names]
    busiest = max(
        answer.patterns, key=lambda p: p.repeat * len(p.paths), default=schedule.Pattern(0, ())
    )
    title = f"{title}; the busiest pattern, which lasts {busiest.repeat:,}"
    drawing = Drawing(title, places, [(names[a], names[b]) for a, b in problem.links])
    drawing.background()
    drawn: Counter[tuple[int, int]] = Counter()
    for rank, (channel, links) in enumerate(busiest.link_patterns().items()):
        for a, b in links:
            drawn[a, b] += 1
            drawing.arrow((names[a], names[b]), channel_colour(channel), bend=0.13 * drawn[a, b])
        if rank < _MAX_CHANNELS_IN_KEY:
            drawing.key(f"channel {channel}", channel_colour(channel))
    drawing.routers({names[each.nodes[-1]] for each in busiest.paths}, "destination")
    drawing.labels({name: name for name in names})
    drawing.save(path)
