"""In the simulator: `auto` against the untuned mesh, on drawn meshes and on any that are named.

In mode `radios` the untuned mesh has no agent. In mode `full` it has the routes of `static`. The
tuned one must have 98% of its Mb/s × Jain.
"""

import argparse
import shlex
from multiprocessing import Pool
from random import Random
from statistics import geometric_mean

from meshtune_controller.generators import random_mesh, with_hardware
from meshtune_controller.mesh_argument import add_mesh_arguments, load_mesh
from meshtune_controller.scenario import Interferer, Scenario
from meshtune_emulation.comparison.contenders import NO_AGENT, checked_simulation
from meshtune_emulation.simulator.outcome import settle

LEAST, WARM_UP_S = 0.98, 15
UNTUNED = {"radios": NO_AGENT, "full": "static"}


def described(routers, flows, **keys):
    flows = [dict(zip(("source", "target", "mbps"), flow, strict=True)) for flow in flows]
    return Scenario.model_validate({"routers": routers, "flows": flows} | keys)


def row(spacing_m, radios):
    return [
        {"id": name, "x": spacing_m * i, "y": 0, "gateway": not i, "radio_count": radios}
        for i, name in enumerate("abc")
    ]


def linked(links, gateways, sources, mbps):
    """One radio each. In `links`, "ab-72" says that a and b hear each other at -72 dBm."""
    names = sorted(set(filter(str.isalpha, links)))
    return described(
        [{"id": name, "gateway": name in gateways, "radio_count": 1} for name in names],
        [(name, "gateway", mbps) for name in sources],
        links=[{"a": a, "b": b, "signal_dbm": int("".join(dbm))} for a, b, *dbm in links.split()],
    )


def jammer(x, y, duty):
    return {"interferers": [{"x": x, "y": y, "channel": 36, "duty": duty}]}


HARD_CASES = {
    "hidden interferer": described(
        row(200, 2), [("c", "gateway", 2), ("gateway", "c", 2)], **jammer(560, 0, 0.5)
    ),
    "jammed, one radio": described(
        row(150, 1), [(name, "gateway", 4) for name in "bc"], **jammer(150, 20, 0.9)
    ),
    "just full": described(row(100, 1), [(name, "gateway", 8.7) for name in "bc"]),
    "weak shortcut": linked("ab-55 bc-55 ac-87", "a", "c", 20),
    "faint gateways": linked("ea-72 eb-75 ab-73 ed-84 wd-88 wn-84 nc-84", "ewn", "abcd", 10),
}


