"""Each router's radios as a scenario implies them: which is the anchor, and where each starts."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import RateCurve
from meshtune_agent.radio import rates
from meshtune_agent.radio.hardware import Band, Tuning
from meshtune_controller.channel_plan import (
    Standard,
    centre_mhz,
    channels_within,
    parse_tuning,
    standard_on,
)
from meshtune_controller.scenario import AccessPoint, Router, Scenario

# The 20 MHz channels that a radio can use.
_Allowed = tuple[int, ...]


class RadioPlan(NamedTuple):
    # Its place in the router's own list.
    number: int
    channel: Channel
    channels: tuple[Channel, ...]
    access_point: AccessPoint | None

    @property
    def access_point_mhz(self) -> int:
        """0 if it has none."""
        if self.access_point is None:
            return 0
        widest_mhz = max(each.width_mhz for each in self.channels)
        return min(self.access_point.width_mhz or self.channel.width_mhz, widest_mhz)


def plan_radios(scenario: Scenario) -> dict[str, list[RadioPlan]]:
    """By router id, the anchor first."""
    allowed = {router.id: _allowed(scenario, router) for router in scenario.routers}
    band = _anchor_band(scenario, [radios for radios in allowed.values() if radios])
    plans = {}
    for router in scenario.routers:
        served = {each.radio: each for each in router.access_points or ()}
        radios = _start(allowed[router.id], band, scenario.channels, scenario.width_mhz)
        if starts := router.start_channels:
            radios = tuple(r._replace(channel=parse_tuning(starts[r.number])) for r in radios)
        plans[router.id] = [each._replace(access_point=served.get(each.number)) for each in radios]
    return plans


@cache
def expected_curve(standard: Standard, channel: Channel) -> RateCurve:
    """What an agent or a planner expects, which is not what the medium delivers."""
    band = Band(standard_on(standard, channel), streams=2)
    return rates.curve(band, Tuning(channel.primary_mhz, channel.width_mhz, centre_mhz(channel)))


def _allowed(scenario: Scenario, router: Router) -> tuple[_Allowed, ...]:
    """Unless the router says, it has a radio in each band, and any further ones in the highest."""
    if router.radio_channels:
        return router.radio_channels
    if scenario.standard == "a":
        return (scenario.channels,) * router.radio_count
    bands = sorted(_bands(scenario.channels)[: router.radio_count])
    bands += bands[-1:] * (router.radio_count - len(bands))
    if router.start_channels:
        bands = [parse_tuning(text).band for text in router.start_channels]
    return tuple(tuple(n for n in scenario.channels if Channel.of(n).band == b) for b in bands)


def _anchor_band(scenario: Scenario, routers: Sequence[tuple[_Allowed, ...]]) -> int | None:
    """The lowest band that all have. None leaves each router's first radio as its anchor.

    An 802.11a scenario whose first radios share a band has chosen its anchor.
    """
    by_radio = [[set(_bands(radio)) for radio in radios] for radios in set(routers)]
    if not by_radio:
        return None
    if scenario.standard == "a" and set.intersection(*(radios[0] for radios in by_radio)):
        return None
    return min(set.intersection(*(set[int]().union(*radios) for radios in by_radio)), default=None)


@cache
def _bands(subchannels: _Allowed) -> tuple[int, ...]:
    return tuple(dict.fromkeys(Channel.of(n).band for n in subchannels))


@cache
def _start(
    radios: tuple[_Allowed, ...], anchor_band: int | None, order: _Allowed, width_mhz: int
) -> tuple[RadioPlan, ...]:
    """Each takes the first of the widest channels that keep clear of the radios before it."""
    numbers = range(len(radios))
    anchor = next((n for n in numbers if anchor_band in _bands(radios[n])), 0)
    plans: list[RadioPlan] = []

    def drawbacks(channel: Channel) -> tuple[int, ...]:
        return (
            sum(channel.overlaps(plan.channel) for plan in plans),
            sum(channel.subchannel == plan.channel.subchannel for plan in plans),
            -channel.width_mhz,
            order.index(channel.subchannel),
        )

    for number in sorted(numbers, key=lambda n: n != anchor):
        channels = channels_within(radios[number], width_mhz)
        plans.append(RadioPlan(number, min(channels, key=drawbacks), channels, None))
    return tuple(plans)
