"""How long a move cuts a ping: in the VM under real batman-adv, and in the simulator.

Two routers in mode radios, with batman-adv's default timers. The ping crosses the radio that moves.
"""

import argparse
import re
import signal
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from meshtune_agent.core.commands import MoveBand
from meshtune_agent.core.events import Log
from meshtune_controller.scenario import Scenario
from meshtune_emulation.comparison.contenders import checked_simulation
from meshtune_emulation.simulator.outcome import settle
from meshtune_emulation.vm import guest, orders
from meshtune_emulation.vm.lab import lab as fresh_lab
from meshtune_emulation.vm.machine import booted
from tests.benchmarks import one_link
from tests.benchmarks.one_link import JAMMED
from tests.vm import village

PING_S = 0.05
# After the move, for the base routing to come back to that radio.
AFTER_S = 10
# For batman-adv to learn its links, and the agents their neighbours.
WARM_UP_S = 15
TARGETS = (149, 157, 165)
ONE_LINK = f"{one_link.__file__}:OneLink"


class Case(NamedTuple):
    name: str
    # The last of them moves.
    channels: tuple[int, ...]
    event: str
    peering: str = "kernel"
    access_point: bool = False
    policy: str = "auto"


LINK = Case("a link, on one of two radios", (36, 40), "link moved", policy=ONE_LINK)
CASES = (
    LINK,
    Case("a band, on one of two radios", (36, 40), "band moved"),
    Case("the only radio", (36,), "anchor moved"),
    Case("the only radio, with SAE and an access point", (36,), "anchor moved", "sae", True),
)


def in_the_vm(machine, case, runs):
    with fresh_lab(machine, radios=4) as lab:
        routers, moving = _mesh(lab, case)
        far = routers[-1]
        for run, target in enumerate(TARGETS[:runs]):
            # A link moves once, so each run of that needs new agents.
            if case is LINK or not run:
                lab.jam(JAMMED if case is LINK else {})
                more = "config radios\noption allow_shared_ap 1"
                village.start(
                    lab, routers, "radios", policy="static" if case is LINK else "auto", more=more
                )
                lab.sleep(WARM_UP_S)
            far.wait_for(f"batctl originators | grep '[*].*{moving}]'", within_s=60)
            far.run(f"busybox ping -i {PING_S} 10.0.0.1 > /run/ping & echo $! > /run/ping.pid")
            lab.sleep(1)
            if case is LINK:
                _move_the_link(lab, routers, moving)
            else:
                _move_the_band(lab, routers, MoveBand(moving, target), case.event)
            yield _longest_gap_s(far.run("kill -INT $(cat /run/ping.pid); sleep 1; cat /run/ping"))
            if case is LINK:
                assert [router.stop_agent() for router in routers] == [0, 0]


def _mesh(lab, case):
    routers = [lab.router(name) for name in ("gw", "a")]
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
    return routers, moving


def _move_the_band(lab, routers, order, event):
    gateway, far = routers
    assert lab.machine.call(orders.is_obeyed, gateway.pid, village.CONFIG, order)
    far.wait_for_channel(order.interface, order.channel, within_s=60)
    lab.sleep(AFTER_S)
    assert far.wait_for_log(event)["channel"] == order.channel


def _move_the_link(lab, routers, moving):
    """No order does that. A policy may, once there is traffic that a jammed channel holds back."""
    far = routers[-1]
    village.reload(routers, "radios", LINK.policy)
    upload = lab.machine.call(guest.start_traffic, far.pid, "10.2.0.1", village.INTERNET, 1.5)
    assert far.wait_for_log(LINK.event, within_s=90)["interface"] == moving
    lab.signal(upload, signal.SIGKILL)
    lab.sleep(AFTER_S)


def _longest_gap_s(said):
    sent = int(re.search(r"(\d+) packets transmitted", said)[1])
    answered = [-1, *sorted(map(int, re.findall(r"seq=(\d+)", said))), sent]
    return PING_S * max(later - earlier - 1 for earlier, later in pairwise(answered))


def in_the_simulator(case, seed):
    radios = {"radio_count": len(case.channels)}
    radios |= {"access_points": [{"radio": 0}] * case.access_point}
    jammers = [{"x": 20, "y": 0, "channel": c, "duty": duty} for c, duty in JAMMED.items()]
    scenario = Scenario.model_validate(
        {
            "channels": [36, 40, *TARGETS],
            "routers": [
                {"id": "gw", "x": 0, "y": 0, "gateway": True, **radios},
                {"id": "a", "x": 40, "y": 0, **radios},
            ],
            "flows": [{"source": "a", "mbps": 15}],
            "interferers": jammers if case is LINK else [],
        }
    )
    simulation, events = checked_simulation(scenario, case.policy, seed, "radios"), set()
    simulation.watchers.append(lambda _, act: isinstance(act, Log) and events.add(act.event))
    if case is not LINK:
        simulation.run_until(WARM_UP_S)
        gateway = simulation.by_name["gw"]
        order = MoveBand(gateway.agent.radios[-1].interface, TARGETS[0])
        gateway.agent.obey(order, simulation.now)
        simulation.handle(gateway, None)
    outcome = settle(simulation, seconds=(6 if case is LINK else 2) * AFTER_S)
    assert case.event in events, f"{case.name}: the simulator's agents logged {sorted(events)}"
    return outcome.worst_cuts.longest_cut_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, choices=range(1, len(TARGETS) + 1), default=3)
    parser.add_argument("--only", default="", help="the rows whose names contain this")
    args = parser.parse_args()
    runs = args.runs
    print("| what moves | VM, s | simulator, s |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder, booted(Path(folder, "console")) as machine:
        for case in (case for case in CASES if args.only in case.name):
            real = ", ".join(f"{cut_s:.2f}" for cut_s in in_the_vm(machine, case, runs))
            modelled = ", ".join(f"{in_the_simulator(case, seed):.1f}" for seed in range(runs))
            print(f"| {case.name} | {real} | {modelled} |", flush=True)


if __name__ == "__main__":
    main()
