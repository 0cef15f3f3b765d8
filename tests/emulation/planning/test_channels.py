import numpy as np
import pytest

from meshtune_agent.errors import InputError
from meshtune_controller.channel_plan import parse_tuning
from meshtune_emulation.planning import trial
from meshtune_emulation.planning.channels import Tuned, _Judge, plan_channels
from meshtune_emulation.planning.estimate import Estimate
from meshtune_emulation.planning.radios import Limits, Radios
from meshtune_emulation.planning.reasons import reasons
from tests.emulation.planning.meshes import CAFE, HIGH, LOW, chain, starts

DUAL = {"radio_count": 2}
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
    routers = [DUAL, DUAL, DUAL | {"x": 400, "gateway": True}, DUAL | {"x": 350}, DUAL | {"x": 200}]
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


def retuned(radios, **channels):
    """Each router's last radio."""
    last = dict(radios.names)
    changes = {(router, last[router]): parse_tuning(text) for router, text in channels.items()}
    return radios.by_name(radios.today) | changes


def reasons_for(mesh, **channels):
    radios = Radios(mesh, Limits())
    today, planned = radios.by_name(radios.today), retuned(radios, **channels)
    changes = {name: (was, planned[name]) for name, was in today.items() if was != planned[name]}
    found = reasons(mesh, Limits(), Tuned(mesh, None, None, changes))
    return {router: reason for (router, _), reason in found.items()}


def test_a_radio_with_no_peer_is_not_said_to_gain_from_its_channel():
    keys = {"channels": [1, *LOW, *HIGH, 149], "interferers": [CAFE]}
    found = reasons_for(chain(DUAL, DUAL, DUAL, **keys), a="100/80", b="100/80", c="149")
    assert found["c"] == "it leaves its peers, so that its traffic takes a better way"
    assert found["a"].endswith("it shares the air with 1 other radio of ours there, and 2 now")
    alone = chain(DUAL, DUAL, DUAL | {"start_channels": ["1", "100/80"]}, **keys)
    assert reasons_for(alone, c="149")["c"].startswith("it has no peer, and makes room")
    assert reasons_for(alone, c="36/80")["c"] == "it has no peer now, and gains a link there"


def test_a_retune_or_a_narrowing_that_gains_nothing_is_left_out():
    flows = [{"source": "gateway", "target": "b", "mbps": 100, "tcp": True}]
    keys = {"channels": [1, *LOW, *HIGH, 149], "interferers": [CAFE], "flows": flows}
    radios = Radios(chain(DUAL, DUAL, DUAL, **keys), Limits())
    fussy = radios.named(retuned(radios, a="100/40", b="100/40", c="149"))
    plain = radios.by_name(_Judge(radios, 1).plainer(fussy))
    assert plain["c", 1] == parse_tuning("36/80") and plain["a", 1].width_mhz == 80


def test_a_plan_stays_fussy_where_only_fading_shows_what_that_gains(monkeypatch):
    keys = {"channels": [1, *LOW, *HIGH], "fading_db": 2, "mbps": 5}
    radios = Radios(chain(DUAL, DUAL, **keys), Limits())
    fussy, judge = radios.named(retuned(radios, a="100/80", b="100/80")), _Judge(radios, 1)
    good = trial.glance(radios.mesh)
    poor = good._replace(mbps=1, homes={"b": 1})
    monkeypatch.setattr(judge, "faded", lambda _: good)
    assert (judge.plainer(fussy) == radios.today).all()
    monkeypatch.setattr(judge, "faded", lambda plan: good if plan is fussy else poor)
    assert judge.plainer(fussy) is fussy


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
