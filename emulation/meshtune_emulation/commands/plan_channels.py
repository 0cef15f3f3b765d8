"""`meshtune plan channels`."""

import argparse
import math
import sys
from collections import defaultdict

from meshtune_agent.errors import InputError
from meshtune_agent.telemetry.schema import Status
from meshtune_controller import channel_plan
from meshtune_controller.channel_plan import tuning_text
from meshtune_controller.commands.plan_terminal import (
    add_output_arguments,
    reporting,
    shown_afterwards,
    table,
)
from meshtune_controller.mesh_argument import add_mesh_arguments, is_live, read_arguments, reported
from meshtune_controller.planners.labels import labels_by_id
from meshtune_controller.radio_plan import plan_radios
from meshtune_controller.scenario import GATEWAY, Scenario
from meshtune_controller.scenario_notes import UNHEARD
from meshtune_controller.topology.edits import find_router
from meshtune_controller.topology.output import refuse_to_overwrite, write_scenario
from meshtune_controller.topology.wording import counted, some_of
from meshtune_emulation.metrics import NOTHING_ARRIVES
from meshtune_emulation.planning import uci
from meshtune_emulation.planning.channels import LEAST_GAIN, Tuned, pays, plan_channels
from meshtune_emulation.planning.radios import Limits, RadioName
from meshtune_emulation.planning.reasons import radar_cost, reasons
from meshtune_emulation.planning.trial import Speeds


def configure(parser: argparse.ArgumentParser) -> None:
    add_shared_arguments(parser)
    parser.add_argument("--uci", action="store_true", help="print the commands to do it by hand")


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    add_mesh_arguments(parser, planning=True, busy_homes=True)
    add_output_arguments(parser)
    add = parser.add_argument
    add(
        "--pin",
        action="append",
        default=[],
        metavar="ROUTER[:RADIO]",
        help="leave its radios where they are, or one, counted from 0; repeat for each",
    )
    add(
        "--ban",
        action="extend",
        type=_subchannels,
        default=[],
        metavar="CHANNELS",
        help="keep off these, such as 149, 120,124 or 100/80",
    )
    add("--no-dfs", action="store_true", help="keep off the channels that are shared with radar")


def run(args: argparse.Namespace) -> int:
    mesh, limits, warnings = read_mesh_and_limits(args)
    with reporting() as report:
        tuned = plan_channels(mesh, limits, args.seed, report)
    warnings += warn_of(tuned.after)
    answer = as_json(mesh, limits, tuned, tuned.before) | {"warnings": warnings}
    lines = _as_text(mesh, limits, tuned)
    title = lines[0]
    if args.uci:
        answer["uci"] = uci.uci_commands(tuned)
        lines = [f"# {line}" for line in (title, *radar_cost(tuned), *unheard(mesh))]
        lines += uci.as_script(tuned) if tuned.changes else []
    with shown_afterwards(args.json, answer, lines):
        if args.save:
            write_scenario(args.save, tuned.mesh)
        if args.draw:
            from meshtune_emulation.planning.picture import draw_plan  # slow to load

            draw_plan(tuned, tuned.before, title, args.draw)
    return 0


def read_mesh_and_limits(args: argparse.Namespace) -> tuple[Scenario, Limits, list[str]]:
    """With the warnings, which have been shown."""
    refuse_to_overwrite(args.mesh, args.save)
    reading = read_arguments(args)
    mesh = reading.mesh
    if reading.source != "scenario":
        mesh = mesh.model_copy(update={"listened": False})
        if mesh.standard == "a":
            reading.notes.append("took the radios for 802.11a (--standard, --dual-band)")
    if mesh.events or mesh.daily:
        reading.notes.append(
            "planned for the busiest hour, without the events; "
            "a network that comes and goes counts for its share of the time"
        )
    reported(reading._replace(notes=[note for note in reading.notes if note != UNHEARD]))
    pinned, banned = _agents_limits(args.mesh, mesh) if is_live(args.mesh) else (set(), set())
    pinned.update(name for word in args.pin for name in _pinned(mesh, word))
    limits = Limits(frozenset(pinned), frozenset(banned.union(args.ban)), not args.no_dfs)
    return mesh, limits, reading.warnings + [UNHEARD] * _is_unheard(mesh)


def warn_of(speeds: Speeds) -> list[str]:
    if speeds.mbps:
        return []
    print(f"warning: {NOTHING_ARRIVES}", file=sys.stderr)
    return [NOTHING_ARRIVES]


def unheard(mesh: Scenario) -> list[str]:
    return [f"{UNHEARD[0].upper()}{UNHEARD[1:]}."] * _is_unheard(mesh)


def typical_change(before: Speeds, after: Speeds) -> str:
    digits = int(before.typical_mbps < 20)
    was, new = (f"{each.typical_mbps:.{digits}f}" for each in (before, after))
    return f"the typical home goes from {was} to {new} Mb/s"


def losers(mesh: Scenario, before: Speeds, after: Speeds) -> list[str]:
    labels = labels_by_id(mesh)
    homes = [labels[h] for h, mbps in before.homes.items() if after.homes.get(h, 0) < 0.9 * mbps]
    return [f"Slower by more than a tenth: {some_of(homes)}."] * bool(homes)


