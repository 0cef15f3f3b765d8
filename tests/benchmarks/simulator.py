"""The simulator's speed at 50 routers, and its cost per router at 1,000. Times are CPU time."""

import time

from meshtune_agent.policies.auto import Auto
from meshtune_controller.generators import random_mesh
from meshtune_emulation.simulator.simulation import Simulation


def cost_s(simulation, until):
    """For each simulated second."""
    began, since = time.process_time(), simulation.now
    simulation.run_until(until)
    return (time.process_time() - began) / (until - since)


if __name__ == "__main__":
    small = Simulation(random_mesh(50, seed=1), Auto, 1)
    first, tuning = cost_s(small, 15), cost_s(small, 60)
    print(f"50 routers, first minute: {4 / (first + 3 * tuning):.1f} times real time")
    small.run_until(90)
    print(f"50 routers, settled: {1 / cost_s(small, 150):.1f} times real time")
    large = cost_s(Simulation(random_mesh(1000, seed=1), Auto, 1), 15)
    print(f"1,000 routers, first 15 s: {large / 1000 / (first / 50):.2f} times the cost per router")
