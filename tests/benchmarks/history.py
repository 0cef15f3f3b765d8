"""The size of the history for each router, once it is full.

The statuses are those of a simulated mesh of busy routers with four radios, played over and over.
Where several would be merged into one sample, only one is written.
"""

import contextlib
import tempfile
import time
from itertools import cycle
from pathlib import Path

from meshtune_controller.monitor.picture import Picture
from meshtune_controller.monitor.store import Store
from tests.controller.monitor.simulated import Watched, mesh

DAY_S, RETENTION_S = 86_400, 14 * 86_400


def main():
    watched = Watched(mesh("village"))
    rounds = cycle([watched.run(2).statuses() for _ in range(30)])
    picture, now = Picture(), time.time() // 600 * 600
    ages_s = [*range(RETENTION_S, DAY_S, -600), *range(DAY_S, 3600, -60), *range(3600, 0, -10)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "history.db")
        with contextlib.closing(Store(path, RETENTION_S)) as store:
            for number, age_s in enumerate(ages_s):
                store.write([picture.learn(status, now - age_s) for status in next(rounds)])
                if number % 20 == 0:
                    store.prune(now - age_s)
            samples = len(store.samples("mill", 0))
        size = path.stat().st_size / len(picture.entries)
    print(f"{size / 1e6:.1f} MB for each router, in {samples} samples of 14 days; events are extra")


if __name__ == "__main__":
    main()
