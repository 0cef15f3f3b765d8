"""Meshing with a stand-in for release 0.1.0: it does not scan, and says only what that did."""

from dataclasses import replace

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.commands import MoveAnchor
from meshtune_agent.core.wire.messages import Hello, Proposal, State
from tests.agent.core.meshes import AT_36, AT_149, ac_mesh

PRIMARIES = (1, 36, 149)


def in_version_1(message):
    if isinstance(message, Hello):
        return message._replace(
            uses=tuple(use for use in message.uses if use.channel in PRIMARIES),
            sent=tuple(each for each in message.sent if each[0] in PRIMARIES),
            bands=(),
        )
    if isinstance(message, State):
        radios = [replace(r, width_mhz=None, power_dbm=None, opens_at=()) for r in message.radios]
        claims = [replace(claim, branch=None, active=0) for claim in message.claims]
        return replace(message, radios=tuple(radios), claims=tuple(claims))
    if isinstance(message, Proposal):
        return replace(message, width_mhz=None, leaves=None, load_us=0)
    return message


def with_released(mesh, name):
    """Its radios keep their width, and know each block by its first channel."""
    for index, radio in enumerate(mesh.by_name[name].node.radios):
        width_mhz = radio.channel.width_mhz
        blocks = [c for c in radio.channels if c.width_mhz == width_mhz and c.primary in PRIMARIES]
        mesh.configure([name], index, scans=False, channels=tuple(blocks))
    return mesh.run(1).rewrite(name, in_version_1)


@pytest.mark.parametrize("width_mhz", [20, 80])
@pytest.mark.parametrize("released", ["a", "b"])
def test_either_end_gets_a_cell_from_the_other_and_they_stay_in_it(released, width_mhz):
    mesh = ac_mesh("ab", [1, *AT_36, *AT_149], [("b", "gateway", 500)], width_mhz=width_mhz)
    with_released(mesh.jam(36), released).run(90)
    assert mesh.channels(1) == {Channel(5, 149, width_mhz)}
    assert mesh.agent("b").radios[1].cell.owned_by("a") and mesh.next_hops("b") == {"a"}


@pytest.mark.parametrize("released", ["a", "b"])
def test_an_anchor_move_starts_at_it_or_passes_through_it(released):
    mesh = with_released(ac_mesh("abc", AT_36 + AT_149), released).run(6)
    mesh.agent("a").obey(MoveAnchor(149), mesh.now)
    assert mesh.run(50).channels(0) == {Channel(5, 149, 80)}
    assert len(mesh.logs("anchor moved")) == 3 and not mesh.stranded()
