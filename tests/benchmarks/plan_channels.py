"""`plan channels` and `plan upgrades` on meshes as people have them, with every home downloading.

By default each plan is run with no agent, on another seed, beside its forecast, the untuned mesh
and live agents. The options run the other checks in its place.
"""

import argparse
import math
import time
from random import Random

import numpy as np

from meshtune_controller.planners.costs import Costs
from meshtune_controller.scenario import Scenario
from meshtune_controller.topology.graph import islands
from meshtune_emulation.comparison.contenders import NO_AGENT, checked_simulation
from meshtune_emulation.planning import trial
from meshtune_emulation.planning.channels import plan_channels
from meshtune_emulation.planning.estimate import Estimate
from meshtune_emulation.planning.offers import offers
from meshtune_emulation.planning.radios import Limits, Radios
from meshtune_emulation.planning.search import Search
from meshtune_emulation.planning.upgraded import upgraded
from meshtune_emulation.planning.upgrades import cost_of, may_add, plan_upgrades
from meshtune_emulation.replay.score import replay
from meshtune_emulation.simulator.outcome import settle
from meshtune_emulation.simulator.snapshots import take_snapshot

EUROPE = [*range(36, 65, 4), *range(100, 141, 4)]
CHANNELS = {"DE": EUROPE, "US": [*EUROPE, 144, 149, 153, 157, 161]}
# Routers, gateways, radios on each, country, metres between routers, and a download's Mb/s.
KINDS = {
    "house": (3, 1, 1, "DE", 45, 200),
    "yard": (4, 1, 1, "US", 60, 300),
    "street": (6, 1, 1, "US", 55, 100),
    "hamlet": (6, 1, 2, "DE", 60, 100),
    "block": (10, 1, 2, "US", 50, 100),
    "co-op": (15, 2, 2, "DE", 60, 100),
}
REACH_M = 110


def mesh_of(kind, seed, fading_db):
    """Every radio also serves clients, and three other networks are near."""
    routers, gateways, radios, country, spacing_m, mbps = KINDS[kind]
    rng, ids = Random(f"{kind}/{seed}"), [f"r{n}" for n in range(routers)]

    def somewhere():
        return {axis: round(rng.uniform(0, spacing_m * routers**0.5)) for axis in "xy"}

    while True:
        places = {name: somewhere() for name in ids}
        points = {name: tuple(place.values()) for name, place in places.items()}
        near = [(a, b) for a in ids for b in ids if math.dist(points[a], points[b]) <= REACH_M]
        if len(islands(ids, near)) == 1:
            break
    hardware = {
        "radio_count": radios,
        "access_points": [{"radio": n, "airtime": 0.03} for n in range(radios)],
    }
    others = [{"channel": rng.choice(EUROPE[:6]), "duty": rng.uniform(0.05, 0.3)} for _ in range(3)]
    return Scenario(
        standard="ac",
        width_mhz=80,
        country=country,
        channels=[1, 6, 11] * (radios - 1) + CHANNELS[country],
        base_routing="bridged" if radios == 1 else "every_radio",
        extra_loss_db={5: 6},
        fading_db=fading_db,
        routers=[{"id": r, "gateway": r in ids[:gateways], **places[r], **hardware} for r in ids],
        flows=[
            {"source": "gateway", "target": r, "mbps": mbps, "tcp": True} for r in ids[gateways:]
        ],
        interferers=[other | somewhere() for other in others],
    )


def carried_mbps(mesh, policy, seed):
    """Agents get 300 s to settle, and all are measured over the same 200 s after that."""
    simulation = checked_simulation(mesh, policy, seed, "radios")
    return settle(simulation, 500, measure_from_s=300).metrics.mbps


def channels(mesh, args):
    started = time.process_time()
    tuned = plan_channels(mesh, Limits())
    spent_s = time.process_time() - started
    untuned, planned = (carried_mbps(each, NO_AGENT, 2) for each in (mesh, tuned.mesh))
    agents = f", agents {carried_mbps(mesh, 'auto', 2):.0f}" if args.agents else ""
    return (
        f"untuned {untuned:.0f} Mb/s, planned {planned:.0f}, forecast {tuned.after.mbps:.0f}"
        f"{agents}; {spent_s:.0f} s of CPU"
    )


def in_ns3(mesh, _):
    def replayed_mbps(scenario):
        simulation = checked_simulation(scenario, NO_AGENT, 1, "radios")
        simulation.run_until(30)
        return replay(take_snapshot(simulation), 0.5).mbps

    tuned = plan_channels(mesh, Limits())
    return (
        f"forecast {tuned.before.mbps:.0f} to {tuned.after.mbps:.0f} Mb/s; "
        f"in ns-3 {replayed_mbps(mesh):.0f} to {replayed_mbps(tuned.mesh):.0f}"
    )


def upgrades(mesh, args):
    started = time.process_time()
    advice = plan_upgrades(mesh, Limits(), Costs(), args.budget)
    before, after = advice.before.after, advice.after.after
    return (
        f"{before.mbps:.0f} to {after.mbps:.0f} Mb/s ({after.mbps / before.mbps - 1:+.0%}) of "
        f"{sum(after.wanted.values()):.0f} wanted, for {cost_of(advice.chosen):g}: "
        f"{[each.kind for each in advice.chosen]}; {time.process_time() - started:.0f} s of CPU"
    )


def against_all(mesh, args):
    """Every set that the budget buys gets a search for channels, and a run in the simulator."""
    advice = plan_upgrades(mesh, Limits(), Costs(), args.budget)
    radios = Radios(mesh, Limits())
    mesh, baskets = radios.tuned(radios.today), [()]
    for upgrade in offers(mesh, advice.before.after, Costs()):
        baskets += [(*each, upgrade) for each in baskets if may_add(each, upgrade, args.budget)]

    def tuned_mbps(basket):
        radios = Radios(upgraded(mesh, basket), Limits())
        plans, worth = Search(Estimate(radios), 1).anneal(np.tile(radios.today, (4, 1)), 12, 0.05)
        return trial.glance(radios.tuned(plans[worth.argmax()])).typical_mbps

    best, chosen = max(map(tuned_mbps, baskets)), trial.glance(advice.after.mesh).typical_mbps
    return f"{chosen:.0f} Mb/s a home; best of {len(baskets)} sets {best:.0f}: {chosen / best:.1%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meshes", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    parser.add_argument("--budget", type=float, default=200)
    parser.add_argument("--agents", action=argparse.BooleanOptionalAction, default=True)
    for option, check in (("ns3", in_ns3), ("upgrades", upgrades), ("all-sets", against_all)):
        parser.add_argument(f"--{option}", dest="check", action="store_const", const=check)
    args = parser.parse_args()
    # One moment is replayed, and one glance judges a set, so those two go without fading.
    fading_db = 0 if args.check in (in_ns3, against_all) else 2
    for kind in args.meshes:
        for seed in args.seeds:
            result = (args.check or channels)(mesh_of(kind, seed, fading_db), args)
            print(f"{kind} {seed}: {result}", flush=True)


if __name__ == "__main__":
    main()
