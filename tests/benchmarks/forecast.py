"""How often the forecast of `meshtune report` holds the gain that tuning brings, in the simulator.

Each mesh is offered more than it can carry, as the forecast assumes, except the last two.
The forecast's own simulation knows the mesh only from its telemetry, and has other seeds.
"""

from tests.controller.monitor.simulated import Watched, mesh

MESHES = (
    "street --mbps 30",
    "storm --mbps 60",
    "village --mbps 25",
    "village --radios 2",
    "village --radios 2 --channels 2",
    "village --radios 3 --channels 3",
    "line:6 --radios 3 --mbps 40",
    "grid:3x3 --radios 2 --mbps 20",
    "grid:4x3 --downloads --mbps 25",
    "hexagonal:7 --radios 2 --mbps 30",
    "random:10 --seed 4 --radios 2 --mbps 20",
    "random:12 --seed 5 --mbps 25",
    "random:16 --seed 6 --radios 3 --mbps 20 --downloads",
    "random:20 --seed 7 --radios 2 --channels 4",
    "random:25 --seed 8 --radios 2",
    "town",
    "town --mode radios",
    "village --radios 1",
    "street --mbps 1",
    "grid:3x3 --mbps 0.5",
)


def main():
    held = forecasts = right = 0
    print(f"{'mesh':52} {'before':>7} {'verdict':>8} {'rough':>11} {'simulated':>11} {'gain':>6}")
    for words in MESHES:
        mode = words.partition(" --mode ")[2] or "full"
        scenario = mesh(words.removesuffix(f" --mode {mode}")).model_copy(update={"events": ()})
        observed, tuned = Watched(scenario, "observe").run(40), Watched(scenario, mode, seed=7)
        tuned.run(60 if scenario.standard == "a" else 240)
        report, before_mbps = observed.narrowed_report(mode), observed.carried_mbps()
        gain_mbps = tuned.carried_mbps() - before_mbps
        span = report["gain_mbps"]
        forecasts += bool(span)
        held += bool(span) and span[0] <= gain_mbps <= span[1]
        right += report["verdict"] == ("yes" if gain_mbps > 0.1 * before_mbps else "no")
        rough, shown = (
            f"{each[0]} to {each[1]}" if each else ""
            for each in (observed.report()["gain_mbps"], span)
        )
        row = f"{before_mbps:7.1f} {report['verdict']:>8} {rough:>11} {shown:>11} {gain_mbps:6.1f}"
        print(f"{words:52} {row}", flush=True)
    print(f"The range held the gain in {held} of {forecasts} forecasts.")
    print(f"The verdict was a plain yes or no, and right, for {right} of {len(MESHES)} meshes.")


if __name__ == "__main__":
    main()
