"""In the emulator: memory and descriptors over 30 minutes in which routers keep rebooting."""

import statistics
import time
from random import Random

from tests.benchmarks.agent import status
from tests.emulation.inside import in_mesh

MINUTES = 30
REBOOTED = ("mill", "inn", "ferry", "station")


def soak(mesh):
    rng, rows = Random(1), []
    watched = [router["agent_pid"] for name, router in mesh.routers.items() if name not in REBOOTED]
    for minute in range(1, MINUTES + 1):
        name = rng.choice(REBOOTED)
        mesh.ask("router", router=name, up=False)
        mesh.ask(
            "interferer", id="x", x=rng.uniform(0, 600), y=0, channel=rng.choice((40, 52, 149))
        )
        time.sleep(20)
        mesh.ask("router", router=name, up=True)
        time.sleep(40)
        agents = [status(pid) for pid in watched]
        means = (statistics.mean(each[key] for each in agents) for key in ("mib", "descriptors"))
        rows.append((minute, *means))
    return rows


if __name__ == "__main__":
    for minute, mib, descriptors in in_mesh(
        "village", soak, "--mbps=6", timeout=MINUTES * 60 + 300
    ):
        print(f"minute {minute:2}: {mib:.2f} MiB, {descriptors:.1f} descriptors (mean agent)")
