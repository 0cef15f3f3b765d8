"""Fits the medium's model of 802.11n, ac and ax to ns-3, and measures its error.

rates   what single links carry, for medium/rates.py
fit     the constants of medium/aggregation.py, from the meshes of one range of seeds
check   the error of those in use, on other seeds

What ns-3 answers is kept in --folder, so that only new meshes cost time.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from meshtune_controller.propagation import NOISE_DBM
from meshtune_controller.snapshot import Snapshot, snapshot_json
from meshtune_emulation.medium.aggregation import FIT, AggregateFit
from meshtune_emulation.medium.rates import STEPS
from meshtune_emulation.replay.score import Arrival, arrivals, score
from tests.benchmarks.medium_cases import KINDS, Frozen, single_link

# For each constant: its least and its most.
BOUNDS = {
    "sensed_dbm": (-92, -80),
    "sensed_db_per_doubling": (0, 3),
    "sensed_spread_db": (0.3, 4),
    "even_turn_us": (50, 3000),
    "short_turns": (0, 0.4),
    "burst_packets": (1, 12),
    "overlap": (0.3, 4),
    "stalling": (1, 16),
    "margin_db": (-6, 6),
    "adaptation": (0, 4),
    "least": (0.05, 0.4),
    "most_deferred": (0.5, 0.99),
}
WARMUP_S, MEASURED_S = 0.6, 0.6
MESHES = {"foreigners": 60, "untuned": 60, "scattered": 30, "radios": 16, "full": 16}


def measure_rates():
    """A step is where half a decibel more carries 4% more."""
    for standard, width_mhz in STEPS:
        steps, best = {}, 0
        for snr_db in np.arange(6, 40, 0.5).tolist():
            link = single_link(
                standard, width_mhz, NOISE_DBM + snr_db, max(2 * best, 3 * width_mhz)
            )
            mbps = arrivals(link, seconds=0.15, warmup_s=0.05)[0].mbps
            if mbps > 1.04 * best:
                steps[snr_db] = best = round(mbps, 1)
        print(standard, width_mhz, steps, flush=True)


def load_cases(args):
    args.folder.mkdir(parents=True, exist_ok=True)
    cases = []
    for kind in args.kind or KINDS:
        for seed in range(args.seed, args.seed + (args.meshes or MESHES[kind])):
            path = args.folder / f"{kind}-{seed}.json"
            if not path.exists():
                snapshot = KINDS[kind](seed)
                arrived = arrivals(snapshot, MEASURED_S, warmup_s=WARMUP_S)
                path.write_text(json.dumps([json.loads(snapshot_json(snapshot)), arrived]))
            document, arrived = json.loads(path.read_text())
            frozen = Frozen(Snapshot.model_validate(document))
            cases.append((kind, frozen, [Arrival(*each) for each in arrived]))
    return cases


def residuals(cases, fit):
    """For each mesh, the error of its total and of its fairness, and that of each flow."""
    errors = []
    for _, frozen, arrived in cases:
        expected = frozen.arrivals(fit)
        ours, theirs = (score(frozen.snapshot, each) for each in (expected, arrived))
        real, model = (np.array([each.mbps for each in flows]) for flows in (arrived, expected))
        # ns-3 sometimes delivers next to nothing.
        floor_mbps = 0.03 * sum(flow.mbps for flow in frozen.snapshot.flows)
        total = np.log((model.sum() + floor_mbps) / (real.sum() + floor_mbps))
        errors += [total, ours.jain - theirs.jain]
        errors += list((model - real) / (np.linalg.norm(real) + floor_mbps) / 2)
    return errors


def fit_constants(cases):
    low, high = np.array([BOUNDS.get(name, (0, 1)) for name in AggregateFit._fields]).T

    def fit_at(point):
        return AggregateFit(*(low + (point - 1) * (high - low)).tolist())

    # Each constant runs from 1 to 2, so that a relative step is the same for all.
    start = 1 + np.clip((np.array(FIT) - low) / (high - low), 0.01, 0.99)
    found = least_squares(
        lambda point: residuals(cases, fit_at(point)),
        start,
        bounds=(1, 2),
        diff_step=0.015,
        # A mesh that ns-3 brings to a standstill must not outweigh the rest.
        loss="arctan",
        f_scale=0.2,
        max_nfev=6,
    )
    return fit_at(found.x)


def report(cases, fit):
    for kind in dict.fromkeys(kind for kind, _, _ in cases):
        pairs = [
            (score(frozen.snapshot, frozen.arrivals(fit)), score(frozen.snapshot, arrived))
            for each, frozen, arrived in cases
            if each == kind
        ]
        errors = np.array([ours.mbps / max(theirs.mbps, 0.1) - 1 for ours, theirs in pairs])
        jain = np.mean([abs(ours.jain - theirs.jain) for ours, theirs in pairs])
        print(
            f"{kind}: {np.sum(np.abs(errors) <= 0.2)} of {len(pairs)} meshes within 20%. "
            f"Mb/s are off by {np.median(np.abs(errors)):.1%} at the median, "
            f"{np.median(errors):+.1%} with the sign, {errors.min():+.0%} to {errors.max():+.0%}. "
            f"Jain is off by {jain:.2f}."
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("task", choices=("rates", "fit", "check"))
    parser.add_argument("--seed", type=int, help="the first (default: 0 to fit, 1000 to check)")
    parser.add_argument("--meshes", type=int, help="of each kind (default: 16 to 60)")
    parser.add_argument("--kind", action="append", choices=KINDS)
    parser.add_argument("--folder", type=Path, default=Path("build/medium"))
    args = parser.parse_args()
    if args.task == "rates":
        return measure_rates()
    if args.seed is None:
        args.seed = 0 if args.task == "fit" else 1000
    cases = load_cases(args)
    fit = fit_constants(cases) if args.task == "fit" else FIT
    print({name: round(value, 3) for name, value in fit._asdict().items()})
    return report(cases, fit)


if __name__ == "__main__":
    main()
