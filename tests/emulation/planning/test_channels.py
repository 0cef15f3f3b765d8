import numpy as np
import pytest

from meshtune_agent.errors import InputError
from meshtune_controller.channel_plan import parse_tuning
from meshtune_emulation.planning import trial
from meshtune_emulation.planning.channels import plan_channels
from meshtune_emulation.planning.estimate import Estimate
from meshtune_emulation.planning.radios import Limits, Radios
from tests.emulation.planning.meshes import CAFE, HIGH, LOW, chain, starts

SERVING = {"mesh_radios": [], "access_points": [{"radio": 0}]}


def primaries(mesh, radio=0):
    return [parse_tuning(each[radio]).primary for each in starts(mesh)]


def test_a_band_leaves_a_busy_channel_as_a_whole():
    tuned = plan_channels(chain(interferers=[CAFE]), Limits())
    assert len(set(starts(tuned.mesh))) == 1 and primaries(tuned.mesh)[0] in HIGH
    assert tuned.after.mbps > 1.3 * tuned.before.mbps


def test_in_clear_air_nothing_changes():
    tuned = plan_channels(chain(), Limits())
    assert not tuned.changes and tuned.after == tuned.before
    assert starts(tuned.mesh) == [("36/80",)] * 3


@pytest.mark.parametrize(
    ("limits", "keys"),
    [
        (Limits(dfs=False), {}),
        (Limits(banned=frozenset(HIGH)), {}),
        (Limits(pinned=frozenset({("c", 0)})), {}),
        (Limits(), {"radars": [{"channel": n, "routers": ["b"]} for n in HIGH]}),
    ],
)
def test_a_clear_channel_that_is_ruled_out_is_not_taken(limits, keys):
    tuned = plan_channels(chain({}, {}, {}, interferers=[CAFE], **keys), limits)
    assert len(set(primaries(tuned.mesh))) == 1 and primaries(tuned.mesh)[0] in LOW


def test_a_band_keeps_to_what_every_router_has():
    mesh = chain({}, {}, {"radio_channels": [LOW]}, interferers=[CAFE])
    assert set(primaries(plan_channels(mesh, Limits()).mesh)) <= set(LOW)


def test_no_router_is_left_behind_where_the_law_allows_less_power():
    # The far one has no traffic, so only the rule against splitting speaks for it.
    flows = [{"source": "gateway", "target": "b", "mbps": 900, "tcp": True}]
    keys = {"interferers": [CAFE], "flows": flows, "legal_dbm": dict.fromkeys(HIGH, 10)}
    assert primaries(plan_channels(chain({}, {"x": 20}, **keys), Limits()).mesh)[0] in HIGH
    far = chain({}, {"x": 20}, {"x": 220}, **keys)
    assert set(primaries(plan_channels(far, Limits()).mesh)) <= set(LOW)


def test_a_banned_channel_is_left_though_that_gains_nothing():
    assert primaries(plan_channels(chain(), Limits(banned=frozenset(LOW))).mesh)[0] in HIGH
    with pytest.raises(InputError, match="without splitting the mesh"):
        plan_channels(chain(), Limits(frozenset({("a", 0)}), frozenset(LOW)))


@pytest.mark.parametrize(("base_routing", "cells"), [("every_radio", 2), ("bridged", 1)])
def test_the_anchors_stay_together_and_so_does_every_band_of_a_bridge(base_routing, cells):
    dual = {"radio_count": 2}
    routers = [dual, dual, dual | {"x": 400, "gateway": True}, dual | {"x": 350}, dual | {"x": 200}]
    flows = [{"source": "gateway", "target": home, "mbps": 900, "tcp": True} for home in "bd"]
    mesh = chain(*routers, flows=flows, channels=[1, 6, *LOW, *HIGH], base_routing=base_routing)
    tuned = plan_channels(mesh, Limits()).mesh
    assert len(set(primaries(tuned))) == 1
    assert len(set(primaries(tuned, 1)[:4])) == cells


def test_wds_stations_go_with_their_root_and_a_cabled_access_point_elsewhere():
    routers = [SERVING, SERVING | {"wds_parent": "a"}, SERVING | {"wds_parent": "b"}]
    routers.append(SERVING | {"x": 10, "y": 20})
    keys = {"channels": [*LOW, *HIGH, 149, 153, 157, 161], "cables": [{"a": "a", "b": "d"}]}
    tuned = plan_channels(chain(*routers, interferers=[CAFE], **keys), Limits())
    a, b, c, d = (parse_tuning(each[0]) for each in starts(tuned.mesh))
    assert a == b == c and a.primary not in LOW
    assert not d.overlaps(a) and d.primary not in LOW


def test_access_points_on_cables_get_channels_of_their_own():
    cables = [{"a": "a", "b": "b"}, {"a": "b", "b": "c"}]
    mesh = chain(*[SERVING] * 3, spacing_m=15, channels=[1, 6, 11], width_mhz=20, cables=cables)
    tuned = plan_channels(mesh, Limits())
    assert sorted(primaries(tuned.mesh)) == [1, 6, 11] and len(tuned.changes) == 2


def test_a_network_that_comes_and_goes_counts_for_its_share_of_the_time():
    events = [
        {"at_s": 100, "action": "interferer_on", "target": "cafe"},
        {"at_s": 400, "action": "interferer_off", "target": "cafe"},
    ]
    mesh = trial.at_its_busiest(chain(interferers=[CAFE | {"active": False}], events=events))
    assert mesh.interferers[0].duty == pytest.approx(0.6 * 300 / 1000)


@pytest.mark.parametrize("base_routing", ["anchor", "every_radio"])
def test_the_estimate_follows_the_simulator(base_routing):
    """It is a second model of the medium, and must not drift from the first."""
    mesh = chain({}, {}, {}, {}, spacing_m=70, interferers=[CAFE], base_routing=base_routing)
    radios = Radios(mesh, Limits())
    plans = np.array(
        [[radios.index[parse_tuning(c)]] * 4 for c in ("36/80", "44/80", "44", "100/80")]
    )
    simulated = [trial.glance(radios.tuned(plan)).utility for plan in plans]
    estimated = Estimate(radios).worth(plans)
    assert np.median(np.abs(estimated - simulated)) < 0.2
    assert estimated.argmax() == np.argmax(simulated)
