"""Small meshes of real cores, wired together in memory by the simulator."""

import struct
from dataclasses import replace
from functools import partial
from itertools import pairwise

from meshtune_agent.core.events import Log
from meshtune_agent.core.wire import codec
from meshtune_agent.policies.catalogue import load_policy
from meshtune_controller.scenario import Interferer, Scenario
from meshtune_emulation.simulator.invariants import Invariants
from meshtune_emulation.simulator.outcome import metrics_now
from meshtune_emulation.simulator.simulation import Simulation

# The 80 MHz blocks of 5 GHz. Those from 52 and 100 need a radar check.
AT_36, AT_52, AT_100, AT_149 = ([*range(n, n + 16, 4)] for n in (36, 52, 100, 149))
IN_2GHZ = [1, 6, 11]


def line(count, radios=2, spacing=190, **changes):
    """Routers a, b, c, ... in a row, each in reach of the next only. `a` is the gateway."""
    return [
        {"id": name, "x": spacing * i, "y": 0, "gateway": not i, "radio_count": radios}
        | changes.get(name, {})
        for i, name in enumerate("abcdefghij"[:count])
    ]


class Mesh(Simulation):
    def __init__(self, routers, flows=(), policy="auto", mode="full", seed=1, **scenario):
        flows = [
            {"source": source, "target": target, "mbps": mbps} | dict(*keys)
            for source, target, mbps, *keys in flows
        ]
        scenario = Scenario.model_validate({"routers": routers, "flows": flows} | scenario)
        factory = partial(load_policy, policy) if isinstance(policy, str) else policy
        super().__init__(scenario, factory, seed, mode)
        self.names = [router.id for router in scenario.routers]
        self.actions = []
        # By router: what its config and its kernel say, where that differs from the scenario.
        self.settings, self.readings = {}, {}
        self.watchers.append(lambda host, action: self.actions.append((host.node.name, action)))

    def settings_of(self, host):
        return replace(super().settings_of(host), **self.settings.get(host.node.name, {}))

    def readings_of(self, host):
        return super().readings_of(host)._replace(**self.readings.get(host.node.name, {}))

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

    def channels(self, index, names=None):
        return {self.antenna(name, index).channel for name in names or self.names}

    def cells(self, index, names=None):
        antennas = (self.antenna(name, index) for name in names or self.names)
        return {(antenna.mesh_id, antenna.channel.primary) for antenna in antennas}

    def configure(self, names, index, **changes):
        """Change what these routers' drivers say of a radio. For before the agents start."""
        for name in names:
            antenna = self.antenna(name, index)
            antenna.radio = self.by_name[name].node.radios[index] = replace(
                antenna.radio, **changes
            )
            antenna.mesh_id = antenna.radio.mesh_id
        return self

    def without_scans(self, names):
        for name in names:
            for index in range(len(self.by_name[name].node.radios)):
                self.configure([name], index, scans=False)
        return self

    def rewrite(self, name, change):
        """From now on the router signs and sends `change(message)`, where that fits the wire."""
        auth = self.agent(name).auth
        sign = auth.sign

        def sign_another(kind, body, *rest):
            changed = change(codec.decode(kind, body))
            try:
                return sign(*codec.encode(changed), *rest)
            except (struct.error, ValueError):
                return sign(kind, body, *rest)

        auth.sign = sign_another
        return self

    def jam(self, *channels, duty=0.7, x=10):
        for channel in channels:
            foreign = Interferer(id=f"{channel} {x}", x=x, y=20, channel=channel, duty=duty)
            self.air.set_interferer(foreign)
        return self

    def radar(self, name, active=True):
        self.air.switch_radar(name, active, self.now)
        return self

    def power(self, names, powered):
        for name in names:
            self.set_powered(self.by_name[name], powered)
        return self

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


def ac_mesh(paths, channels, flows=(), gateways="a", signal_dbm=-62, routers=None, **keys):
    """802.11ac routers with a radio in each band of `channels`, at 80 MHz where that fits.

    `paths` says who hears whom: in "abc ad", b hears a and c, and d hears only a. A path may have
    a signal of its own, as in "ac:-84". All stand close together, so a jammer reaches them all.
    Every order to a radio is checked against the simulator's invariants.
    """
    links = []
    for path in paths.split():
        names, _, dbm = path.partition(":")
        links += [
            {"a": a, "b": b, "signal_dbm": float(dbm or signal_dbm)} for a, b in pairwise(names)
        ]
    radio_count = len({channel in IN_2GHZ for channel in channels})
    described = [
        {"id": name, "x": 5 * i, "y": 0, "gateway": name in gateways, "radio_count": radio_count}
        | (routers or {}).get(name, {})
        for i, name in enumerate(sorted(filter(str.isalpha, set(paths))))
    ]
    keys = {"standard": "ac", "width_mhz": 80, "channels": channels, "links": links} | keys
    mesh = Mesh(described, flows, **keys)
    mesh.watchers.append(Invariants(mesh).check_action)
    return mesh
