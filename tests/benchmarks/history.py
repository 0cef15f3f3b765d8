"""The size of the history for each router, once it is full.

The statuses are those of a simulated mesh of busy routers with four radios, played over and over.
Where several would be merged into one sample, only one is written.
"""

import contextlib
import tempfile
import time
from itertools import cycle, pairwise
from pathlib import Path

from meshtune_controller.monitor.picture import Picture
from meshtune_controller.monitor.store import Store
from tests.controller.monitor.simulated import Watched, mesh

DAY_S = 86_400
KEPT = ("church", "mill", "farm")


def main():
    watched = Watched(mesh("village"))
    picture, now = Picture(), time.time() // 3600 * 3600
    moments = [[picture.learn(s, n) for s in watched.run(2).statuses()] for n in range(30)]
    rounds = cycle([[each for each in some if each.status.router in KEPT] for some in moments])
    tiers = pairwise((400 * DAY_S, 14 * DAY_S, 2 * DAY_S, 3600, 0))
    steps_s = (3600, 600, 60, 10)
    ages_s = [a for ends, step_s in zip(tiers, steps_s, strict=True) for a in range(*ends, -step_s)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "history.db")
        with contextlib.closing(Store(path)) as store:
            for number, age_s in enumerate(ages_s):
                store.write([each._replace(at=now - age_s) for each in next(rounds)])
                if number % 20 == 0:
                    store.prune(now - age_s, ages_s[0] - age_s)
            samples = len(store.samples("mill", 0))
        size = path.stat().st_size / len(KEPT)
    print(
        f"{size / 1e6:.1f} MB for each router, in {samples} samples of 400 days; events are extra"
    )


if __name__ == "__main__":
    main()
