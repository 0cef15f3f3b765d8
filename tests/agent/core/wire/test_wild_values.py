"""A neighbour that has the key, and a fault: whatever it says, a router keeps to its limits."""

from dataclasses import fields, is_dataclass, replace
from enum import Enum
from random import Random

import pytest

from meshtune_agent.core.events import Join
from meshtune_agent.core.wire import messages as m
from tests.agent.core.meshes import AT_36, AT_52, AT_149, IN_2GHZ, Mesh, ac_mesh, line

WHOLE = (0, 1, 14, 20, 35, 52, 160, 196, 255, 320, 2**16 - 1, 2**32 - 1)
REAL = (0.0, 1e-300, 1.0, 1e7, 1e12)


def wild(value, rng):
    """The same, with one number somewhere in it at an extreme, or one sequence emptied."""
    if is_dataclass(value):
        name = rng.choice(fields(value)).name
        return replace(value, **{name: wild(getattr(value, name), rng)})
    if isinstance(value, dict):
        return value | {rng.choice(WHOLE): rng.choice(list(value.values()))} if value else value
    if isinstance(value, tuple) and value:
        items, at = list(value), rng.randrange(len(value))
        items[at] = wild(items[at], rng)
        return (
            value._make(items) if hasattr(value, "_make") else rng.choice([(), *[tuple(items)] * 9])
        )
    if isinstance(value, bool):
        return not value
    if isinstance(value, int | float) and not isinstance(value, Enum):
        return rng.choice(WHOLE if isinstance(value, int) else REAL)
    return value


def dual_band(**keys):
    flows = [("gateway", name, 200) for name in "bc"]
    return ac_mesh("abc", IN_2GHZ + AT_36 + AT_52 + AT_149, flows, **keys)


@pytest.mark.filterwarnings("ignore:Pydantic serializer warnings")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("base_routing", ["every_radio", "bridged"])
def test_extreme_figures_break_no_limit_and_raise_nothing(base_routing, seed):
    mesh, rng = dual_band(base_routing=base_routing, seed=seed).jam(36).run(8), Random(seed)

    def change(message):
        new = isinstance(message, m.Hello | m.State | m.Notice | m.Ballot)
        return wild(wild(message, rng), rng) if new else message

    mesh.rewrite("b", change)
    assert not mesh.run(80).logs("policy failed")


@pytest.mark.parametrize("scans", [False, True])
def test_extreme_demands_and_ceilings_raise_nothing_and_are_got_over(scans):
    flows = [(name, "gateway", 9) for name in "bcd"] + [("gateway", "d", 20)]
    gateway = {"a": {"uplink_mbps": 8, "uplink_up_mbps": 6}}
    cables = [{"a": a, "b": b} for a, b in ("ab", "bc", "cd")]
    if scans:
        mesh = ac_mesh("abcd", IN_2GHZ + AT_36 + AT_149, flows, routers=gateway)
    else:
        mesh = Mesh(line(4, radios=0, **gateway), flows, cables=cables)
    rng, amounts = Random(1), (0.0, 5e-324, 0.001, 1.0, 1e7)

    def claim(sound):
        names = ("want_mbps", "sources", "active", "mean_mbps", "deviation_mbps")
        figures = {name: rng.choice(amounts) for name in names}
        return replace(sound, upward=rng.choice((0.0, 5e-324, 1.0)), **figures)

    def offer():
        ceiling = rng.choices((None, *amounts), k=2)
        return m.Offer(rng.choice(amounts), rng.choice((0.0, 1.0)), *ceiling)

    def change(state):
        if not isinstance(state, m.State) or mesh.now > 40:
            return state
        return replace(
            state,
            claims=tuple(map(claim, state.claims)),
            radios=tuple(replace(radio, overflows=rng.random() < 0.5) for radio in state.radios),
            saturated=rng.random() < 0.5,
            offers={port: offer() for port in state.offers},
        )

    # The last wild state stands until the next, which may take a minute.
    mesh.run(10).rewrite("c", change).run(105)
    assert not mesh.logs("policy failed", "messages refused")
    assert [each.mbps for each in mesh.traffic.deliveries] == pytest.approx([2, 2, 2, 8], rel=0.25)


def announcing(announcement):
    def change(message):
        if not isinstance(message, m.Hello):
            return message
        return message._replace(bands=(m.BandState(m.ANCHOR_BAND, announcement),))

    return change


@pytest.mark.parametrize(("epoch", "primary"), [(1, 100), (2**32 - 1, 149)])
def test_an_announcement_of_a_closed_channel_or_of_the_last_epoch_moves_nobody(epoch, primary):
    mesh = ac_mesh("ab", AT_36 + AT_149).run(8)
    mesh.rewrite("a", announcing(m.Announcement(epoch, 1, primary, 36, m.Grounds.FINAL)))
    assert not mesh.run(20).did(Join)