def drawn(seed):
    """From a tenth of what one radio carries to four times that, for each radio."""
    rng = Random(f"never worse {seed}")
    routers, radios = rng.randint(3, 12), rng.randint(1, 3)
    flows = rng.randint(1, routers - 1 - routers // 8)
    modern = rng.random() < 0.2
    total_mbps = (150 if modern else 15) * radios**0.5 * 0.1 * 40 ** rng.random()
    side_m = rng.uniform(80, 160) * routers**0.5
    mesh = random_mesh(
        routers,
        seed=seed,
        gateways=1 + routers // 8,
        flows=flows,
        mbps=round(total_mbps / flows, 2),
        radios=radios,
        downloads=rng.random() < 0.6,
        side_m=side_m,
    )
    if modern:
        mesh = with_hardware(mesh, "ac", dual_band=radios > 1)
    configured = [36, 1] if modern and radios > 1 else mesh.channels[:radios]
    interferers = tuple(
        Interferer(
            x=rng.uniform(0, side_m),
            y=rng.uniform(0, side_m),
            channel=rng.choice(configured),
            duty=round(rng.uniform(0.2, 0.9), 2),
        )
        for _ in range(rng.choice([0, 0, 1, 2]))
    )
    return mesh.model_copy(update={"interferers": interferers})


def chain(seed):
    """Long hops from one gateway, often with an interferer that only some of them hear."""
    rng = Random(f"chain {seed}")
    radios, mbps, x = rng.randint(1, 2), round(rng.uniform(1, 6), 1), 0.0
    routers = []
    for index in range(rng.randint(3, 6)):
        place = {"x": x, "y": rng.uniform(-60, 60), "gateway": not index, "radio_count": radios}
        routers.append({"id": f"r{index}"} | place)
        x += rng.uniform(90, 190)
    flows = [(*rng.sample((router["id"], "gateway"), 2), mbps) for router in routers[1:]]
    others = jammer(rng.uniform(0, x), 60, rng.uniform(0.3, 0.8)) if rng.random() < 0.7 else {}
    return described(routers, flows, **others)


def village(seed):
    """Today's routers. Some have two uplinks with NAT, slow uplinks, followers, or clear air."""
    rng = Random(f"village {seed}")
    count, radios = rng.randint(4, 10), rng.randint(1, 2)
    gateways, side_m = 1 + (count > 6), rng.uniform(50, 80) * count**0.5
    mesh = random_mesh(count, seed=seed, gateways=gateways, flows=0, radios=radios, side_m=side_m)
    mesh = with_hardware(mesh, "ac", dual_band=radios > 1).model_dump(exclude_defaults=True)
    following = rng.choice([0, 0, 0.3])
    for router in mesh["routers"]:
        router["access_points"] = [{"radio": radio} for radio in range(radios)]
        if router.get("gateway"):
            router.update(exit_group=router["id"], uplink_mbps=rng.choice([50, 100, 250, 1000]))
        elif rng.random() < following:
            router["agent"] = "follower"
    wants = {"source": "gateway", "mbps": rng.choice([10, 30, 60]), "tcp": rng.random() < 0.5}
    mesh["flows"] = [wants | {"target": r["id"]} for r in mesh["routers"] if not r.get("gateway")]
    mesh["interferers"] = [
        {"x": rng.uniform(0, side_m), "y": rng.uniform(0, side_m), "channel": channel}
        | {"duty": round(rng.uniform(0.1, 0.6), 2)}
        for channel in rng.sample([36, 40, 48, 52, 100, 149], rng.choice([0, 1, 3]))
    ]
    return Scenario.model_validate(mesh)


def mesh_of(seed):
    return (chain, drawn, village, drawn)[seed % 4](seed)


def trial(case):
    """The tuned mesh's figure over the untuned one's, and the two in words.

    Each is the mean over half a minute, once the tuned mesh has settled.
    """
    mesh, mode = case
    untuned, tuned = (checked_simulation(mesh, each, 1, mode) for each in (UNTUNED[mode], "auto"))
    tuned.run_until(WARM_UP_S)
    settle(tuned)
    # TCP's shares drift for minutes. Other traffic is steady at once.
    untuned.run_until(tuned.now if any(flow.tcp for flow in mesh.flows) else WARM_UP_S)
    before, after = (settle(each, 30, measure_from_s=0).metrics for each in (untuned, tuned))
    ratio = (after.mbps * after.jain + 1e-9) / (before.mbps * before.jain + 1e-9)
    return ratio, f"  untuned: {before}\n  tuned:   {after}"


def named(words):
    parser = argparse.ArgumentParser()
    add_mesh_arguments(parser)
    return load_mesh(parser.parse_args(shlex.split(words)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("meshes", nargs="*", help="as for `simulate`: 'map.json --island 2'")
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--modes", nargs="+", choices=UNTUNED, default=list(UNTUNED))
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.draws)
    meshes = HARD_CASES | {words: named(words) for words in args.meshes}
    meshes |= {f"seed {seed}": mesh_of(seed) for seed in seeds}
    worst = 1.0
    with Pool(args.jobs) as pool:
        for mode in args.modes:
            ratios = []
            results = pool.imap(trial, [(mesh, mode) for mesh in meshes.values()])
            for name, (ratio, both) in zip(meshes, results, strict=True):
                ratios.append(ratio)
                if ratio < LEAST:
                    print(f"{name}, {mode}: {ratio:.2f}\n{both}", flush=True)
            passed, worst = sum(ratio >= LEAST for ratio in ratios), min(worst, *ratios)
            print(
                f"{mode}: {passed} of {len(ratios)} pass; the worst has {min(ratios):.2f}×,",
                f"the geometric mean {geometric_mean(ratios):.2f}×",
            )
    raise SystemExit(worst < LEAST)


if __name__ == "__main__":
    main()
