"""What this router's own clients send and receive, by which links, and what its radios drop.

Each figure is a mean over the last few readings. None of them steers anything.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.model.readings import Station
from meshtune_agent.core.router import Router
from meshtune_agent.kernel.base_route import BaseHop
from meshtune_agent.telemetry.counters import Rates
from meshtune_agent.telemetry.pings import RoundTrip

_READINGS = 10
# Less than this on a link is the agents' own chatter.
TRAFFIC_MBPS = 0.05
# An interface and its stations count different headers, and at slightly different times.
_TOLERANCE = 0.1
# Broadcasts, which an interface counts and no station does, can come to this much.
_BROADCAST_MBPS = 0.2
_MOST_REPEATS = 0.95

Link = tuple[Port, Neighbour]


class Onward(NamedTuple):
    """A link that really carries traffic toward the gateways, whoever chose it."""

    share: float
    # Where the neighbour answers pings, if that is known.
    port: Port
    address: str | None


class Clients(NamedTuple):
    # Handed to the next hops, after any limit; and received from them.
    sent_mbps: float
    received_mbps: float
    # What more they would have, but for this agent's limits.
    held_mbps: float = 0.0
    # The share of the time for which that is a guess.
    guessed: float = 0.0


class Meter:
    def __init__(self, router: Router) -> None:
        self.onward: dict[Link, Onward] = {}
        self.round_trips: dict[Link, RoundTrip] = {}
        self._router = router
        self._clients: deque[Clients] = deque(maxlen=_READINGS)
        self._channels = {port: port.channel for port in router.radios}
        # For each radio: the Mb/s that it was handed, and that it sent.
        self._sending = {
            port: deque[tuple[float, float]](maxlen=_READINGS) for port in router.radios
        }
        # For each radio: how busy its channel was, and what it and its peers with no agent took.
        self._air = {port: deque[tuple[float, float]](maxlen=_READINGS) for port in router.radios}

    @property
    def routing(self) -> bool:
        """The agent's routes carry the traffic, and not the base routing's."""
        return self._router.mode.permits.routes and not self._router.feasibility.standing_aside

    @property
    def clients(self) -> Clients | None:
        """None at an exit, whose clients do not cross the mesh, and where nothing counts them."""
        return Clients(*_means(self._clients)) if self._clients else None

    def dropped(self, port: Port) -> float | None:
        """The share of what the radio is handed that never leaves its queues."""
        if not (readings := self._sending[port]):
            return None
        return _dropped(*_means(readings))

    def air(self, port: Port) -> dict[str, float | None]:
        means = _means(self._air[port]) or (None, None)
        return dict(zip(("mean_busy", "sending"), means, strict=True))

    def read(self, rates: Rates, counted: tuple[float, float], base: BaseHop | None) -> None:
        """After each round of readings. `counted` is the clients' upload and download."""
        router, loads = self._router, self._loads(rates)
        passing = {}
        for port, readings in self._sending.items():
            sent = [station.tx_mbps for station in port.stations.values()]
            # What it dropped on another channel is no fault of this one.
            stayed, self._channels[port] = self._channels[port] == port.channel, port.channel
            if stayed and port.interface in rates and port.reading and None not in sent:
                readings.append((rates[port.interface][0], sum(filter(None, sent))))
                passing[port] = max(1 - _dropped(*readings[-1]), 0.01)
            else:
                readings.clear()
            taken = sending(port, self._of_no_agent(port))
            if stayed and port.busy is not None and taken is not None:
                self._air[port].append((port.busy, taken))
            else:
                self._air[port].clear()
        self.onward = self._routed() if self.routing else self._left_to_base(loads, base)
        if router.feasibility.is_exit:
            self._clients.clear()
        elif self.routing:
            self._clients.append(self._limited(*counted))
        elif not loads.keys().isdisjoint(self.onward):
            self._clients.append(self._balance(loads, passing))
        elif self._clients:
            self._clients.popleft()

    def learn_round_trips(self, round_trips: dict[Link, RoundTrip]) -> None:
        self.round_trips = round_trips

    def _loads(self, rates: Rates) -> dict[Link, tuple[float, float]]:
        """The Mb/s sent and received on each link whose traffic is counted."""
        loads, neighbours = {}, self._router.neighbours.values()
        for port in self._router.ports:
            if port.radio:
                for neighbour in self._peers_on(port):
                    if (station := neighbour.station(port)) and station.tx_mbps is not None:
                        loads[port, neighbour] = (station.tx_mbps, station.rx_mbps or 0.0)
            elif port.interface in rates:
                far = [neighbour for neighbour in neighbours if port in neighbour.contacts]
                if len(far) == 1:
                    loads[port, far[0]] = rates[port.interface]
        return loads

    def _peers_on(self, port: Port) -> list[Neighbour]:
        return [*self._router.neighbours.values(), *self._router.followers.peers_of(port)]

    def _of_no_agent(self, port: Port) -> set[Station]:
        return set(port.stations.values()).difference(n.station(port) for n in self._peers_on(port))

    def _routed(self) -> dict[Link, Onward]:
        hops = self._router.hops.table
        return {
            k: Onward(hop.weight, hop.port, hop.address) for k, hop in hops.items() if hop.weight
        }

    def _left_to_base(
        self, loads: dict[Link, tuple[float, float]], base: BaseHop | None
    ) -> dict[Link, Onward]:
        """Under batman-adv or a bridge no route names it, so it is the busiest nearer neighbour."""
        router = self._router
        if router.feasibility.is_exit:
            return {}
        named = [n for p in router.ports for n in self._peers_on(p) if base and _is_at(n, base)]
        candidates = named or [successor.neighbour for successor in router.feasibility.successors]

        def mbps(link: Link) -> float:
            total = sum(loads.get(link, ()))
            return total if total >= TRAFFIC_MBPS else 0.0

        links = [
            (port, neighbour)
            for neighbour in candidates
            for port in sorted(router.ports, key=lambda port: -port.cable_mbps)
            if port in neighbour.contacts or (port, neighbour) in loads
        ]
        if not links:
            return {}
        port, neighbour = max(links, key=mbps)
        if port in neighbour.contacts:
            return {(port, neighbour): Onward(1.0, port, neighbour.contacts[port].address)}
        if named and base and base.address.startswith("fe80:"):
            return {(port, neighbour): Onward(1.0, port, base.address)}
        elsewhere = (Onward(1.0, on, contact.address) for on, contact in neighbour.contacts.items())
        return {(port, neighbour): next(elsewhere, Onward(1.0, port, None))}

    def _limited(self, upload_mbps: float, download_mbps: float) -> Clients:
        upload, download = self._router.admission.upload, self._router.admission.download
        sent_mbps = min(upload_mbps, upload.limit_mbps or upload_mbps)
        held_mbps, guessed = upload_mbps - sent_mbps, False
        for direction, mbps in ((upload, upload_mbps), (download, download_mbps)):
            # Traffic well under its limit, or well over it, shows all that it wants.
            if direction.limit_mbps and abs(mbps / direction.limit_mbps - 1) <= _TOLERANCE:
                held_mbps, guessed = held_mbps + max(direction.want_mbps - mbps, 0.0), True
        return Clients(sent_mbps, download_mbps, held_mbps, guessed)

    def _balance(
        self, loads: dict[Link, tuple[float, float]], passing: dict[Port, float]
    ) -> Clients:
        """Where it does not route, its clients' traffic is whatever it does not relay."""
        up = down = relayed_up = relayed_down = 0.0
        ahead = {neighbour for _, neighbour in self.onward}
        for (port, neighbour), (sent_mbps, received_mbps) in loads.items():
            handed_mbps = sent_mbps / passing.get(port, 1.0)
            if neighbour in ahead:
                up, down = up + handed_mbps, down + received_mbps
            else:
                relayed_up, relayed_down = relayed_up + received_mbps, relayed_down + handed_mbps
        for port in self._router.radios:
            # Routers with no agent are taken to be behind this one.
            for station in self._of_no_agent(port):
                relayed_up += station.rx_mbps or 0.0
                relayed_down += (station.tx_mbps or 0.0) / passing.get(port, 1.0)
        # The way back may differ from the way out. What comes from any other neighbour and does not
        # go on ahead was a download after all, and likewise the other way round.
        if all(port in passing for port, _ in self.onward if port.radio):
            aside = max(_beyond(relayed_up, up), _beyond(relayed_down, down))
            up, down = up + aside, down + aside
        return Clients(_beyond(up, relayed_up), _beyond(down, relayed_down))


