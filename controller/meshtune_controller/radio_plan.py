"""Each router's radios as a scenario implies them: which is the anchor, and where each starts."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import RateCurve
from meshtune_agent.radio import rates
from meshtune_agent.radio.hardware import Band, Tuning
from meshtune_controller.channel_plan import (
    Standard,
    bands_of,
    centre_mhz,
    channels_within,
    parse_tuning,
    standard_on,
    widest_around,
)
from meshtune_controller.countries import rules_of
from meshtune_controller.scenario import AccessPoint, Router, Scenario

# The 20 MHz channels that a radio can use.
_Allowed = tuple[int, ...]


class RadioPlan(NamedTuple):
    # Its place in the router's own list.
    number: int
    channel: Channel
    channels: tuple[Channel, ...]
    access_point: AccessPoint | None
    # False if it is no mesh point, and so only serves clients or WDS.
    meshes: bool = True
    # On the radio that is a WDS station: the number of its parent's radio.
    parent_radio: int | None = None

    @property
    def access_point_mhz(self) -> int:
        """0 if it has none."""
        if self.access_point is None:
            return 0
        widest_mhz = max(each.width_mhz for each in self.channels)
        return min(self.access_point.width_mhz or self.channel.width_mhz, widest_mhz)


def plan_radios(scenario: Scenario) -> dict[str, list[RadioPlan]]:
    """By router id: the anchor first, and those that are no mesh points last."""
    meshing = (
        tuple(radio for n, radio in enumerate(scenario.allowed_on(router)) if router.meshes_on(n))
        for router in scenario.routers
    )
    band = _anchor_band(scenario, [radios for radios in meshing if radios])
    plans = {router.id: _own_radios(scenario, router, band) for router in scenario.routers}
    for router in _stations_in_order(scenario):
        _associate(router, plans[router.id], plans[router.wds_parent or ""])
    return plans


@cache
def expected_curve(standard: Standard, channel: Channel) -> RateCurve:
    """What an agent or a planner expects, which is not what the medium delivers."""
    band = Band(standard_on(standard, channel), streams=2)
    return rates.curve(band, Tuning(channel.primary_mhz, channel.width_mhz, centre_mhz(channel)))


def _own_radios(scenario: Scenario, router: Router, anchor_band: int | None) -> list[RadioPlan]:
    """As the router itself is set up, whatever its WDS parent does."""
    allowed, order, width_mhz = _lawful(scenario, router), scenario.channels, scenario.width_mhz
    served = {each.radio: each for each in router.access_points or ()}
    plans = []
    for plan in _start(allowed, anchor_band, order, width_mhz):
        number, channel, channels = plan[:3]
        if router.start_channels:
            channel = parse_tuning(router.start_channels[number])
        access_point = served.get(number)
        if channel.band == 2 and 40 in (channel.width_mhz, access_point and access_point.width_mhz):
            channels = channels_within(allowed[number], width_mhz, wide_2ghz=True)
        plans.append(RadioPlan(number, channel, channels, access_point, router.meshes_on(number)))
    return sorted(plans, key=lambda plan: not plan.meshes)


def _lawful(scenario: Scenario, router: Router) -> tuple[_Allowed, ...]:
    """A radio keeps a closed channel if it starts there, or has no other.

    802.11a scenarios may number their channels as they like.
    """
    allowed, closed = scenario.allowed_on(router), rules_of(scenario.country).closed
    if scenario.standard == "a" or not closed:
        return allowed
    closed = closed.difference(*(parse_tuning(c).subchannels for c in router.start_channels or ()))
    return tuple(tuple(n for n in radio if n not in closed) or radio for radio in allowed)


def _stations_in_order(scenario: Scenario) -> list[Router]:
    """Each after its parent."""
    stations: dict[str | None, list[Router]] = defaultdict(list)
    for router in scenario.routers:
        stations[router.wds_parent].append(router)
    found = list(stations[None])
    for router in found:
        found += stations[router.id]
    return found[len(stations[None]) :]


def _associate(router: Router, radios: list[RadioPlan], parents: list[RadioPlan]) -> None:
    """Among several radios in one band, two that start alike are the link, or else the last two."""

    def merit(pair: tuple[RadioPlan, RadioPlan]) -> tuple[int, ...]:
        ours, theirs = pair
        return (
            theirs.channel.band if theirs.channel.at(20) in ours.channels else 0,
            bool(router.start_channels) and ours.channel.at(20) == theirs.channel.at(20),
            ours.number,
            theirs.number,
        )

    ours, theirs = max(product(radios, parents), key=merit)
    widest_mhz = ours.channel.width_mhz if router.start_channels else theirs.channel.width_mhz
    channel = widest_around(theirs.channel, widest_mhz, ours.channels) or ours.channel
    radios[radios.index(ours)] = ours._replace(channel=channel, parent_radio=theirs.number)


def _anchor_band(scenario: Scenario, routers: Sequence[tuple[_Allowed, ...]]) -> int | None:
    """The lowest band that all have. None leaves each router's first radio as its anchor.

    An 802.11a scenario whose first radios share a band has chosen its anchor.
    """
    by_radio = [[set(bands_of(radio)) for radio in radios] for radios in set(routers)]
    if not by_radio:
        return None
    if scenario.standard == "a" and set.intersection(*(radios[0] for radios in by_radio)):
        return None
    return min(set.intersection(*(set[int]().union(*radios) for radios in by_radio)), default=None)


@cache
def _start(
    radios: tuple[_Allowed, ...], anchor_band: int | None, order: _Allowed, width_mhz: int
) -> tuple[RadioPlan, ...]:
    """Each takes the first of the widest channels that keep clear of the radios before it."""
    numbers = range(len(radios))
    anchor = next((n for n in numbers if anchor_band in bands_of(radios[n])), 0)
    plans: list[RadioPlan] = []

    def drawbacks(channel: Channel) -> tuple[int, ...]:
        return (
            sum(channel.overlaps(plan.channel) for plan in plans),
            sum(channel.subchannel == plan.channel.subchannel for plan in plans),
            -channel.width_mhz,
            order.index(channel.subchannel),
        )

    for number in sorted(numbers, key=lambda n: n != anchor):
        channels = channels_within(radios[number], width_mhz, bands_of(order) == (2,))
        plans.append(RadioPlan(number, min(channels, key=drawbacks), channels, None))
    return tuple(plans)
