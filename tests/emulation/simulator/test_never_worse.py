"""The quick part of `./run bench never_worse`: each of these meshes has shown a fault."""

import pytest

from meshtune_emulation.comparison.contenders import checked_simulation
from meshtune_emulation.simulator.outcome import settle
from tests.benchmarks.never_worse import (
    HARD_CASES,
    LEAST,
    chain,
    described,
    jammer,
    mesh_of,
    trial,
)


def in_a_row(places, radios, flows, jammed):
    routers = [
        {"id": name, "x": x, "y": y, "gateway": name == "a", "radio_count": radios}
        for name, (x, y) in zip("abcdef", places, strict=False)
    ]
    return described(routers, flows, **jammer(*jammed))


FULL = HARD_CASES | {
    "a cell's own relays are no reason to move it": in_a_row(
        [(0, 60), (165, -25), (330, 50), (430, 40)],
        2,
        [("gateway", "b", 5.5), ("c", "gateway", 5.5), ("gateway", "d", 5.5)],
        (420, 60, 0.3),
    ),
    "a choked relay takes its children along": chain(23),
    "a band's move changes nobody's exit": mesh_of(30),
    "a detour on the anchor only takes more of it": mesh_of(196),
    "so does a second link there": mesh_of(72),
    "two senders fill a channel better than one": mesh_of(297),
    "a relay leaves a jammed anchor with its children": mesh_of(224),
    "an uplink is shared by homes, whatever their paths": mesh_of(142),
    "both homes take the gateway's slow radio": mesh_of(153),
    "a gateway's radio with half its time free is used": mesh_of(215),
    "one gateway's homes yield to the other's, whose queue overflows": mesh_of(106),
    "a relay's share of a radio is no capacity of its own link": mesh_of(112),
}
RADIOS = {
    "the base routing carries it all": mesh_of(11),
    "the base routing needs every radio": mesh_of(57),
    "the mesh's own collisions are no reason to move a band": mesh_of(106),
    "the base routing needs a link that it is not using": mesh_of(96),
    "a member's stale load is no stranger's": mesh_of(157),
}


@pytest.mark.parametrize(
    "case",
    [pytest.param((mesh, "full"), id=name) for name, mesh in FULL.items()]
    + [pytest.param((mesh, "radios"), id=name) for name, mesh in RADIOS.items()],
)
def test_the_tuned_mesh_is_no_worse(case):
    ratio, figures = trial(case)
    assert ratio >= LEAST, figures


def test_a_limit_that_cannot_cure_a_jammed_link_is_lifted():
    flows = [("b", "gateway", 5), ("c", "gateway", 5), ("gateway", "d", 5), ("gateway", "e", 5)]
    places = [(0, 70), (150, 80), (290, 50), (440, 60), (560, -70)]
    scenario = in_a_row(places, 1, flows, (740, 60, 0.7))
    runs = [checked_simulation(scenario, policy, 1, "full") for policy in ("static", "auto")]
    static, auto = (settle(each, 120, measure_from_s=60).metrics for each in runs)
    assert auto.mbps * auto.jain >= LEAST * static.mbps * static.jain
    assert runs[1].by_name["b"].installed.upload_limit_mbps is None
