"""What this router tells its neighbours: the contents of its hellos and its state."""

from collections.abc import Iterator
from dataclasses import replace

from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port, efficiency
from meshtune_agent.core.model.readings import DEFAULT_NOISE_DBM
from meshtune_agent.core.move import branch
from meshtune_agent.core.move.answer import spare_radios
from meshtune_agent.core.move.author import Author
from meshtune_agent.core.node import Node
from meshtune_agent.core.rates.admission import MAX_MBPS, Admission
from meshtune_agent.core.routing.table import Routes
from meshtune_agent.core.sensing.occupancy import sent_with
from meshtune_agent.core.wire import messages
from meshtune_agent.core.wire.fields import pack_channels


class Advertiser:
    def __init__(self, node: Node, admission: Admission, routes: Routes, author: Author) -> None:
        self._node, self._admission, self._routes, self._author = node, admission, routes, author
        self._branches: dict[Port, messages.Branch] = {}
        # This router may move soon, and so wants fresh state from its neighbours.
        self.seeking = False

    def hello(self, now: float) -> messages.Hello:
        node, feasibility = self._node, self._node.feasibility
        uses = tuple(use for port in node.radios for use in port.uses(node.settings.name, now))
        dropping = (port for port in node.radios if port.budget.keeps_overflowing)
        behind = (n for n in node.neighbours.values() if n.distance > feasibility.distance)
        return messages.Hello(
            feasibility.distance,
            feasibility.group,
            routing=node.mode.permits.routes,
            seeking=self.seeking or any(neighbour.is_seeking for neighbour in behind),
            power_dbm=node.radios[0].power_dbm if node.radios else 0,
            uses=uses,
            sent=sent_with(node.occupancy.sent, uses),
            bands=tuple(self._bands()),
            loads=node.loads.announced if node.weighs_loads else None,
            carried=node.throughput.reports(now),
            overflows=tuple(port.channel.subchannel for port in dropping),
            unheard=node.radios[0].unheard if node.radios else (),
            intends=self._author.turn.rank,
            intends_nearby=self._author.turn.nearby(),
        )

    def _bands(self) -> Iterator[messages.BandState]:
        """A lost visitor says nothing of its own channel, or its hosts would follow it there."""
        for port in self._node.radios:
            member, author = self._author.mover.members[port], self._author.bands.get(port)
            plan = member.part.plan if member.part else None
            visiting = plan and plan.grounds is messages.Grounds.SEARCH and not plan.fetches
            said = messages.NO_ANNOUNCEMENT if visiting else member.band.announcement
            if port.base or author or said.epoch:
                place = author.poll.place if author else None
                yield messages.BandState(member.band.id, said, place)

    def common_state(self, now: float) -> messages.State:
        """The part of the state that is the same for every reader."""
        node, admission = self._node, self._admission
        self._branches = {
            p: branch.summarise(node, p, now)
            for p in node.radios[1:]
            if node.weighs_loads and node.has_hops(p)
        }
        spare = spare_radios(node, now)
        noise_dbm = node.radios[0].noise_dbm if node.radios else DEFAULT_NOISE_DBM
        return messages.State(
            0,
            tuple(self._radio(port, port in spare, now) for port in node.radios if port.address),
            {c: round(share, 2) for c, share in node.occupancy.foreign.items()},
            max(-128, min(round(noise_dbm), 0)),
            _figure(max(admission.onward_mbps - admission.demand_mbps, 0.0)),
            _figure(admission.onward_mbps / (admission.sources + 1)),
            _figure(admission.toll),
            _figure(admission.path_airtime),
            abstains=not node.mode.permits.tuning,
            radar=tuple(sorted(node.occupancy.radar)),
            price=round(node.loads.price),
            slope=round(node.loads.slope),
            saturated=admission.overflow is not None,
        )

    def dealings_with(self, reader: Neighbour, common: messages.State) -> messages.State:
        admission = self._admission
        claims = tuple(
            messages.Claim(
                hop.port.index,
                max(round(hop.weight, 3), 0.001),
                _figure(hop.weight * admission.demand_mbps),
                _figure(hop.weight * admission.sources),
                round(efficiency(reader.station(hop.port)), 2),
                hop.power_dbm and max(-128, min(hop.power_dbm, 127)),
                self._branches.get(hop.port),
                _figure(hop.weight * self._node.loads.active),
                round(admission.upward, 2),
                _figure(hop.weight * admission.usual.mean_mbps),
                _figure(hop.weight * admission.usual.deviation_mbps),
                self._node.is_crowded,
            )
            for hop in self._node.hops.table.values()
            if hop.neighbour is reader and hop.weight
        )
        offers = {
            link.remote_port: messages.Offer(
                _figure(link.offer_mbps),
                round(efficiency(reader.station(link.port)), 2),
                *(_figure(mbps) if mbps < MAX_MBPS else None for mbps in link.ceiling),
            )
            for link in self._node.upstream.table.values()
            if link.neighbour is reader and link.offer_mbps is not None and link.claim
        }
        conflicts = self._routes.conflicts_of(reader)
        if not (claims or offers or conflicts):
            return common
        clients = self._clients() if claims and self._node.mode.permits.routes else ()
        return replace(common, claims=claims, clients=clients, offers=offers, conflicts=conflicts)

    def _clients(self) -> tuple[messages.Clients, ...]:
        limit_mbps = self._admission.download.limit_mbps
        own = replace(self._routes.own, limit_mbps=limit_mbps and _figure(limit_mbps))
        return (own, *self._routes.behind)

    def _radio(self, port: Port, spare: bool, now: float) -> messages.RadioState:
        assert port.address
        sources = sum(claim.sources for f in self._node.upstream.on(port) if (claim := f.claim))
        share = sum(hop.weight for hop in self._node.hops_on(port))
        opens = self._node.channels_for(port, now) if spare else []
        return messages.RadioState(
            port.cell,
            port.address,
            fixed=port.is_fixed,
            in_use=self._node.is_in_use(port, now),
            opens=pack_channels(opens),
            airtime=round(port.airtime, 2),
            mbps=_figure(port.mbps),
            sources=_figure(sources + share * self._admission.sources),
            power_dbm=port.power_dbm,
            silent=port.silent,
            overflows=port.budget.overflows,
            path_us=round(_figure(self._node.loads.path_us.get(port, 0.0))),
        )


def _figure(value: float) -> float:
    return round(min(value, MAX_MBPS), 2 if value > 0.1 else 3)
