"""Real TCP in the emulator: every home downloads; then homes come and go beside a call.

./run bench tcp tests/benchmarks/tcp_hamlet.yaml
"""

import argparse
from pathlib import Path

from meshtune_controller.mesh_argument import add_mesh_arguments, read_arguments
from tests.emulation.inside import emulate

LEAST_MBPS, LEAST_JAIN, LEAST_OF_MEAN, MOST_PING_MS, MOST_CALL_LOSS = 70, 0.85, 1 / 3, 100, 0.01


def run(mesh, policy, args, **periods):
    homes = [router["id"] for router in mesh["routers"] if not router.get("gateway")]
    flows = [
        {"source": "gateway", "target": home, "mbps": args.wanted, "tcp": True} | periods
        for home in homes
    ]
    options = ["--json", "--quiet", f"--policy={policy}", f"--seed={args.seed}"]
    options += [f"--seconds={args.warm_up + args.seconds}", f"--measure-from={args.warm_up}"]
    options += [f"--congestion={args.congestion}"] if args.congestion else []
    options += [f"--log={args.log}"] if args.log else []
    timeout_s = args.warm_up + args.seconds + 300
    return emulate(mesh | {"flows": flows, "events": []}, *options, timeout=timeout_s)


def verdict(met):
    return "met" if met else "MISSED"


def all_at_once(result):
    homes = result["homes"]
    for name, home in homes.items():
        print(f"    {name:<10}", *(f"{key}={value}" for key, value in home.items()))
    least = min(home["mbps"] for home in homes.values()) / (result["mbps"] / len(homes) or 1)
    pings_ms = [home["ping_ms"] for home in homes.values()]
    ping_ms = float("inf") if None in pings_ms else max(pings_ms)
    print(f"  {result['mbps']} Mb/s: {verdict(result['mbps'] >= LEAST_MBPS)}")
    print(f"  Jain {result['jain']}: {verdict(result['jain'] >= LEAST_JAIN)}")
    print(f"  the slowest home gets {least:.2f} of the mean: {verdict(least >= LEAST_OF_MEAN)}")
    print(f"  the worst median ping is {ping_ms} ms: {verdict(ping_ms <= MOST_PING_MS)}")


def coming_and_going(result):
    print(f"  {result['mbps']} Mb/s")
    for name, call in result["calls"].items():
        print(
            f"  a call from {name} loses {call['loss']:.2%}, with a round trip of "
            f"{call['median_ms']} ms ({call['p95_ms']} ms at the 95th percentile): "
            + verdict(call["loss"] <= MOST_CALL_LOSS)
        )


PARTS = {"all": (all_at_once, {}), "bursty": (coming_and_going, {"on_s": 10, "off_s": 10})}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_mesh_arguments(parser)
    parser.add_argument("--policies", default="static,auto")
    parser.add_argument("--parts", default="all,bursty")
    parser.add_argument("--wanted", type=float, default=50, help="Mb/s, by each home")
    parser.add_argument("--warm-up", type=int, default=60, help="seconds before measuring")
    parser.add_argument("--seconds", type=int, default=40, help="seconds measured")
    parser.add_argument("--congestion", help="such as cubic or bbr")
    parser.add_argument("--log", type=lambda text: Path(text).resolve(), help="the agents' logs")
    args = parser.parse_args()
    mesh = read_arguments(args).mesh.model_dump(mode="json", exclude_defaults=True)
    for policy in args.policies.split(","):
        for part in args.parts.split(","):
            report, periods = PARTS[part]
            result = run(mesh, policy, args, **periods)
            print(f"{policy}, {part}: {result['moves']} moves, {result['late_agents']} late agents")
            report(result)


if __name__ == "__main__":
    main()
