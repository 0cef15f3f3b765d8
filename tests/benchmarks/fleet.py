"""Surveys 100 routers over real SSH, through one jump host. Five are off, and `iw` is slow."""

import tempfile
import time
from collections import Counter
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

from meshtune_controller.scenario_file import read_scenario
from tests.controller.fleet.rig import FILOGIC, MT7621, Rig

SIDE = 10
# For each call, as on a MIPS router.
IW_DELAY_S = 0.1


def main():
    count = SIDE * SIDE
    models = {f"r{n}": MT7621 if n % 3 else FILOGIC for n in range(count)}
    across = {(n, n + 1): 80 for n in range(count) if (n + 1) % SIDE}
    down = {(n, n + SIDE): 84 for n in range(count - SIDE)}
    with tempfile.TemporaryDirectory() as folder:
        rig, saved = Rig(Path(folder), models, across | down), Path(folder, "mesh.json")
        for name in models:
            (rig.root(name) / "rig/delay").write_text(str(IW_DELAY_S))
        with rig.running(off=list(models)[19::20]), redirect_stdout(StringIO()):
            began = time.monotonic()
            _, found = rig.fleet("survey", *models, "--save", saved)
            seconds = time.monotonic() - began
        results = Counter((each["result"], each.get("can_run")) for each in found.values())
        print(f"{seconds:.1f} s: {dict(results)}; {len(read_scenario(saved).links)} links saved")


if __name__ == "__main__":
    main()
