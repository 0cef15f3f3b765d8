"""Why a plan moves radios, in a sentence for each group that moves alike."""

from collections import defaultdict

import numpy as np

from meshtune_controller import propagation
from meshtune_controller.channel_plan import tuning_text
from meshtune_controller.planners.labels import labels_by_id
from meshtune_controller.radio_plan import plan_radios
from meshtune_controller.scenario import Scenario
from meshtune_controller.topology.wording import counted, some_of
from meshtune_emulation.planning.channels import Tuned
from meshtune_emulation.planning.clients import foreign_shares
from meshtune_emulation.planning.radios import Limits, Plans, RadioName, Radios, radar_check_s
from meshtune_emulation.planning.trial import at_its_busiest

_NOTICEABLE = 0.03


def reasons(mesh: Scenario, limits: Limits, tuned: Tuned) -> dict[RadioName, str]:
    radios = Radios(at_its_busiest(mesh), limits)
    plans = np.array([radios.today, radios.today])
    for name, (_, new) in tuned.changes.items():
        plans[1, radios.names.index(name)] = radios.index[new]
    has_peer = radios.signal_dbm(plans).max(axis=2) >= propagation.HEARD_DBM
    groups = defaultdict(list)
    for radio in np.flatnonzero(plans[0] != plans[1]).tolist():
        groups[(*plans[:, radio], *has_peer[:, radio], radios.for_clients[radio])].append(radio)
    found: dict[RadioName, str] = {}
    for group in groups.values():
        reason = _reason(radios, plans, group, *has_peer[:, group[0]])
        found |= {radios.names[radio]: reason for radio in group}
    return found


def _reason(radios: Radios, plans: Plans, group: list[int], had_peer: bool, has_peer: bool) -> str:
    """`plans` are today's and the new one."""
    move = plans[:, group[0]]
    was, new = (radios.channels[each] for each in move)
    causes = [f"{tuning_text(was)} is ruled out"] * (not radios.allowed[group, move[0]].all())
    for_clients = radios.for_clients[group[0]]
    if not (has_peer or for_clients):
        if had_peer:
            causes.append("it leaves its peers, so that its traffic takes a better way")
        return "; ".join(causes) or "it has no peer, and makes room for the radios that have"
    if not (had_peer or for_clients):
        return "; ".join([*causes, "it has no peer now, and gains a link there"])
    here, there = foreign_shares(radios)[radios.router[group]][:, move].max(axis=0)
    if here - there >= _NOTICEABLE:
        causes.append(f"other networks take {there:.0%} of the air there, and {here:.0%} now")
    heard = radios.in_earshot[group] & (np.arange(plans.shape[1]) != np.c_[group])
    rivals_today, rivals = (heard & radios.overlaps[move[:, None], plans][:, None]).sum(2).max(1)
    if rivals < rivals_today:
        others = counted(int(rivals), "other radio") if rivals else "no other radio"
        causes.append(f"it shares the air with {others} of ours there, and {rivals_today} now")
    if new.width_mhz > was.width_mhz:
        causes.append("it is wider")
    if causes:
        return "; ".join(causes)
    if new.width_mhz < was.width_mhz:
        return "a narrower channel " + "reaches further, and " * (not for_clients) + "leaves room"
    if new.overlaps(was) and here:
        return "fewer frames collide with other networks' on this primary"
    return "fewer frames collide there, or it makes room for other radios"


def radar_cost(tuned: Tuned) -> list[str]:
    """What it costs that radios go to channels which are shared with radar."""
    mesh = tuned.mesh
    labels = labels_by_id(mesh)
    checks_s = {
        (router, radio.number): radar_check_s(mesh, radio.channel.at(width_mhz))
        for router, radios in plan_radios(mesh).items()
        for radio in radios
        if (router, radio.number) in tuned.changes
        for width_mhz in [max(radio.channel.width_mhz, radio.access_point_mhz)]
    }
    checking = {labels[router]: None for (router, _), seconds in checks_s.items() if seconds}
    if not checking:
        return []
    silence = counted(round(max(checks_s.values()) / 60), "minute")
    return [
        f"DFS: on {some_of(checking)}, a radio and its access point are silent for up to {silence} "
        "at the change and at each reboot, and must leave if radar comes. --no-dfs avoids that."
    ]
