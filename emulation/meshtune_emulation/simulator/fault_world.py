"""A simulated mesh whose routers have odd configs, and radios that come and go."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from meshtune_agent.core.events import NOTHING
from meshtune_agent.core.model.readings import Readings
from meshtune_agent.core.settings import Mode, Settings
from meshtune_agent.core.view import Policy
from meshtune_agent.core.wire.messages import ANY_IPV6_SOURCE
from meshtune_agent.daemon.tuner import orders_to_restore, radios_to_restore
from meshtune_controller.scenario import Scenario
from meshtune_emulation.layout import Node
from meshtune_emulation.medium.antenna import Antenna
from meshtune_emulation.simulator.base_routing import BaseRouting
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.simulation import Simulation


@dataclass
class Quirks:
    """How one router differs from the scenario."""

    observes: bool = False
    # Its config has this router's name, and lists that one's prefixes beside its own.
    name_of: str | None = None
    prefixes_of: str | None = None
    # It has been given those networks too, so their packets end at it.
    holds_copy: bool = False
    # Of a gateway. `Host.uplink_works` is for IPv4.
    has_ipv4: bool = True
    ipv6_works: bool = True


class World(Simulation):
    def __init__(
        self, scenario: Scenario, policy: Callable[[], Policy], seed: int, mode: Mode
    ) -> None:
        self.quirks: dict[Node, Quirks] = {}
        self.ipv6_base: BaseRouting | None = None
        super().__init__(scenario, policy, seed, mode)
        self.quirks = {node: Quirks() for node in self.hosts}

    def route_ipv6(self) -> None:
        """From now on IPv6 has exits and a base routing of its own."""
        if self.ipv6_base is None:
            kind, reroute_s = self.scenario.routing_under(self._mode), self.base.timers.reroute_s
            self.ipv6_base = BaseRouting(self.wiring, kind, reroute_s, self.is_ipv6_exit)

    def is_ipv6_exit(self, host: Host) -> bool:
        return bool(host.node.exit and host.powered and self.quirks[host.node].ipv6_works)

    def antennas(self, host: Host) -> list[Antenna]:
        return [self.air.antennas[host.node, radio.interface] for radio in host.node.radios]

    def settings_of(self, host: Host) -> Settings:
        settings, quirks = super().settings_of(host), self.quirks[host.node]
        copied = self.by_name[quirks.prefixes_of].node.prefixes if quirks.prefixes_of else ()
        return replace(
            settings,
            name=quirks.name_of or settings.name,
            prefixes=(*settings.prefixes, *copied),
            mode="observe" if quirks.observes else settings.mode,
            radios=tuple(each.radio for each in self.antennas(host) if not each.missing),
        )

    def readings_of(self, host: Host) -> Readings:
        readings, quirks = super().readings_of(host), self.quirks[host.node]
        missing = {each.radio.interface for each in self.antennas(host) if each.missing}
        return readings._replace(
            addresses={name: a for name, a in readings.addresses.items() if name not in missing},
            held_prefixes=None if quirks.holds_copy else host.node.prefixes,
            ipv6_exits=(ANY_IPV6_SOURCE,) if self.is_ipv6_exit(host) else (),
        )

    def start_agent(self, host: Host) -> None:
        """As the daemon does, it waits for its anchor."""
        if not any(anchor.missing for anchor in self.antennas(host)[:1]):
            super().start_agent(host)

    def stop_agent(self, host: Host) -> None:
        """Cleanly, with the daemon's own orders."""
        if host.agent and not host.frozen:
            readings = self.readings_of(host).radios
            for order in orders_to_restore(radios_to_restore(host.agent), readings, set()):
                self._act(host, order)
            self._end_drains(host)
            self.kill_agent(host)
            host.installed = NOTHING

    def bring_up(self, host: Host, antenna: Antenna) -> None:
        """A radio that the agent has not seen before makes it start afresh."""
        if not antenna.missing:
            return
        if not host.powered:
            antenna.missing = False
            return
        self.air.set_present(antenna, True, self.now)
        ports = host.agent.radios if host.agent else []
        if all(port.interface != antenna.radio.interface for port in ports):
            self.freeze_agent(host, False)
            self.stop_agent(host)
            self.start_agent(host)

    def _converge(self) -> None:
        super()._converge()
        if self.ipv6_base:
            self.ipv6_base.converge(self.now)
