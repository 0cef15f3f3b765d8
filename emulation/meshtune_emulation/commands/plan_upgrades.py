"""`meshtune plan upgrades`."""

import argparse
import math
from pathlib import Path

from meshtune_controller.channel_plan import tuning_text
from meshtune_controller.commands.plan_terminal import reporting, shown_afterwards, table
from meshtune_controller.mesh_argument import bounded
from meshtune_controller.planners.costs import Costs, read_costs
from meshtune_controller.planners.labels import labels_by_id
from meshtune_controller.radio_plan import plan_radios
from meshtune_controller.scenario import Scenario
from meshtune_controller.topology.graph import places_of
from meshtune_controller.topology.output import refuse_to_overwrite, write_scenario
from meshtune_controller.topology.wording import counted
from meshtune_emulation.commands import plan_channels as shared
from meshtune_emulation.planning.offers import Upgrade
from meshtune_emulation.planning.reasons import radar_cost
from meshtune_emulation.planning.upgraded import relay_id
from meshtune_emulation.planning.upgrades import Advice, cost_of, plan_upgrades
from meshtune_emulation.workers import add_worker_arguments, workers_for

_BUDGET = 200
_COMPASS = (
    "east",
    "north-east",
    "north",
    "north-west",
    "west",
    "south-west",
    "south",
    "south-east",
)


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_shared_arguments(parser)
    add = parser.add_argument
    add("--budget", type=bounded(float, 0, 10**9), default=_BUDGET, help=f"(default {_BUDGET})")
    add("--costs", type=Path, metavar="FILE", help="prices, and what cannot be cabled or moved")
    add_worker_arguments(parser)


def run(args: argparse.Namespace) -> int:
    refuse_to_overwrite(args.costs, args.save)
    mesh, limits, warnings = shared.read_mesh_and_limits(args)
    costs = read_costs(args.costs, mesh) if args.costs else Costs()
    with workers_for(args) as workers, reporting() as report:
        advice = plan_upgrades(mesh, limits, costs, args.budget, args.seed, report, workers)
    before, after = advice.before, advice.after
    warnings += shared.warn_of(after.after)
    answer = {
        "chosen": [_as_json(mesh, upgrade) for upgrade in advice.chosen],
        "cost": cost_of(advice.chosen),
        "ranked": [
            _as_json(mesh, upgrade)
            | {"typical_gain": round(typical, 3), "worst_gain": round(worst, 3)}
            for upgrade, typical, worst in advice.ranked
        ],
        "today": shared.speeds_json(before.before),
        "before": shared.speeds_json(before.after),
        "after": shared.speeds_json(after.after),
        "warnings": warnings,
    }
    lines = _as_text(mesh, advice, args.budget)
    with shown_afterwards(args.json, answer, lines):
        if args.save:
            write_scenario(args.save, after.mesh)
        if args.draw:
            from meshtune_emulation.planning.picture import draw_plan  # slow to load

            ringed = [
                router
                for each in advice.chosen
                for router in ([relay_id(mesh, each)] if each.kind == "relay" else each.routers)
            ]
            draw_plan(after, before.after, lines[0], args.draw, ringed)
    return 0


def _as_json(mesh: Scenario, upgrade: Upgrade) -> dict[str, object]:
    details = {"mbps": upgrade.mbps, **dict(zip("xy", upgrade.place or (), strict=False))}
    return {
        "kind": upgrade.kind,
        "routers": upgrade.routers,
        "cost": upgrade.cost,
        "what": _described(mesh, upgrade),
        **{key: value for key, value in details.items() if value is not None},
    }


def _as_text(mesh: Scenario, advice: Advice, budget: float) -> list[str]:
    today, tuned, after = advice.before.before, advice.before.after, advice.after.after
    columns = {"today": today, "best channels": tuned} | (
        {"upgraded": after} if advice.chosen else {}
    )
    lines = [_verdict(advice, budget), *shared.losers(mesh, tuned, after), *shared.unheard(mesh)]
    if advice.chosen:
        rows = [(_described(mesh, each), f"{each.cost:.10g}") for each in advice.chosen]
        lines += table(("buy", "cost"), rows)
    if advice.ranked:
        gains = [
            (_described(mesh, each), f"{each.cost:.10g}", _share(typical), _share(worst))
            for each, typical, worst in advice.ranked
        ]
        lines += table(("each alone", "cost", "typical home", "worst home"), gains)
    lines += shared.homes_table(mesh, tuple(columns), *columns.values())
    if advice.chosen:
        labels, was, planned = (
            labels_by_id(advice.after.mesh),
            _channels(mesh),
            _channels(advice.after.mesh),
        )
        moved = [
            (labels[r], was.get(r, ""), new) for r, new in planned.items() if new != was.get(r)
        ]
        if moved:
            lines += table(("router", "channels today", "planned"), moved, most=len(moved))
        lines += radar_cost(advice.after)
    return lines


def _verdict(advice: Advice, budget: float) -> str:
    before, after = advice.before.after, advice.after.after
    if advice.chosen:
        spend = f"Spend {cost_of(advice.chosen):.10g} of {budget:.10g}."
        ceiling = ", all that is wanted" * after.are_enough
        return f"{spend} In the simulator {shared.typical_change(before, after)}{ceiling}."
    if before.are_enough:
        return "Buy nothing: once tuned, every home gets what it wants (--mbps asks for more)."
    if not advice.offered:
        return f"Nothing is on offer for {budget:.10g}."
    return f"Buy nothing: of {counted(advice.offered, 'upgrade')}, none pays in the simulator."


def _share(gain: float) -> str:
    """A home that got nothing before has no gain in per cent."""
    return f"{gain:+.0%}" if gain < 100 else "connected"


def _channels(mesh: Scenario) -> dict[str, str]:
    return {
        router: ", ".join(tuning_text(radio.channel) for radio in sorted(radios))
        for router, radios in plan_radios(mesh).items()
    }


def _described(mesh: Scenario, upgrade: Upgrade) -> str:
    names = " and ".join(labels_by_id(mesh)[router] for router in upgrade.routers)
    first = next(router for router in mesh.routers if router.id == upgrade.routers[0])
    if upgrade.kind == "uplink":
        return (
            f"a {'faster' if first.gateway else 'further'} uplink at {names}, {upgrade.mbps:g} Mb/s"
        )
    if upgrade.kind == "move" and upgrade.place and (was := places_of(mesh)[first.id]):
        east_m, north_m = upgrade.place[0] - was[0], upgrade.place[1] - was[1]
        way = _COMPASS[round(math.atan2(north_m, east_m) / (math.pi / 4)) % 8]
        return f"move {names} {math.hypot(east_m, north_m):.0f} m {way}"
    words = {
        "cable": "a cable between",
        "radio": "a further radio on",
        "relay": "a relay halfway between",
    }
    return f"{words[upgrade.kind]} {names}"
