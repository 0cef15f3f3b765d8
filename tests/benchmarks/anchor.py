"""In the emulator: 20 single-radio routers change channel, while one of them is off."""

import shlex
import time

from tests.emulation.inside import MESHTUNE, in_mesh, wait_for
from tests.emulation.streams import Pulse

SCENARIO = {
    "routers": [
        {
            "id": f"r{i}",
            "x": 180 * (i % 5),
            "y": 180 * (i // 5),
            "radio_count": 1,
            "gateway": i == 7,
        }
        for i in range(20)
    ]
}
SLEEPER = "r19"


def move(mesh):
    awake = [name for name in mesh.routers if name != SLEEPER]
    mesh.ask("router", router=SLEEPER, up=False)
    pulses = [Pulse(mesh, name, "internet", mesh.internet) for name in awake]
    time.sleep(15)
    began = time.monotonic()
    order = "command anchor 149 --agent 1885 --key /run/meshtune/mesh.key"
    mesh.sh("r7", f"{shlex.join(MESHTUNE)} {order}")
    wait_for(lambda: len(mesh.logs("anchor moved")) == len(awake), 60, "the move")
    seen = {"longest outage s": round(max(pulse.longest_gap_s(began) for pulse in pulses), 2)}
    for pulse in pulses:
        pulse.stop()
    mesh.ask("router", router=SLEEPER, up=True)
    seen["sleeper back after s"] = round(
        wait_for(lambda: mesh.pings(SLEEPER, mesh.internet), 200), 1
    )
    seen["channels"] = sorted({mesh.ask("read", router=name)["mesh0"][0] for name in mesh.routers})
    return seen


if __name__ == "__main__":
    print(in_mesh(SCENARIO, move, timeout=500))