def sending(port: Port, also_from: Iterable[Station] = ()) -> float | None:
    """The share of time that the radio's frames take, with their repeats and its clients'."""
    share = port.client_airtime + sum((s.rx_mbps or 0) / port.station_mbps(s) for s in also_from)
    for station in port.stations.values():
        if station.tx_mbps is None:
            return None
        if station.tx_mbps:
            first_tries = 1 - min(station.retry_share or 0.0, _MOST_REPEATS)
            share += station.tx_mbps / (port.station_mbps(station) * first_tries)
    return min(share, 1.0)


def _means(readings: Sequence[tuple[float, ...]]) -> list[float]:
    return [sum(column) / len(readings) for column in zip(*readings, strict=True)]


def _is_at(neighbour: Neighbour, base: BaseHop) -> bool:
    addresses = (contact.address for contact in neighbour.contacts.values())
    return base.mac in neighbour.macs or base.address in addresses


def _beyond(mbps: float, relayed_mbps: float) -> float:
    return mbps - relayed_mbps if mbps > (1 + _TOLERANCE) * relayed_mbps else 0.0


def _dropped(handed_mbps: float, sent_mbps: float) -> float:
    lost_mbps = _beyond(handed_mbps, sent_mbps)
    return lost_mbps / handed_mbps if lost_mbps > _BROADCAST_MBPS else 0.0
