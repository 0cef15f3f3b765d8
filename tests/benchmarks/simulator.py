"""The simulator's speed at 50 routers, and its cost per router at 1,000. Times are CPU time."""

import time

from meshtune_agent.policies.auto import Auto
from meshtune_controller.generators import random_mesh
from meshtune_emulation.simulator.simulation import Simulation


def cpu_s(simulation, until):
    began = time.process_time()
    simulation.run_until(until)
    return time.process_time() - began


if __name__ == "__main__":
    small = Simulation(random_mesh(50, seed=1), Auto, 1)
    first, tuning, settled = (cpu_s(small, until) for until in (15, 60, 600))
    print(f"50 routers, ten minutes from cold: {600 / (first + tuning + settled):.1f}× real time")
    print(f"  its first minute: {60 / (first + tuning):.1f}×; the rest: {540 / settled:.1f}×")
    large = cpu_s(Simulation(random_mesh(1000, seed=1), Auto, 1), 15)
    print(f"1,000 routers, first 15 s: {large / 1000 / (first / 50):.2f}× the cost per router")
