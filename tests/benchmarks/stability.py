"""In the simulator: settling, staying put, control traffic, and recovery from an interferer."""

import argparse
from collections import Counter

from meshtune_agent.policies.auto import Auto
from meshtune_controller.mesh_argument import add_mesh_arguments, load_mesh
from meshtune_controller.scenario import Interferer
from meshtune_emulation.simulator.outcome import settle
from meshtune_emulation.simulator.simulation import Simulation


def busiest_free_channel(simulation):
    """An interferer beside the radio that carries most on it."""
    hosts = list(simulation.hosts.values())[: len(simulation.scenario.routers)]
    radios = [(port, host) for host in hosts if host.agent for port in host.agent.radios[1:]]
    loads = Counter()
    for port, _ in radios:
        loads[port.cell.channel] += port.mbps
    channel = loads.most_common(1)[0][0]
    _, host = max(radios, key=lambda each: each[0].mbps * (each[0].cell.channel == channel))
    place = simulation.scenario.routers[host.node.index]
    return Interferer(x=place.x + 20, y=place.y, channel=channel, duty=0.9)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_mesh_arguments(parser)
    parser.add_argument("--steady", type=int, default=3600, metavar="SECONDS")
    args = parser.parse_args()
    scenario = load_mesh(args)
    simulation = Simulation(scenario, Auto, args.seed)
    cold = settle(simulation)
    print(f"from cold: last move at {cold.settled_s} s; {cold.metrics}", flush=True)
    sent = simulation.control_bytes
    steady = settle(simulation, args.steady)
    rate = (simulation.control_bytes - sent) / args.steady / len(simulation.hosts)
    print(
        f"next {args.steady} s: {steady.moves} moves; {rate:.0f} B/s of control per router",
        flush=True,
    )

    jammer = busiest_free_channel(simulation)
    simulation.air.set_interferer(jammer)
    hit, after = (settle(simulation, seconds).metrics.mbps for seconds in (3, 12))
    jammed = scenario.model_copy(update={"interferers": (*scenario.interferers, jammer)})
    fresh = settle(Simulation(jammed, Auto, args.seed)).metrics.mbps
    print(
        f"jammed: {hit} Mb/s, then {after} by 15 s: {after / fresh:.0%} of a cold start's {fresh}"
    )

    rest = settle(Simulation(scenario.model_copy(update={"flows": ()}), Auto, args.seed), 120)
    print(f"with no traffic: {rest.control_bytes_per_s} B/s of control per router")


if __name__ == "__main__":
    main()
