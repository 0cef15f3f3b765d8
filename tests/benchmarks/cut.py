"""How long a band's move cuts a ping: in the VM under real batman-adv, and in the simulator.

Two routers in mode radios, with batman-adv's default timers. The ping crosses the radio that moves.
"""

import argparse
import re
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from meshtune_agent.core.commands import MoveBand
from meshtune_agent.core.events import Log
from meshtune_controller.scenario import Scenario
from meshtune_emulation.comparison.contenders import checked_simulation
from meshtune_emulation.simulator.outcome import settle
from meshtune_emulation.vm import orders
from meshtune_emulation.vm.lab import lab as fresh_lab
from meshtune_emulation.vm.machine import booted
from tests.vm import village

PING_S = 0.05
# After the move, for the base routing to come back to that radio.
AFTER_S = 10
# For batman-adv to learn its links, and the agents their neighbours.
WARM_UP_S = 15
TARGETS = (149, 157, 165)


class Case(NamedTuple):
    name: str
    # The last of them moves.
    channels: tuple[int, ...]
    event: str
    peering: str = "kernel"
    access_point: bool = False


CASES = (
    Case("one of two radios", (36, 40), "band moved"),
    Case("the only radio", (36,), "anchor moved"),
    Case("the only radio, with SAE and an access point", (36,), "anchor moved", "sae", True),
)


def in_the_vm(machine, case, runs):
    with fresh_lab(machine, radios=4) as lab:
        gateway, far = routers = [lab.router(name) for name in ("gw", "a")]
        for router in routers:
            for index, channel in enumerate(case.channels):
                moving = router.add_mesh_point(f"village-{index}", channel, case.peering)
                router.run(f"""iw {moving} set bitrates legacy-5 6 ht-mcs-5 0 vht-mcs-5 1:0
                    batctl interface add {moving}""")
            if case.access_point:
                router.add_access_point(0, router.name, case.channels[0])
            if moving != "m0":
                router.run("batctl hardif m0 hop_penalty 100")
            router.run("batctl bridge_loop_avoidance 0; ip link set bat0 up")
        village.address(routers, "bat0")
        lab.jam({})
        village.start(lab, routers, "radios", more="config radios\noption allow_shared_ap 1")
        lab.sleep(WARM_UP_S)
        for target in TARGETS[:runs]:
            far.wait_for(f"batctl originators | grep '[*].*{moving}]'", within_s=60)
            far.run(f"busybox ping -i {PING_S} 10.0.0.1 > /run/ping & echo $! > /run/ping.pid")
            lab.sleep(1)
            order = MoveBand(moving, target)
            assert machine.call(orders.is_obeyed, gateway.pid, village.CONFIG, order)
            far.wait_for_channel(moving, target, within_s=60)
            lab.sleep(AFTER_S)
            assert far.wait_for_log(case.event)["channel"] == target
            yield _longest_gap_s(far.run("kill -INT $(cat /run/ping.pid); sleep 1; cat /run/ping"))


def _longest_gap_s(said):
    sent = int(re.search(r"(\d+) packets transmitted", said)[1])
    answered = [-1, *sorted(map(int, re.findall(r"seq=(\d+)", said))), sent]
    return PING_S * max(later - earlier - 1 for earlier, later in pairwise(answered))


def in_the_simulator(case, seed):
    radios = {"radio_count": len(case.channels)}
    radios |= {"access_points": [{"radio": 0}] * case.access_point}
    scenario = Scenario.model_validate(
        {
            "channels": [36, 40, *TARGETS],
            "routers": [
                {"id": "gw", "x": 0, "y": 0, "gateway": True, **radios},
                {"id": "a", "x": 40, "y": 0, **radios},
            ],
            "flows": [{"source": "a", "mbps": 15}],
        }
    )
    simulation, events = checked_simulation(scenario, "auto", seed, "radios"), set()
    simulation.watchers.append(lambda _, act: isinstance(act, Log) and events.add(act.event))
    simulation.run_until(WARM_UP_S)
    gateway = simulation.by_name["gw"]
    gateway.agent.obey(MoveBand(gateway.agent.radios[-1].interface, TARGETS[0]), simulation.now)
    simulation.handle(gateway, None)
    outcome = settle(simulation, seconds=2 * AFTER_S)
    assert case.event in events, f"{case.name}: the simulator's agents logged {sorted(events)}"
    return outcome.worst_cuts.longest_cut_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, choices=range(1, len(TARGETS) + 1), default=3)
    runs = parser.parse_args().runs
    print("| what moves | VM, s | simulator, s |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder, booted(Path(folder, "console")) as machine:
        for case in CASES:
            real = ", ".join(f"{cut_s:.2f}" for cut_s in in_the_vm(machine, case, runs))
            modelled = ", ".join(f"{in_the_simulator(case, seed):.1f}" for seed in range(runs))
            print(f"| {case.name} | {real} | {modelled} |", flush=True)


if __name__ == "__main__":
    main()
