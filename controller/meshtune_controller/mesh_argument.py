"""The one way in which commands take a mesh: a file, a generator or a built-in name."""

import argparse
import re
import sys
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import NamedTuple, TypeVar, get_args

from meshtune_agent.errors import InputError, printable
from meshtune_controller import channel_plan, countries, generators
from meshtune_controller.scenario import (
    DEFAULT_CHANNELS,
    GATEWAY,
    MAX_RADIOS,
    MAX_ROUTERS,
    BaseRouting,
    Flow,
    Scenario,
)
from meshtune_controller.scenario_file import read_scenario
from meshtune_controller.scenario_notes import oddities
from meshtune_controller.topology import doubts, edits
from meshtune_controller.topology.files import Source, read_mesh
from meshtune_controller.topology.graph import behind_a_gateway
from meshtune_controller.topology.wording import counted

_N = TypeVar("_N", int, float)
_GENERATOR = re.compile(r"(random|grid|hexagonal|hex|line):(.*)")
_LIVE = re.compile(r"live|https?://.*")
# What the planners take each site to need, where nothing says.
PLANNED_MBPS = 1.0
# What a home downloads when it tests its speed, where nothing says.
BUSY_MBPS = 100.0
_EXAMPLES = "random:50, grid:4x3, hexagonal:19 or line:5"


class Reading(NamedTuple):
    mesh: Scenario
    # What was left out or assumed.
    notes: list[str]
    # Why the mesh is unlikely to be the one that was meant.
    warnings: list[str]
    source: Source
    # Whether neither the mesh nor the options gave the rates of its flows.
    assumes_rates: bool


def add_mesh_arguments(
    parser: argparse.ArgumentParser,
    *,
    optional: bool = False,
    radio_options: bool = True,
    planning: bool = False,
    busy_homes: bool = False,
) -> None:
    """Without `radio_options`, --radios and --channels are left for the command to define.

    For `planning`, a mesh with no traffic of its own gets the same from every router. With
    `busy_homes` too, that is a TCP download to each router behind a gateway.
    """
    default_mbps = PLANNED_MBPS if planning else generators.DEFAULT_MBPS
    default_mbps = BUSY_MBPS if busy_homes else default_mbps
    parser.add_argument(
        "mesh",
        nargs="?" if optional else None,
        help=f"a file: a scenario, a map, a routing daemon's dump or a list of sites; "
        f"a generator such as {_EXAMPLES}; "
        f"a built-in scenario ({', '.join(builtin_names()) or 'none installed'}); "
        "or the running mesh, as `live` or its controller's URL",
    )
    add = parser.add_argument_group("the mesh").add_argument
    add("--seed", type=int, default=1, metavar="N", help="seed of all random choices (default 1)")
    add(
        "--island",
        metavar="N|ROUTER|all",
        help="keep one Wi-Fi island: the Nth largest, or the one with this router",
    )
    add(
        "--gateway",
        action="append",
        default=[],
        metavar="ROUTER",
        help="the gateways, by id or name, in place of the mesh's own; repeat for each",
    )
    routers = bounded(int, 0, MAX_ROUTERS)
    add("--gateways", type=routers, metavar="N", help="number of gateways of a generated mesh")
    add("--spacing", type=bounded(float, 1, 10_000), metavar="M", help="metres between its routers")
    add("--flows", type=routers, metavar="N", help="replace the traffic by N random flows")
    add(
        "--mbps",
        type=bounded(float, 0, 100_000),
        help=f"rate of each flow (default {default_mbps:g})",
    )
    add("--downloads", action="store_true", help="flows run from the gateways, not to them")
    parser.set_defaults(radio_count=None, channel_list=None, default_mbps=default_mbps)
    parser.set_defaults(planning=planning, busy_homes=busy_homes)
    if radio_options:
        radios = bounded(int, 1, MAX_RADIOS)
        add("--radios", dest="radio_count", type=radios, metavar="N", help="radios per router")
        add(
            "--channels",
            dest="channel_list",
            type=_channels,
            metavar="N|LIST",
            help="how many channels, or a list such as 36,44,149 whose first is the anchor",
        )
    add("--standard", choices=channel_plan.WIDEST_MHZ, help="of 802.11, for all radios")
    add(
        "--width",
        dest="width_mhz",
        type=int,
        choices=(20, 40, 80, 160),
        help="MHz above 2.4 GHz (default with --standard ac or ax: 80)",
    )
    add("--dual-band", action="store_true", help="one radio in 2.4 GHz and one in 5 GHz")
    add("--base-routing", choices=get_args(BaseRouting), help="what the mesh routes over today")
    add("--country", type=_country, metavar="CODE", help="whose channels and power apply, as DE")


