"""Telemetry from the real cores of a simulated mesh, as their daemons would send it."""

import argparse
from collections import defaultdict

from meshtune_agent.core.events import Log
from meshtune_agent.policies.catalogue import load_policy
from meshtune_agent.telemetry import inspection
from meshtune_agent.telemetry.schema import Status
from meshtune_agent.telemetry.topics import encode
from meshtune_controller.mesh_argument import add_mesh_arguments, mesh_with_notes
from meshtune_controller.monitor.assessment import assess
from meshtune_controller.monitor.store import Sample
from meshtune_controller.scenario import GATEWAY
from meshtune_emulation.simulator.simulation import Simulation


def mesh(words):
    parser = argparse.ArgumentParser()
    add_mesh_arguments(parser)
    return mesh_with_notes(parser.parse_args(words.split()))[0]


class Watched:
    def __init__(self, scenario, mode="full", policy="auto", seed=1):
        self.simulation = Simulation(scenario, lambda: load_policy(policy), seed, mode)
        self.simulation.watchers.append(self._note)
        self.samples = defaultdict(list)
        self.events = []

    def _note(self, host, action):
        if isinstance(action, Log):
            self.events.append({"router": host.node.name, "event": action.event, **action.fields})

    def run(self, seconds):
        for _ in range(seconds // 2):
            self.simulation.run_until(self.simulation.now + 2)
            for status in self.statuses():
                self.samples[status.router].append(Sample.of(self.simulation.now, status))
        return self

    def core(self, name):
        return self.simulation.by_name[name].agent

    def document(self, name):
        router, boot = inspection.identity(self.core(name))
        head = {"router": router, "boot": boot, "uptime_s": self.simulation.now, "journal": (1, 0)}
        counts = {"commands": 0, "commands_rejected": 0}
        return head | counts | inspection.status(self.core(name), self._uplink(), "uplink")

    def statuses(self):
        names = [name for name, host in self.simulation.by_name.items() if host.agent]
        return [Status.model_validate_json(encode(self.document(name))) for name in names]

    def carried_mbps(self):
        return sum(delivery.mbps for delivery in self.simulation.traffic.deliveries)

    def report(self):
        advice = [event for event in self.events if event["event"] == "would move"]
        return assess(self.statuses(), self.samples.items(), advice)

    def _uplink(self):
        """These meshes have one exit, so all that is delivered has crossed it."""
        traffic = self.simulation.traffic
        pairs = zip(traffic.flows, traffic.deliveries, strict=True)
        received = sum(delivery.mbps for flow, delivery in pairs if flow.source == GATEWAY)
        return {"uplink": (max(self.carried_mbps() - received, 0.0), received)}
