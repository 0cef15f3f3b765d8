"""What one radio's links would cost on each channel: the airtime that they need, over that left."""

import math
from collections.abc import Iterable, Mapping

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import LEAST_USE, Port, smooth
from meshtune_agent.core.model.readings import SOURCE_MBPS
from meshtune_agent.core.sensing.interference import narrowing_cost
from meshtune_agent.core.sensing.occupancy import LEAST_FOREIGN, LEAST_FREE, Occupancy
from meshtune_agent.core.sensing.shares import foreign_across, most_on, worst

# A link with less signal than this over the noise comes and goes without any move. It is what the
# second slowest bitrate of 802.11a needs.
_SOUND_SNR_DB = 7.2
# A link counts for its traffic, and for this share of its rate even when it is idle.
_IDLE_LOAD = 0.01
# Only its sender sees its repeats, so the receiver's opinion counts for this much.
_RECEIVED = 0.3
# At each vote, of what a channel that it has left was losing: half in five minutes.
_FORGIVING = 0.01
# A strong sender on a secondary spoils few frames, but narrows them.
_LEAST_HARM = 0.4


def is_sound(neighbour: Neighbour, port: Port, channel: Channel) -> bool:
    return (neighbour.snr_db(port, channel) or 0.0) >= _SOUND_SNR_DB


class Costs:
    def __init__(self, port: Port, occupancy: Occupancy) -> None:
        assert port.radio
        self._port, self._radio, self._occupancy = port, port.radio, occupancy
        self._efficiencies: dict[Channel, float] = {}
        # By subchannel: the most that foreign senders take where its traffic goes.
        self._far: dict[int, float] = {}
        # Of what senders on its secondaries may cost, the share that its repeats there bear out.
        self._harms: dict[Channel, float] = {}

    def on(
        self, peers: Iterable[Neighbour], home: Channel, tunings: Mapping[Channel, Channel]
    ) -> dict[Channel, float]:
        """`tunings`: the band's candidates, each with the channel that this radio would be on."""
        if not tunings:
            return {}
        port, radio = self._port, self._radio
        loads = {
            n: (s.tx_mbps or 0.0)
            + _RECEIVED * (s.rx_mbps or 0.0)
            + _IDLE_LOAD * n.clear_mbps(port) / len(port.stations)
            for n in peers
            if (s := n.station(port)) and n.clear_mbps(port)
        }
        sound = [n for n in loads if is_sound(n, port, home)]
        served = (n for n in loads if (s := n.station(port)) and (s.tx_mbps or 0) > SOURCE_MBPS)
        self._far = worst(n.state.foreign for n in served if n.state)
        for channel in self._efficiencies.keys() - {home}:
            self._efficiencies[channel] += _FORGIVING * (1 - self._efficiencies[channel])
        if port.sending > LEAST_USE:
            clean = sum((s.tx_mbps or 0.0) / port.station_mbps(s) for s in port.stations.values())
            kept, primary = clean / port.sending, self._foreign(home, harm=0.0)
            counted = any(each.retry_share is not None for each in port.stations.values())
            if counted and (supposed := self._foreign(home) - primary) > LEAST_FOREIGN / 2:
                seen = (1 - kept) * (1 - primary) / supposed
                self._harms.setdefault(home, 1.0)
                smooth(self._harms, home, min(max(seen, _LEAST_HARM), 1.0))
            explained = max(1 - self._foreign(home, self._harms.get(home, 1.0)), LEAST_FREE)
            smooth(self._efficiencies, home, min(kept / explained, 1.0))
        needs: dict[tuple[int, int], float | None] = {}
        costs, here = {}, self._free(home, home)
        for candidate, channel in tunings.items():
            key = (channel.width_mhz, radio.power_on(channel))
            if port.is_solo:
                # Its clients' signal is unknown, so it gives up neither width nor power.
                as_good = key[0] == home.width_mhz and key[1] >= radio.power_on(home)
                needs[key] = port.airtime + port.client_airtime if as_good else None
            elif key not in needs:
                rates = {n: n.clear_mbps(port, channel) for n in loads}
                needed = sum(loads[n] / mbps for n, mbps in rates.items() if mbps)
                needs[key] = needed if all(rates[n] for n in sound) else None
            if (airtime := needs[key]) is not None:
                free = min(self._free(channel, home), here if self._doubts(channel, home) else 1.0)
                costs[candidate] = airtime / free * narrowing_cost(radio, channel)
        return costs

    def _doubts(self, channel: Channel, home: Channel) -> bool:
        """Our own traffic hides some of what is on the present channel. So no part of it counts as
        better while any is unmeasured, nor a primary that is hardly busier than ours."""
        ours, theirs = (self._occupancy.foreign.get(c.subchannel, 0.0) for c in (home, channel))
        swaps = channel.width_mhz >= home.width_mhz and ours > 0 and theirs < ours + LEAST_FOREIGN
        return channel.overlaps(home) and (swaps or not self._occupancy.knows(home))

    def _efficiency(self, channel: Channel, home: Channel) -> float:
        """What is left by repeats that no known foreign sender explains. They show those that our
        own traffic hides from a scan. But the mesh's own collisions would come along. So it expects
        half of the loss at least on a second channel, and no better of a third."""
        tried = self._efficiencies
        if channel in tried or not tried:
            return tried.get(channel, 1.0)
        left = set(home.subchannels) - set(channel.subchannels)
        escapes = not channel.overlaps(home) or any(map(self._occupancy.foreign.get, left))
        if home in tried and not escapes:
            return tried[home]
        best, hidden = max(tried.values()), most_on(self._occupancy.surroundings.distant, home)
        return best if len(tried) > 1 else max(best, math.sqrt(best) * (1 - hidden))

    def _foreign(self, channel: Channel, harm: float = 1.0) -> float:
        occupancy, far = self._occupancy, self._far
        if harm == 1 and not far:
            return occupancy.foreign_on(channel)
        return foreign_across(channel, lambda n: max(occupancy.foreign_at(n), far.get(n, 0)), harm)

    def _free(self, channel: Channel, home: Channel) -> float:
        occupancy = self._occupancy
        # What agents send on the band's present channel comes along.
        parts = channel.reach if self._port.is_solo else channel.reach - home.reach
        agents = max((occupancy.heard.get(part, 0.0) for part in parts), default=0.0)
        harm = self._harms.get(home, 1.0) if channel.overlaps(home) else 1.0
        free = (1 - self._foreign(channel, harm) - agents) * self._efficiency(channel, home)
        return max(free, LEAST_FREE)
