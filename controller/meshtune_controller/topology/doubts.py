"""What can hardly be true of a working mesh, and so suggests a misread file or a slip."""

from collections import Counter

from meshtune_controller.scenario import GATEWAY, Scenario
from meshtune_controller.topology.graph import islands, joined_pairs, radio_pairs
from meshtune_controller.topology.wording import counted, some_of

# A wired segment or a VPN server has this many. The busiest radios of nine city maps have 13.
_MOST_NEIGHBOURS = 40


def about_links(mesh: Scenario, *, is_map: bool) -> list[str]:
    """Of all that a map or a list of sites holds, before an island is picked."""
    links = radio_pairs(mesh)
    if not links and len(mesh.routers) > 1:
        cause = "" if is_map else ": are the positions and their units right?"
        return [f"no two of the {len(mesh.routers):,} routers have a Wi-Fi link{cause}"]
    names = [router.name or router.id for router in mesh.routers]
    degrees = Counter(end for link in links for end in link)
    if is_map and (hubs := [names[each] for each, n in degrees.items() if n > _MOST_NEIGHBOURS]):
        return [
            f"these have over {_MOST_NEIGHBOURS} Wi-Fi neighbours, so cables or tunnels "
            f"were probably taken for Wi-Fi: {some_of(hubs)}"
        ]
    return []


def most_left_out(sites: Scenario, kept: Scenario) -> list[str]:
    if 2 * len(kept.routers) >= len(sites.routers):
        return []
    return [
        f"only {len(kept.routers):,} of {len(sites.routers):,} sites are in range of each other: "
        "the rest are left out (--island)"
    ]


def most_cut_off(mesh: Scenario) -> list[str]:
    gateways = {router.id for router in mesh.routers if router.gateway}
    parts = islands((router.id for router in mesh.routers), joined_pairs(mesh))
    cut_off = sum(len(part) for part in parts if gateways.isdisjoint(part))
    if not gateways or 2 * cut_off <= len(mesh.routers):
        return []
    return [
        f"{cut_off:,} of {len(mesh.routers):,} routers have no way to a gateway: "
        "links or gateways are probably missing (--gateway)"
    ]


def about_traffic(mesh: Scenario) -> list[str]:
    gateways = {router.id for router in mesh.routers if router.gateway}
    flows = [flow for flow in mesh.flows if flow.mbps]
    exits = gateways | {GATEWAY}
    if all(GATEWAY in (f.source, f.target) and {f.source, f.target} <= exits for f in flows):
        is_all = len(gateways) == len(mesh.routers)
        cause = (
            "every router is a gateway (--island, --gateway)" if is_all else "see --flows, --mbps"
        )
        return [f"no traffic crosses this mesh, so its figures say nothing: {cause}"]
    # Without measured links, routers beyond reliable range may still get something through.
    if not mesh.links:
        return []
    ids = [router.id for router in mesh.routers]
    parts = islands([*ids, GATEWAY], joined_pairs(mesh) + [(each, GATEWAY) for each in gateways])
    part_of = {member: number for number, part in enumerate(parts) for member in part}
    if lost := [
        f"{f.source} to {f.target}" for f in flows if part_of[f.source] != part_of[f.target]
    ]:
        return [f"no path exists for {counted(len(lost), 'flow')}: {some_of(lost)}"]
    return []
