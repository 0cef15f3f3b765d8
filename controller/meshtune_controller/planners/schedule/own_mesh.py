"""What a schedule amounts to on real radios: how long it takes, and its mesh as a scenario."""

from itertools import pairwise

from meshtune_agent.errors import InputError
from meshtune_controller.generators import with_radio_count
from meshtune_controller.planners.hardware import LinkRates, separate_channels
from meshtune_controller.planners.schedule.instances import PACKETS_PER_MBPS
from meshtune_controller.planners.schedule.problem import Answer, Problem
from meshtune_controller.scenario import MAX_RADIOS, Flow, Scenario
from meshtune_controller.scenario_file import parse_scenario

# Of the links in a file of transfers: as a map's link that loses nothing.
_CLEAN_DBM = -68.0


def as_mesh(problem: Problem, mesh: Scenario | None) -> Scenario:
    """With the problem's radios and as many channels. Raises if a scenario cannot have those."""
    if mesh is None:
        ids = [str(name) for name in problem.names]
        links = [{"a": ids[a], "b": ids[b], "signal_dbm": _CLEAN_DBM} for a, b in problem.links]
        routers = [{"id": each} for each in ids]
        mesh = parse_scenario({"routers": routers, "links": links}, "the transfers as a scenario")
    channels = separate_channels(mesh)
    if max(problem.radios) > MAX_RADIOS or problem.channels > len(channels):
        raise InputError(
            f"as a scenario, this mesh has at most {MAX_RADIOS} radios on a router "
            f"and {len(channels)} channels"
        )
    changed = [
        router.model_copy(update={"start_channels": None})
        if router.radio_count == count
        else with_radio_count(router, count).model_copy(update={"access_points": None})
        for router, count in zip(mesh.routers, problem.radios, strict=True)
    ]
    parts: dict[str, object] = {"routers": changed}
    if problem.channels < len(channels):
        parts["channels"] = [n for each in channels[: problem.channels] for n in each.subchannels]
    return parse_scenario(dict(mesh) | parts, "the mesh, with these radios and channels")


def duration_s(mesh: Scenario, answer: Answer) -> float | None:
    """A slot lasts as long as its slowest hop needs for a packet. None if a hop carries nothing."""
    rates = LinkRates(mesh)
    total_s = 0.0
    for repeat, paths in answer.patterns:
        slowest_mbps = min(
            rates.between_mbps(*hop) for path in paths for hop in pairwise(path.nodes)
        )
        if not slowest_mbps:
            return None
        total_s += repeat / (slowest_mbps * PACKETS_PER_MBPS)
    return total_s


def with_requests(mesh: Scenario, problem: Problem, seconds: float) -> Scenario:
    """Each request becomes the flow that would finish it in `seconds`."""
    ids = [router.id for router in mesh.routers]
    flows = tuple(
        Flow(source=ids[a], target=ids[b], mbps=round(packets / PACKETS_PER_MBPS / seconds, 6))
        for a, b, packets in problem.requests
        if packets
    )
    return mesh.model_copy(update={"flows": flows})
