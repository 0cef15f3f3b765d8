"""Telemetry from the real cores of a simulated mesh, as their daemons would send it."""

import argparse
import json
from collections import defaultdict

from meshtune_agent.core.events import Log
from meshtune_agent.kernel.base_route import BaseHop
from meshtune_agent.policies.catalogue import load_policy
from meshtune_agent.telemetry import inspection
from meshtune_agent.telemetry.meter import Meter
from meshtune_agent.telemetry.schema import Status
from meshtune_agent.telemetry.topics import encode
from meshtune_controller.mesh_argument import add_mesh_arguments, mesh_with_notes
from meshtune_controller.monitor.assessment import assess
from meshtune_controller.monitor.picture import Picture
from meshtune_controller.monitor.samples import Sample
from meshtune_controller.scenario import GATEWAY
from meshtune_emulation.forecast import narrowed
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
        self._meters = {}

    def _note(self, host, action):
        if isinstance(action, Log):
            head = {"time": self.simulation.now, "router": host.node.name, "event": action.event}
            self.events.append(head | dict(action.fields))

    def run(self, seconds):
        for _ in range(seconds // 2):
            self.tick(2)
            for status in self.statuses():
                self.samples[status.router].append(Sample.of(self.simulation.now, status))
        return self

    def tick(self, seconds):
        self.simulation.run_until(self.simulation.now + seconds)
        self._read_meters()

    def _meter(self, name):
        core = self.core(name)
        return self._meters.get(core) or self._meters.setdefault(core, Meter(core))

    def _read_meters(self):
        """An interface counts what it is handed, before its queues drop any."""
        rates = defaultdict(lambda: defaultdict(lambda: [0.0, 0.0]))
        for (end, peer), fate in self.simulation.traffic._fates.items():
            rates[end.node][end.interface][0] += fate.mbps
            rates[peer.node][peer.interface][1] += fate.mbps * fate.passed
        for node, host in self.simulation.hosts.items():
            if host.agent:
                wire = self.simulation.base.next_hop(node, None)
                far = wire and wire[1]
                base = far and BaseHop(far.address, far.antenna and far.antenna.radio.mac)
                counters = {name: tuple(rates[node][name]) for name in node.interfaces}
                self._meter(node.name).read(counters, (host.upload_mbps, host.download_mbps), base)

    def core(self, name):
        return self.simulation.by_name[name].agent

    def document(self, name):
        router, boot = inspection.identity(self.core(name))
        head = {"router": router, "boot": boot, "uptime_s": self.simulation.now, "journal": (1, 0)}
        counts = {"commands": 0, "commands_rejected": 0, "interval_s": 2}
        measures = (self._meter(name), self._uplink(), "uplink", self.simulation.now)
        return head | counts | inspection.status(self.core(name), *measures)

    def statuses(self):
        names = [name for name, host in self.simulation.by_name.items() if host.agent]
        return list(map(self.status, names))

    def status(self, name, **changes):
        return Status.model_validate_json(encode(self.document(name) | changes))

    def carried_mbps(self):
        return sum(delivery.mbps for delivery in self.simulation.traffic.deliveries)

    def report(self):
        advice = [event for event in self.events if event["event"] == "would move"]
        return assess(self.statuses(), self.samples.items(), advice)

    def picture(self):
        picture = Picture()
        picture.recall([(self.simulation.now, status, 0) for status in self.statuses()])
        return picture

    def narrowed_report(self, mode="full"):
        picture, now = self.picture(), self.simulation.now
        routers = [json.loads(entry.json(now, entry.health)) for entry in picture.entries.values()]
        report = self.report() | {"mode": mode, "busy_at": now}
        return narrowed(report, {"routers": routers, "positions": {}})

    def _uplink(self):
        """These meshes have one exit, so all that is delivered has crossed it."""
        traffic = self.simulation.traffic
        pairs = zip(traffic.flows, traffic.deliveries, strict=True)
        received = sum(delivery.mbps for flow, delivery in pairs if flow.source == GATEWAY)
        return {"uplink": (max(self.carried_mbps() - received, 0.0), received)}
