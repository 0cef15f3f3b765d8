"""Small meshes of real cores, wired together in memory by the simulator."""

from functools import partial

from meshtune_agent.core.events import Log
from meshtune_agent.policies.catalogue import load_policy
from meshtune_controller.scenario import Scenario
from meshtune_emulation.simulator.invariants import Invariants
from meshtune_emulation.simulator.outcome import metrics_now
from meshtune_emulation.simulator.simulation import Simulation


def line(count, radios=2, spacing=190, **changes):
    """Routers a, b, c, ... in a row, each in reach of the next only. `a` is the gateway."""
    return [
        {"id": name, "x": spacing * i, "y": 0, "gateway": not i, "radio_count": radios}
        | changes.get(name, {})
        for i, name in enumerate("abcdefghij"[:count])
    ]


class Mesh(Simulation):
    def __init__(self, routers, flows=(), policy="auto", mode="full", seed=1, **scenario):
        flows = [dict(zip(("source", "target", "mbps"), flow, strict=True)) for flow in flows]
        scenario = Scenario.model_validate({"routers": routers, "flows": flows} | scenario)
        factory = partial(load_policy, policy) if isinstance(policy, str) else policy
        super().__init__(scenario, factory, seed, mode)
        self.actions = []
        self.watchers.append(lambda host, action: self.actions.append((host.node.name, action)))

    def agent(self, name):
        return self.by_name[name].agent

    def run(self, seconds):
        self.run_until(self.now + seconds)
        return self

    def run_to(self, condition, seconds, step=0.1):
        """Returns how long it took."""
        began = self.now
        while not condition():
            assert self.now < began + seconds, f"not in {seconds} s; logs: {self.logs()[-12:]}"
            self.run(step)
        return self.now - began

    def did(self, kind, name=None):
        return [a for who, a in self.actions if isinstance(a, kind) and name in (None, who)]

    def logs(self, *events):
        return [
            {"router": who, "event": action.event} | action.fields
            for who, action in self.actions
            if isinstance(action, Log) and (not events or action.event in events)
        ]

    def antenna(self, name, index):
        return self.air.antennas[self.by_name[name].node, f"mesh{index}"]

    def anchors(self):
        return {self.antenna(name, 0).channel.primary for name in self.by_name}

    def cut(self, a, b):
        self.wiring.cuts |= {
            (self.by_name[x].node, self.by_name[y].node) for x, y in (a + b, b + a)
        }

    def next_hops(self, name):
        hops = self.by_name[name].installed.default or ()
        return {self.wiring.by_address[hop.address].node.name for hop in hops}

    def stranded(self):
        return Invariants(self).stranded()

    @property
    def mbps(self):
        return metrics_now(self).mbps