def load_mesh(args: argparse.Namespace) -> Scenario:
    """The mesh that `args` describe. Warnings and notes go to standard error."""
    return reported(read_arguments(args)).mesh


def reported(reading: Reading) -> Reading:
    for label, lines in (("warning", reading.warnings), ("note", reading.notes)):
        for line in lines:
            print(f"{label}: {printable(line)}", file=sys.stderr)
    return reading


def mesh_with_notes(args: argparse.Namespace) -> tuple[Scenario, list[str]]:
    return read_arguments(args)[:2]


def read_arguments(
    args: argparse.Namespace,
    *,
    whole: bool = False,
    needs_traffic: bool = True,
    needs_gateway: bool = True,
) -> Reading:
    """Unless --island says, a map or a list of sites is cut to one island, or left `whole`."""
    notes: list[str] = []
    mesh, source = _source(args, notes)
    is_imported = source != "scenario"
    # A plan for a list of sites leaves none out.
    serves_all = args.planning and source == "sites"
    is_made_up = args.flows is not None or bool(
        _GENERATOR.fullmatch(args.mesh) or ((is_imported or args.busy_homes) and not mesh.flows)
    )
    if not is_imported:
        notes += oddities(mesh)
    all_read = mesh
    mesh = _chosen_part(mesh, args, notes, whole=whole or serves_all or not is_imported)
    if args.gateway:
        mesh = edits.with_gateways(mesh, args.gateway, notes)
    if is_imported and needs_gateway:
        mesh = edits.with_some_gateway(mesh, notes, on_each_island=serves_all)
    # Each of these would follow from the one before, so only the first is said.
    warnings = doubts.about_links(all_read, is_map=source == "map") if is_imported else []
    if source == "sites" and not (args.island or args.gateway):
        warnings = warnings or doubts.most_left_out(all_read, mesh)
    if source == "map" and needs_gateway and not args.gateway:
        warnings = warnings or doubts.most_cut_off(all_read)
    if (is_imported or mesh.links) and needs_gateway:
        warnings = warnings or doubts.most_cut_off(mesh)
    mesh = generators.with_hardware(mesh, args.standard, args.width_mhz, dual_band=args.dual_band)
    mesh = edits.with_radios(mesh, args.radio_count, args.channel_list)
    given = {"base_routing": args.base_routing, "country": args.country}
    mesh = mesh.model_copy(update={key: value for key, value in given.items() if value})
    if is_made_up:
        mesh = _with_made_up_traffic(mesh, args, source, notes)
    else:
        mesh = edits.with_flow_settings(mesh, args.mbps, args.downloads)
    if needs_traffic:
        warnings += doubts.about_traffic(mesh)
    return Reading(mesh, notes, warnings, source, is_made_up and args.mbps is None)


def is_live(text: str) -> bool:
    """Whether `text` names the running mesh: as `live`, or by its controller's URL."""
    return bool(_LIVE.fullmatch(text)) and not Path(text).is_file()


def builtin_names() -> list[str]:
    folder = resources.files("meshtune_controller") / "builtin"
    names = (entry.name for entry in folder.iterdir()) if folder.is_dir() else ()
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def bounded(kind: type[_N], low: float, high: float) -> Callable[[str], _N]:
    """An argparse type: a number from `low` to `high`."""

    def parse(text: str) -> _N:
        try:
            if low <= (value := kind(text)) <= high:
                return value
        except ValueError:
            pass
        noun = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"{text!r} is not {noun} from {low:,} to {high:,}")

    return parse


def _channels(text: str) -> tuple[int, ...]:
    if "," not in text:
        return DEFAULT_CHANNELS[: bounded(int, 1, len(DEFAULT_CHANNELS))(text)]
    return tuple(bounded(int, 1, 233)(word) for word in text.split(",") if word.strip())