def as_json(mesh: Scenario, limits: Limits, tuned: Tuned, before: Speeds) -> dict[str, object]:
    why = reasons(mesh, limits, tuned)
    changes = [
        {"router": router, "radio": number, "from": tuning_text(was), "to": tuning_text(new)}
        | {"why": why[router, number]}
        for (router, number), (was, new) in tuned.changes.items()
    ]
    figures = {"before": speeds_json(before), "after": speeds_json(tuned.after)}
    return {"changes": changes, **figures, "dfs": bool(radar_cost(tuned))}


def speeds_json(speeds: Speeds) -> dict[str, object]:
    return {
        "mbps": round(speeds.mbps, 2),
        "typical_mbps": round(speeds.typical_mbps, 2),
        "worst_mbps": round(speeds.worst_mbps, 2),
        "homes": {home: round(mbps, 2) for home, mbps in speeds.homes.items()},
    }


def homes_table(mesh: Scenario, headings: tuple[str, ...], *columns: Speeds) -> list[str]:
    """The slowest first."""
    labels, first = labels_by_id(mesh), columns[0]
    rows = [
        (
            labels[home],
            *(f"{each.homes.get(home, 0):.1f}" for each in columns),
            f"{first.wanted[home]:g}",
        )
        for home in sorted(first.homes, key=first.homes.__getitem__)
    ]
    rows.insert(0, ("typical", *(f"{each.typical_mbps:.1f}" for each in columns), ""))
    rows.insert(0, ("in all", *(f"{each.mbps:.1f}" for each in columns), ""))
    return table(("Mb/s", *headings, "wanted"), rows)


def changes_table(mesh: Scenario, limits: Limits, tuned: Tuned) -> list[str]:
    labels, why = labels_by_id(mesh), reasons(mesh, limits, tuned)
    rows = [
        (labels[router], number, tuning_text(was), tuning_text(new))
        for (router, number), (was, new) in tuned.changes.items()
    ]
    lines = [*table(("router", "radio", "from", "to"), rows, most=len(rows)), ""]
    movers = defaultdict(list)
    for name, (_, new) in tuned.changes.items():
        movers[new, why[name]].append(labels[name[0]])
    for (new, reason), routers in movers.items():
        lines.append(f"To {tuning_text(new)} ({some_of(dict.fromkeys(routers))}): {reason}.")
    return lines + radar_cost(tuned)


def _as_text(mesh: Scenario, limits: Limits, tuned: Tuned) -> list[str]:
    before, after = tuned.before, tuned.after
    if not tuned.changes:
        cause = f"no other channels that were tried add {LEAST_GAIN:.1%} in the simulator"
        if before.are_enough:
            cause = "in the simulator every home gets what it wants already (--mbps asks for more)"
        elif before.mbps >= 0.98 * _uplinks_mbps(mesh):
            cause = "the internet line is full, so the Wi-Fi is not the limit (plan upgrades)"
        return [f"Nothing pays: {cause}.", *unheard(mesh), *homes_table(mesh, ("today",), before)]
    outcome = typical_change(before, after)
    if not pays(after, before) and abs(after.mbps - before.mbps) <= LEAST_GAIN * before.mbps:
        outcome = "the mesh then carries as much as it does today"
    return [
        f"Retune {counted(len(tuned.changes), 'radio')}. In the simulator {outcome}.",
        *losers(mesh, before, after),
        *unheard(mesh),
        *changes_table(mesh, limits, tuned),
        *homes_table(mesh, ("today", "planned"), before, after),
    ]


def _uplinks_mbps(mesh: Scenario) -> float:
    """In the directions that the traffic takes. What stays in the mesh is not held to them."""
    gateways = [router for router in mesh.routers if router.gateway]
    down = sum(each.uplink_mbps for each in gateways)
    up = sum(each.uplink_up_mbps or each.uplink_mbps for each in gateways)
    ways = {(flow.source == GATEWAY, flow.target == GATEWAY) for flow in mesh.flows}
    return sum(down if is_down else up if is_up else math.inf for is_down, is_up in ways)


def _is_unheard(mesh: Scenario) -> bool:
    return mesh.listened is False


def _agents_limits(source: str, mesh: Scenario) -> tuple[set[RadioName], set[int]]:
    """The pins and bans that `meshtune command` has set in a running mesh."""
    from meshtune_controller.monitor.client import Controller  # slow to load

    routers = Controller(None if source == "live" else source).get("status")["routers"]
    statuses, plans = list(map(Status.model_validate, routers)), plan_radios(mesh)
    pinned = {
        (status.router, plan.number)
        for status in statuses
        for radio in status.radios
        for plan in plans.get(status.router, ())
        if radio.pinned and plan.channel.band == radio.tuned.band
    }
    return pinned, {subchannel for status in statuses for subchannel in status.banned}


def _pinned(mesh: Scenario, word: str) -> list[RadioName]:
    """A router's own name may end in a colon and a number, as a MAC address does."""
    name, _, number = word.rpartition(":")
    is_a_name = any(word in (router.id, router.name) for router in mesh.routers)
    if is_a_name or not (name and number.isdecimal() and len(number) < 4):
        name, number = word, ""
    router = find_router(mesh, name)
    radios = range(next(each.radio_count for each in mesh.routers if each.id == router))
    if number and int(number) not in radios:
        raise InputError(f"--pin {word}: it has {counted(len(radios), 'radio')}; the first is 0")
    return [(router, each) for each in ([int(number)] if number else radios)]


def _subchannels(text: str) -> list[int]:
    try:
        channels = [channel_plan.parse_tuning(word) for word in text.split(",")]
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r} {error}") from None
    return [subchannel for channel in channels for subchannel in channel.subchannels]
