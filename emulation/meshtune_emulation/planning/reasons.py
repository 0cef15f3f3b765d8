"""Why a plan moves radios, in a sentence for each channel that it moves them to."""

from collections import defaultdict

from meshtune_agent.core.channel import Channel
from meshtune_controller.channel_plan import tuning_text
from meshtune_controller.planners.labels import labels_by_id
from meshtune_controller.radio_plan import plan_radios
from meshtune_controller.scenario import Scenario
from meshtune_controller.topology.wording import counted, some_of
from meshtune_emulation.planning.channels import Tuned
from meshtune_emulation.planning.clients import foreign_shares
from meshtune_emulation.planning.radios import Limits, Radios, radar_check_s
from meshtune_emulation.planning.trial import at_its_busiest

_NOTICEABLE = 0.03


def reasons(mesh: Scenario, limits: Limits, tuned: Tuned) -> dict[tuple[Channel, Channel], str]:
    """By the channels that radios go from and to."""
    radios = Radios(at_its_busiest(mesh), limits)
    today, planned = radios.by_name(radios.today), radios.by_name(radios.today)
    planned |= {name: new for name, (_, new) in tuned.changes.items()}
    movers = defaultdict(list)
    for name, move in tuned.changes.items():
        movers[move].append(name)
    found, foreign = {}, foreign_shares(radios)
    for (was, new), names in movers.items():
        moving = [radios.names.index(name) for name in names]
        there, here = (foreign[radios.router[moving], radios.index[c]].max() for c in (new, was))
        rivals = sum(each.overlaps(new) for each in planned.values()) - 1
        rivals_today = sum(each.overlaps(was) for each in today.values()) - 1
        causes = []
        if not radios.allowed[moving, radios.index[was]].all():
            causes.append(f"{tuning_text(was)} is ruled out")
        if here - there >= _NOTICEABLE:
            causes.append(f"other networks take {there:.0%} of the air there, and {here:.0%} now")
        if rivals < rivals_today:
            others = counted(rivals, "other radio") if rivals else "no other radio"
            causes.append(f"each shares it with {others} of ours, and with {rivals_today} now")
        if new.width_mhz > was.width_mhz:
            causes.append("it is wider")
        found[was, new] = "; ".join(causes) or _lesser_cause(was, new, here)
    return found


def _lesser_cause(was: Channel, new: Channel, foreign_share: float) -> str:
    if new.width_mhz < was.width_mhz:
        return "a narrower channel reaches further, and leaves room"
    if new.overlaps(was) and foreign_share:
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
