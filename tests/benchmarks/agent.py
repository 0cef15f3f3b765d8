"""One agent's memory and idle CPU in an emulated mesh, and the time that one decision takes."""

import os
import statistics
import time
from pathlib import Path
from random import Random

from meshtune_agent.core.view import Onward, Pair, Step, View
from meshtune_agent.policies.catalogue import load_policy
from meshtune_controller.scenario import DEFAULT_CHANNELS
from tests.emulation.inside import in_mesh

NEIGHBOURS = 20


def crowded_view(rng):
    """Every neighbour on every channel. The paper's policies try ten powers on each."""
    pairs = []
    for number in range(NEIGHBOURS):
        onward = Onward(f"n{number}", rng.randint(400, 2000), rng.uniform(0, 20), rng.uniform(1, 9))
        loss_db = rng.uniform(80, 97)
        for channel in DEFAULT_CHANNELS:
            busy, step = rng.uniform(0, 0.9), Step.OPEN if pairs else Step.USED
            figures = (20.0, busy, 0.95 - busy, 20 * (0.95 - busy))
            powers = {"min_power_dbm": 10, "max_power_dbm": 20}
            pairs.append(Pair(onward, channel, step, "mesh1", *figures, loss_db=loss_db, **powers))
    return View(200.0, 8.0, pairs, crowding=0.5)


def decision_ms(name):
    policy, rng, times = load_policy(name), Random(1), []
    for _ in range(300):
        view = crowded_view(rng)
        began = time.process_time()
        policy.decide(view, rng)
        times.append(1e3 * (time.process_time() - began))
    return statistics.median(times)


def status(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()
    page_mib = os.sysconf("SC_PAGESIZE") / 2**20
    return {
        "mib": int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * page_mib,
        # Its own time, and that of the programs that it has run.
        "cpu_s": sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK"),
        "descriptors": len(list(Path(f"/proc/{pid}/fd").iterdir())),
        "numpy": "numpy" in Path(f"/proc/{pid}/maps").read_text(),
    }


def footprint(mesh):
    pids = [router["agent_pid"] for router in mesh.routers.values()]
    time.sleep(30)
    before = [status(pid) for pid in pids]
    time.sleep(30)
    after = [status(pid) for pid in pids]
    cpu = [(b["cpu_s"] - a["cpu_s"]) / 30 for a, b in zip(before, after, strict=True)]
    return {
        "largest MiB": round(max(each["mib"] for each in after), 1),
        "numpy loaded": any(each["numpy"] for each in after),
        "mean % of a core": round(100 * statistics.mean(cpu), 2),
    }


if __name__ == "__main__":
    for name in ("auto", "glcp"):
        print(f"{name}: {decision_ms(name):.2f} ms of CPU for one decision (median)")
    print("at rest:", in_mesh("village", footprint, "--flows=0"))
    print("under load:", in_mesh("village", footprint))
