"""Known faults, put into simulated meshes, and the causes that a controller then names.

A home's minute is bad if the simulator delivers it under 90% of what it wants. The truth comes
from a twin of the mesh without the fault. Where the fault costs a home a quarter of what its twin
gets, and a tenth of what it wants, only the fault is true. Otherwise the mesh's own traffic is, and
so is a fault that costs it a twentieth.
"""

import contextlib
from collections import Counter, defaultdict
from functools import cache
from random import Random
from typing import NamedTuple

from meshtune_agent.core.channel import Channel
from meshtune_controller.monitor.incidents import Incidents
from meshtune_controller.monitor.past import picture_at
from meshtune_controller.monitor.picture import Picture
from meshtune_controller.monitor.store import Store
from meshtune_controller.scenario import GATEWAY, Interferer, Scenario
from tests.controller.monitor.simulated import Watched, mesh

FAULTS = ("foreign", "weak link", "uplink", "relay", "down")
OWN_TRAFFIC = {"crowded", "relay"}
# The fault comes at the first. What comes before is not judged.
FAULT_S, END_S = 60, 180
LOW, HIGH = [1, 6, 11], [36, 40, 44, 48, 149, 153, 157, 161]
INTERVAL_S, DAY_S, EPOCH = 10, 86_400, 1_800_000_000


class Case(NamedTuple):
    fault: str | None
    # "a": 802.11a and UDP uploads. "ac": dual band and TCP downloads. Or "village".
    kind: str
    busy: bool
    mode: str
    seed: int


def scenario_of(case):
    """A gateway, a relay with two homes behind it, and two more homes. The fault is at `barn`."""
    if case.kind == "village":
        return mesh("village")
    rng, fast = Random(f"{case.kind} {case.seed}"), case.kind == "ac"
    parents = {"mill": "hub", "barn": "mill", "shed": "mill", "inn": "hub", "farm": "inn"}
    signals = {pair: rng.uniform(-68, -58) for pair in parents.items()}
    signals |= {pair: rng.uniform(-84, -74) for pair in (("mill", "inn"), ("barn", "shed"))}
    unit_mbps = 16 if fast else 1
    wants = {
        name: unit_mbps * rng.uniform(0.8, 1.2) * (5 if case.busy else 0.3) for name in parents
    }
    wants["barn"] = unit_mbps * rng.uniform(7, 8)
    uplink_mbps = sum(wants.values()) / rng.uniform(3, 4) if case.fault == "uplink" else 2000
    if case.fault == "weak link":
        signals["barn", "mill"] = rng.uniform(-87.5, -86.5)
        del signals["barn", "shed"]
    if case.fault == "relay":
        wants["shed"] = unit_mbps * 30
    radios = {"radio_channels": [LOW, HIGH]}
    radios = radios if fast else {"radio_count": 1 + case.seed % 2}
    hub = {"id": "hub", "gateway": True, "uplink_mbps": uplink_mbps}
    downloads = [{"source": GATEWAY, "target": n, "mbps": m, "tcp": True} for n, m in wants.items()]
    today = {"standard": "ac", "width_mhz": 80}
    return Scenario.model_validate(
        {
            "routers": [each | radios for each in (hub, *({"id": name} for name in parents))],
            "links": [{"a": a, "b": b, "signal_dbm": dbm} for (a, b), dbm in signals.items()],
            "flows": downloads if fast else [{"source": n, "mbps": m} for n, m in wants.items()],
        }
        | (today | {"channels": [*LOW, *HIGH]} if fast else {})
    )


def _inject(case, watched):
    simulation, rng = watched.simulation, Random(str(case))
    if case.fault == "down":
        simulation.set_powered(simulation.by_name[rng.choice(["mill", "inn"])], False)
    elif case.fault == "foreign" and case.kind == "village":
        simulation.air.set_interferer(Interferer(x=550, y=90, channel=36, duty=0.85))
    elif case.fault == "foreign":
        link = max(watched.document("barn")["links"], key=lambda link: link["mbps"] or 0)
        heard = {name: rng.uniform(-70, -55) for name in ("barn", "mill", "shed")}
        duty, channel = rng.uniform(0.7, 0.9), Channel(link["band"], link["channel"])
        # With an even seed it is beside the primary of a wide channel.
        parts = sorted(channel.at(link["width_mhz"]).subchannels, key=channel.subchannel.__eq__)
        part = parts[-(case.seed % 2)]
        simulation.air.set_interferer(Interferer(heard_dbm=heard, channel=part, duty=duty))


def _reports(simulation, host):
    way = simulation.traffic.paths([host.node], None, simulation.now)
    is_up = all(simulation.hosts[node].powered for node in way)
    return is_up and any(simulation.traffic.arrives(node, None) for node in way)


@cache
def record(case):
    """The statuses that would reach a controller, and each home's mean Mb/s by the minute."""
    watched = Watched(scenario_of(case), case.mode, seed=case.seed)
    simulation, statuses, mbps, wants = watched.simulation, [], Counter(), Counter()
    traffic = simulation.traffic
    homes = [flow.target if flow.source == GATEWAY else flow.source for flow in traffic.flows]
    for second in range(END_S):
        if second == FAULT_S:
            _inject(case, watched)
        watched.tick(1)
        for home, delivery in zip(homes, traffic.deliveries, strict=True):
            mbps[home, second // 60] += delivery.mbps / 60
            wants[home, second // 60] += delivery.wanted_mbps / 60
        for turn, (name, host) in enumerate(simulation.by_name.items()):
            if (second - 3 * turn) % INTERVAL_S == 0 and host.agent and _reports(simulation, host):
                statuses.append((second, watched.status(name, interval_s=INTERVAL_S)))
    return statuses, mbps, wants


def truths(case):
    """For each bad minute of each home: the causes that are true."""
    (_, mbps, wants), (_, twin, twin_wants) = record(case), record(case._replace(fault=None))
    found = {}
    for key, wanted in wants.items():
        if 60 * key[1] >= FAULT_S and mbps[key] < 0.9 * wanted:
            served, twin_served = mbps[key] / wanted, twin[key] / twin_wants[key]
            fault = OWN_TRAFFIC if case.fault == "relay" else {case.fault}
            if twin_served - served >= max(twin_served / 4, 0.1):
                found[key] = fault
            else:
                found[key] = OWN_TRAFFIC | (fault if served < 0.95 * twin_served else set())
    return found


def named(case, path):
    """Live, the cause shown for most of each minute; and a day later, that shown for its middle."""
    picture, incidents, shown = Picture(), Incidents(), defaultdict(Counter)
    statuses, *_ = record(case)
    with contextlib.closing(Store(path)) as store:
        for second in range(END_S):
            now = EPOCH + second
            store.write([picture.learn(status, now) for at, status in statuses if at == second])
            store.write(incidents.review(picture, now))
            for name, entry in picture.entries.items():
                shown[name, second // 60][picture.health(entry, now).cause] += 1
        store.prune(now + DAY_S, END_S + DAY_S)
        later = {}
        for minute in range(END_S // 60):
            past = picture_at(store, at := EPOCH + 60 * minute + 45, {})
            later |= {(n, minute): past.health(e, at).cause for n, e in past.entries.items()}
    return {key: causes.most_common(1)[0][0] for key, causes in shown.items()}, later


def verdicts(case, path):
    """Live, and a day later: how many bad minutes have a true cause, a false one, and none."""
    truth = truths(case)
    return [
        Counter(
            "none" if not causes.get(key) else "true" if causes[key] in true else "false"
            for key, true in truth.items()
        )
        for causes in named(case, path)
    ]
