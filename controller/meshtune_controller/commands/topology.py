"""`meshtune topology`: say what is in a mesh file, draw it, and save it as a scenario."""

import argparse
import json
from pathlib import Path

from meshtune_agent.core.channel import Channel
from meshtune_agent.errors import printable
from meshtune_controller.mesh_argument import add_mesh_arguments, read_arguments
from meshtune_controller.scenario import Scenario
from meshtune_controller.topology.graph import behind_a_gateway, radio_links, wifi_islands
from meshtune_controller.topology.output import (
    picture_path,
    refuse_to_overwrite,
    scenario_path,
    write_scenario,
)
from meshtune_controller.topology.wording import counted, some_of

_ISLANDS_SHOWN = 10


def configure(parser: argparse.ArgumentParser) -> None:
    add_mesh_arguments(parser)
    parser.add_argument("--draw", type=picture_path, metavar="FILE", help="as .png, .svg or .pdf")
    parser.add_argument("--save", type=scenario_path, metavar="FILE", help="as .json or .yaml")
    parser.add_argument("--json", action="store_true", help="print what was read, as JSON")


def run(args: argparse.Namespace) -> int:
    refuse_to_overwrite(args.mesh, args.save)
    mesh, notes, warnings, *_ = read_arguments(args, whole=True, needs_traffic=False)
    title = mesh.name or Path(args.mesh).name
    if args.save:
        write_scenario(args.save, mesh)
    if args.draw:
        from meshtune_controller.topology.drawing import draw_mesh  # matplotlib is slow to load

        draw_mesh(mesh, title, args.draw)
    if args.json:
        print(json.dumps(_as_json(mesh, notes) | {"warnings": warnings}))
    else:
        lines = [*(f"Warning: {each}" for each in warnings), *_as_text(mesh, title, notes)]
        print("\n".join(map(printable, lines)))
    return 0


def _as_json(mesh: Scenario, notes: list[str]) -> dict[str, object]:
    bands = {
        router.id: {Channel.of(n).band for radio in router.radio_channels or () for n in radio}
        for router in mesh.routers
    }
    wifi = [link.model_dump() | {"kind": "wifi"} for link in radio_links(mesh)]
    for link in wifi:
        if shared := bands[link["a"]] & bands[link["b"]]:
            link["bands"] = sorted(shared)
    return {
        "version": 1,
        "routers": [router.model_dump(exclude_none=True) for router in mesh.routers],
        "links": wifi + [cable.model_dump() | {"kind": "cable"} for cable in mesh.cables],
        "islands": wifi_islands(mesh),
        "flows": [flow.model_dump() for flow in mesh.flows],
        "notes": notes,
    }


def _as_text(mesh: Scenario, title: str, notes: list[str]) -> list[str]:
    links = radio_links(mesh)
    gateways = {router.id for router in mesh.routers if router.gateway}
    lines = [
        f"{title}: {counted(len(mesh.routers), 'router')} "
        f"with {counted(len(gateways), 'gateway')}; "
        f"{counted(len(links), 'Wi-Fi link')}, {counted(len(mesh.cables), 'cable')}, "
        f"{counted(len(mesh.flows), 'flow')}",
        "",
        "island  routers  links  gateways  members",
    ]
    names = {router.id: router.name or router.id for router in mesh.routers}
    islands = wifi_islands(mesh)
    for rank, island in enumerate(islands[:_ISLANDS_SHOWN], 1):
        members = set(island)
        lines.append(
            f"{rank:6}  {len(island):7}  {sum(link.a in members for link in links):5}  "
            f"{len(members & gateways):8}  {some_of(names[each] for each in island)}"
        )
    if rest := islands[_ISLANDS_SHOWN:]:
        lines.append(f"and {len(rest)} more, with {sum(map(len, rest))} routers in all")
    served = gateways.union(behind_a_gateway(mesh))
    if cut_off := [name for each, name in names.items() if each not in served]:
        lines += ["", f"With no way to a gateway: {some_of(cut_off)}"]
    if notes:
        lines += ["", "Left out or assumed:", *(f"- {note}" for note in notes)]
    return lines
