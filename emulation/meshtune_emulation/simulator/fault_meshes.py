"""The small random meshes that faults are played on."""

from collections.abc import Iterator
from random import Random
from typing import Literal

from meshtune_controller.channel_plan import CHANNELS_2GHZ
from meshtune_controller.scenario import (
    GATEWAY,
    AccessPoint,
    Cable,
    Flow,
    Interferer,
    Link,
    Radar,
    Router,
    Scenario,
)
from meshtune_emulation.simulator.fault_world import World

_Kind = bool | Literal["follower"]

CHANNELS = (36, 40, 44, 48)
# Four blocks of 80 MHz: an open one, two with DFS, and one that Germany keeps to 13 dBm.
_CHANNELS_5GHZ = (*range(36, 65, 4), *range(100, 113, 4), *range(149, 162, 4))
RADARS = (
    Radar(id="weather", channel=104, active=False),
    Radar(id="airport", channel=56, active=False),
)


def _kinds(rng: Random) -> tuple[_Kind, ...]:
    """What a router of this mesh may run. One that runs nothing holds its neighbours still."""
    mixes: list[tuple[_Kind, ...]] = [(True,), (True, True, False), (True, "follower")]
    return rng.choices(mixes, weights=(6, 2, 2))[0]


def random_scenario(rng: Random) -> Scenario:
    """Three to six routers, with mixed radios and bands, cables, and some without an agent."""
    names = [f"r{i}" for i in range(rng.choice((3, 4, 4, 5, 6)))]
    gateways = {names[0], *rng.sample(names, rng.random() < 0.35)}
    routers, kinds = [], _kinds(rng)
    for name in names:
        radios = rng.choice((1, 2, 2, 2, 3, 4))
        bands = [
            CHANNELS,
            *(rng.choice((CHANNELS, CHANNELS, CHANNELS[:3])) for _ in range(radios - 1)),
        ]
        routers.append(
            Router(
                id=name,
                gateway=name in gateways,
                exit_group=rng.choice(("a", "b")),
                radio_count=radios,
                radio_channels=tuple(bands),
                agent=name == names[0] or rng.choice(kinds),
            )
        )
    pairs = {(rng.choice(names[max(i - 2, 0) : i]), name) for i, name in enumerate(names) if i}
    pairs |= {(a, b) for a in names for b in names if a < b and rng.random() < 0.3}
    links = tuple(Link(a=a, b=b, signal_dbm=rng.uniform(-87, -70)) for a, b in sorted(pairs))
    cables = tuple(Cable(a=a, b=b) for a, b in sorted(pairs) if rng.random() < 0.06)
    ends = (
        (name, GATEWAY) if rng.random() < 0.6 else (GATEWAY, name)
        for name in names
        if name not in gateways
    )
    flows = tuple(Flow(source=a, target=b, mbps=rng.choice((0.5, 12, 20))) for a, b in ends)
    return Scenario(
        routers=tuple(routers), links=links, cables=cables, flows=flows, channels=CHANNELS
    )


def random_ac_scenario(rng: Random) -> Scenario:
    """Three to five like routers in a row, with access points, foreign networks and radar."""
    count, radios = rng.choice((3, 3, 4, 5)), rng.choice((1, 2, 2, 2, 3))
    spacing_m, kinds = rng.uniform(60, 130), _kinds(rng)
    low = CHANNELS_2GHZ if radios > 1 and rng.random() < 0.6 else ()
    served = tuple(AccessPoint(radio=n) for n in range(radios) if rng.random() < 0.5)
    routers = tuple(
        Router(
            id=f"r{i}",
            x=i * spacing_m,
            y=rng.uniform(-40, 40),
            gateway=i == 0,
            radio_count=radios,
            access_points=served,
            agent=i == 0 or rng.choice(kinds),
        )
        for i in range(count)
    )
    ends = (
        (GATEWAY, router.id) if rng.random() < 0.7 else (router.id, GATEWAY)
        for router in routers[1:]
    )
    # They drive the mesh toward the DFS channels; or, by spoiling half of each block, narrower.
    spoilt = rng.choice(((1, 36, 44, 149, 157), (1, 44, 48, 60, 64, 108, 112, 157, 161)))
    interferers = tuple(
        Interferer(x=rng.uniform(0, count * spacing_m), y=20, channel=channel, duty=0.6)
        for channel in spoilt
        if rng.random() < 0.8
    )
    return Scenario(
        standard="ac",
        width_mhz=rng.choice((40, 80, 80)),
        channels=low + _CHANNELS_5GHZ,
        country="DE" if rng.random() < 0.5 else None,
        base_routing="bridged" if rng.random() < 0.3 else "every_radio",
        routers=routers,
        flows=tuple(Flow(source=a, target=b, mbps=rng.choice((2, 80, 200))) for a, b in ends),
        interferers=interferers,
        radars=tuple(each.model_copy(update={"active": rng.random() < 0.3}) for each in RADARS),
    )


def add_quirks(world: World, rng: Random) -> Iterator[str]:
    """What people and providers do to a mesh before the agents start. Yields what was done."""
    nodes, quirks = list(world.hosts), world.quirks
    if rng.random() < 0.12:
        for node in rng.choice((nodes, [rng.choice(nodes)], [rng.choice(nodes)])):
            quirks[node].observes = True
        yield "observers"
    copy, original = rng.sample(nodes, 2)
    if rng.random() < 0.2:
        quirks[copy].prefixes_of, quirks[copy].holds_copy = original.name, rng.random() < 0.3
        yield "copied prefixes"
    if rng.random() < 0.15:
        quirks[copy].name_of = original.name
        yield "copied name"
    gateways = [node for node in nodes if node.exit]
    if rng.random() < (0.7 if len(gateways) > 1 else 0.1):
        world.route_ipv6()
        gateway = rng.choice(gateways)
        if len(gateways) > 1 and rng.random() < 0.4:
            quirks[gateway].has_ipv4 = world.hosts[gateway].uplink_works = False
        else:
            quirks[gateway].ipv6_works = False
        yield "single-family gateway"
