"""A neighbour that has the key, and a fault: whatever it says, a router keeps to its limits."""

from dataclasses import fields, is_dataclass, replace
from enum import Enum
from random import Random

import pytest

from meshtune_agent.core.events import Join
from meshtune_agent.core.protocol import messages as m
from tests.agent.core.meshes import AT_36, AT_52, AT_149, IN_2GHZ, ac_mesh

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
        new = isinstance(message, m.Hello | m.State | m.Proposal | m.Ballot)
        return wild(wild(message, rng), rng) if new else message

    mesh.rewrite("b", change)
    assert not mesh.run(80).logs("policy failed")


def announcing(announcement):
    def change(message):
        if not isinstance(message, m.Hello) or message.announcement.epoch:
            return message
        return message._replace(announcement=announcement, countdown_ms=1000, bands=())

    return change


def test_a_trial_that_fails_never_goes_back_to_a_channel_that_is_not_allowed():
    mesh = ac_mesh("abc", AT_36 + AT_149).run(8)
    mesh.rewrite("a", announcing(m.Announcement(1, 1, 149, 100, m.Grounds.ORDERED)))
    mesh.run_to(lambda: mesh.did(Join, "b"), 10)
    mesh.power("c", False).run(60)
    assert mesh.anchors() <= {36, 149}


def test_the_last_epoch_can_be_heard():
    mesh = ac_mesh("ab", AT_36).run(8)
    mesh.rewrite("a", announcing(m.Announcement(2**32 - 1, 1, 149, 36, m.Grounds.ORDERED)))
    assert mesh.run(20).anchors() == {36}