def _country(text: str) -> str:
    try:
        return countries.checked(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _source(args: argparse.Namespace, notes: list[str]) -> tuple[Scenario, Source]:
    if args.mesh is None:
        raise InputError(f"name a mesh: a file, or a generator such as {_EXAMPLES}")
    if spec := _GENERATOR.fullmatch(args.mesh):
        return _generate(spec[1], spec[2], args), "scenario"
    if args.gateways is not None or args.spacing is not None:
        raise InputError("--gateways and --spacing are for generators; name one with --gateway")
    path = Path(args.mesh)
    if is_live(args.mesh):
        from meshtune_controller.live_mesh import live_snapshot  # slow to load

        return live_snapshot(args.mesh, notes).scenario(), "scenario"
    if args.mesh in builtin_names() and not path.is_file():
        entry = resources.files("meshtune_controller") / "builtin" / f"{args.mesh}.toml"
        with resources.as_file(entry) as builtin:
            return read_scenario(builtin), "scenario"
    if re.fullmatch(r"[\w:-]{1,64}", args.mesh) and not path.exists():
        raise InputError(
            f"{args.mesh}: not a file, a generator ({_EXAMPLES}) "
            f"or a built-in scenario ({', '.join(builtin_names())})"
        )
    return read_mesh(path, notes)


def _chosen_part(
    mesh: Scenario, args: argparse.Namespace, notes: list[str], *, whole: bool
) -> Scenario:
    island = args.island or ("all" if whole else "1")
    if args.gateway and not args.island and not whole:
        # The island that the user means is the one that holds their gateways.
        island = edits.island_holding(mesh, args.gateway)
    return mesh if island == "all" else edits.only_island(mesh, island, notes)


def _generate(kind: str, size: str, args: argparse.Namespace) -> Scenario:
    name = f"{kind}:{size}"
    sides = re.fullmatch(r"([0-9]{1,9})(?:[x×]([0-9]{1,9}))?", size)
    if not sides or (sides[2] and kind != "grid"):
        raise InputError(f"{printable(name)}: write a generator like {_EXAMPLES}")
    first = int(sides[1])
    if kind == "random":
        side_m = args.spacing and args.spacing * first**0.5
        return generators.random_mesh(first, seed=args.seed, gateways=args.gateways, side_m=side_m)
    if kind.startswith("hex"):
        points = generators.hexagonal_points(first)
    else:
        points = generators.grid_points(first, 1 if kind == "line" else int(sides[2] or first))
    spacing_m = args.spacing or generators.LATTICE_SPACING_M
    return generators.lattice_mesh(name, points, spacing_m=spacing_m, gateways=args.gateways)


def _with_made_up_traffic(
    mesh: Scenario, args: argparse.Namespace, source: Source, notes: list[str]
) -> Scenario:
    is_generated = bool(_GENERATOR.fullmatch(args.mesh))
    mbps = args.default_mbps if args.mbps is None else args.mbps
    if args.busy_homes and args.flows is None:
        notes.append(f"no demands are given: every home downloads up to {mbps:g} Mb/s (--mbps)")
        homes = behind_a_gateway(mesh) or [router.id for router in mesh.routers if router.gateway]
        flows = tuple(Flow(source=GATEWAY, target=home, mbps=mbps, tcp=True) for home in homes)
        return mesh.model_copy(update={"flows": flows})
    if args.planning and args.flows is None:
        notes.append(
            f"no demands are given: took {mbps:g} Mb/s for every router (--mbps, --downloads)"
        )
        return generators.with_flow_at_each(
            mesh, [r.id for r in mesh.routers], mbps, args.downloads
        )
    # Where the gateways are still to be planned, any router will have a way to one.
    is_unplanned = args.planning and not any(router.gateway for router in mesh.routers)
    mesh = generators.with_flows(
        mesh,
        seed=args.seed,
        flows=args.flows,
        mbps=mbps,
        downloads=args.downloads,
        among=None
        if is_unplanned or (is_generated and not args.island)
        else behind_a_gateway(mesh),
    )
    if source != "scenario" and args.flows is None:
        notes.append(
            f"the file has no traffic: made up {counted(len(mesh.flows), 'flow')} of {mbps:g} Mb/s "
            "(--flows, --mbps, --downloads, --seed)"
        )
    return mesh
