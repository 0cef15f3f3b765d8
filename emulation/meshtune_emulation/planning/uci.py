"""A channel plan as commands to paste into each router's shell."""

from meshtune_agent.core.channel import Channel
from meshtune_controller.channel_plan import Standard, standard_on
from meshtune_controller.planners.labels import labels_by_id
from meshtune_controller.scenario import Scenario
from meshtune_controller.topology.graph import joined_pairs
from meshtune_emulation.planning.channels import Tuned

_HTMODES: dict[Standard, str] = {"a": "NOHT", "n": "HT{}", "ac": "VHT{}", "ax": "HE{}"}
# 2.4 and 6 GHz share their channels' numbers. Configs from before OpenWrt 21.02 name no band.
_FIND = (
    """on() { for r in $(uci show wireless | sed -n "s/\\.channel='$2'$//p"); do""",
    """  uci show wireless | grep "^$r\\.band=" | grep -qv "$1" || echo "$r"; done | grep .; }""",
)


def uci_commands(tuned: Tuned) -> dict[str, list[str]]:
    """By router id, the furthest from a gateway first, since a change cuts off those behind it.

    A scenario does not know what UCI calls a radio, so each is found by its band and channel.
    If one of a router's radios is not found, none of them changes.
    """
    mesh, hops = tuned.mesh, _hops(tuned)
    commands = {}
    for router in sorted(mesh.routers, key=lambda router: -hops.get(router.id, 0)):
        moves = {n: move for (owner, n), move in tuned.changes.items() if owner == router.id}
        if not moves:
            continue
        found = [
            f"radio{n}=$(on {was.band}g {was.primary} || on {was.band}g auto)"
            for n, (was, _) in moves.items()
        ]
        names = (f'"${{radio{n}:?none is on channel {was}}}"' for n, (was, _) in moves.items())
        steps = [f": {' '.join(names)}"]
        for n, (was, new) in moves.items():
            steps.append(f'uci set "$radio{n}.channel={new.primary}"')
            if new.width_mhz != was.width_mhz:
                steps.append(f'uci set "$radio{n}.htmode={_htmode(mesh, new)}"')
        lines = [*_FIND, *found, *(f"{step} &&" for step in steps)]
        commands[router.id] = [*lines, "uci commit wireless && wifi reload"]
    return commands


def as_script(tuned: Tuned) -> list[str]:
    labels = labels_by_id(tuned.mesh)
    lines = [
        "# Keep to this order: a router may be out of reach until those after it have changed."
    ]
    for router, commands in uci_commands(tuned).items():
        lines += ["", f"# On {labels[router]}:", *commands]
    return lines


def _htmode(mesh: Scenario, channel: Channel) -> str:
    return _HTMODES[standard_on(mesh.standard, channel)].format(channel.width_mhz)


def _hops(tuned: Tuned) -> dict[str, int]:
    """Along the links that carry traffic today, and beyond those along any."""
    hops = {router.id: 0 for router in tuned.mesh.routers if router.gateway}
    in_use = [(a, b) for a, b, _ in tuned.before.links]
    for pairs in (in_use, joined_pairs(tuned.mesh)):
        both_ways = [*pairs, *((b, a) for a, b in pairs)]
        while further := {b: hops[a] + 1 for a, b in both_ways if a in hops and b not in hops}:
            hops |= further
    return hops
