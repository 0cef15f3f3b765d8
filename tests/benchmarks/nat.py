"""In the emulator: 100 TCP connections behind two NAT gateways, through ten minutes of moves."""

import time
from itertools import cycle

from tests.emulation.inside import in_mesh
from tests.emulation.streams import Transfers

PLACES = {"west": 0, "a": 180, "b": 370, "c": 500, "d": 690, "east": 870}
EXITS = ("west", "east")
SCENARIO = {
    "routers": [
        {"id": name, "x": x, "y": 0, "gateway": name in EXITS, "exit_group": name}
        for name, x in PLACES.items()
    ]
}
SECONDS = 600


def endure(mesh):
    time.sleep(10)
    transfers = Transfers(mesh, list("abcd") * 25, mbps_each=0.08)
    end, relays = time.monotonic() + SECONDS, cycle("ad")
    while time.monotonic() < end:
        time.sleep(30)
        relay = next(relays)
        radios = list(mesh.ask("read", router=relay).values())[1:]
        channel = max(radios, key=lambda radio: sum(s[2] + s[3] for s in radio[5]))[0]
        mesh.ask("interferer", id=relay, x=PLACES[relay], y=20, channel=channel, duty=0.6)
    return {
        "resets": transfers.resets,
        "longest stall s": round(transfers.longest_stall_s, 2),
        "moves": len(mesh.logs("link moved", "cell moved")),
        "changes of next hops": len(mesh.logs("next hops chosen")),
        "mean Mb/s": round(transfers.received_bytes * 8e-6 / SECONDS, 1),
    }


if __name__ == "__main__":
    print(in_mesh(SCENARIO, endure, timeout=SECONDS + 200))
