"""How often the forecast of `meshtune report` holds the gain that tuning brings, in the simulator.

Each mesh is offered more than it can carry, as the forecast assumes, except the last two.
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
    "village --radios 1",
    "street --mbps 1",
    "grid:3x3 --mbps 0.5",
)


def main():
    held = forecasts = right = 0
    print(f"{'mesh':52} {'before':>7} {'verdict':>8} {'forecast':>10} {'gain':>6}")
    for words in MESHES:
        scenario = mesh(words).model_copy(update={"events": ()})
        observed, tuned = Watched(scenario, "observe").run(40), Watched(scenario).run(60)
        report, before_mbps = observed.report(), observed.carried_mbps()
        gain_mbps = tuned.carried_mbps() - before_mbps
        span = report["gain_mbps"]
        forecasts += bool(span)
        held += bool(span) and span[0] <= gain_mbps <= span[1]
        right += report["verdict"] == ("yes" if gain_mbps > 0.1 * before_mbps else "no")
        shown = f"{span[0]} to {span[1]}" if span else ""
        print(f"{words:52} {before_mbps:7.1f} {report['verdict']:>8} {shown:>10} {gain_mbps:6.1f}")
    print(f"The range held the gain in {held} of {forecasts} forecasts.")
    print(f"The verdict was a plain yes or no, and right, for {right} of {len(MESHES)} meshes.")


if __name__ == "__main__":
    main()
