import json

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_controller.channel_plan import from_text
from meshtune_controller.propagation import path_loss_db
from meshtune_emulation.cli import main
from meshtune_emulation.medium.rates import goodput_mbps


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def replay(cache, tmp_path, monkeypatch, capsys):
    """Returns the result; or, if a status is expected, the error."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache))

    def run(snapshot, status=0):
        path = tmp_path / "snapshot.json"
        path.write_text(json.dumps(snapshot))
        assert main(["replay", str(path), "--seconds", "0.5", "--json"]) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    return run


def router(name, x, routes=(), target="gateway", **fields):
    hops = [{"via": via, "channel": channel, "weight": weight} for via, channel, weight in routes]
    radios = [{"channel": channel, "power_dbm": 20} for channel in (36, 40)]
    return {"id": name, "x": x, "y": 0, "radios": radios, "routes": {target: hops}} | fields


def link(mbps=40, x=50, routes=(("g", 36, 1),), **flow):
    routers = [router("g", 0, gateway=True), router("a", x, routes)]
    return {"routers": routers, "flows": [{"source": "a", "mbps": mbps} | flow]}


def test_a_full_link_carries_what_802_11a_does_behind_a_full_queue(replay):
    result = replay(link())
    assert result["mbps"] == pytest.approx(24.6, rel=0.02)
    assert result["delay_ms"] == pytest.approx(100 * 8 / 24.6, rel=0.05)


def on(snapshot, standard, channel, width_mhz=20):
    """The same, with each router's one radio and all its hops on that channel."""
    for each in snapshot["routers"]:
        each["radios"] = [{"channel": channel, "width_mhz": width_mhz, "power_dbm": 20}]
        for hop in each["routes"]["gateway"]:
            hop["channel"] = channel
    return snapshot | {"standard": standard}


@pytest.mark.parametrize(
    ("standard", "channel", "width_mhz"),
    [("a", 6, 20), ("n", 40, 40), ("ac", 6, 20), ("ac", 157, 80), ("ax", "6g37", 160)],
)
def test_a_full_link_carries_what_the_mediums_tables_say(replay, standard, channel, width_mhz):
    tuned = Channel.of(from_text(channel), width_mhz)
    mbps = float(goodput_mbps(standard, tuned, 20 - path_loss_db(97)))
    result = replay(on(link(1.2 * mbps, x=97), standard, channel, width_mhz))
    assert result["mbps"] == pytest.approx(mbps, rel=0.07)


def test_a_wide_channel_meets_what_a_narrow_one_avoids(replay):
    def beside(width_mhz):
        foreign = [{"x": 50, "y": 110, "channel": 48, "duty": 0.9}]
        return replay(on(link(200, x=110), "ac", 36, width_mhz) | {"interferers": foreign})["mbps"]

    assert beside(80) < 0.7 * beside(40)


def test_an_access_point_takes_time_from_its_radio(replay):
    snapshot = on(link(160), "ac", 36)
    snapshot["routers"][0]["radios"][0]["client_airtime"] = 0.4
    assert 80 < replay(snapshot)["mbps"] < 125


def test_each_direction_has_its_own_signal(replay):
    links = [{"a": "g", "b": "a", "signal_dbm": -50}, {"a": "a", "b": "g", "signal_dbm": -86}]
    assert replay(link() | {"links": links})["mbps"] == pytest.approx(12.3, rel=0.05)


def test_widths_that_cannot_be_are_refused(replay):
    assert "has no channel 165 at 80 MHz" in replay(on(link(), "n", 165, 80), status=2)
    snapshot = on(link(), "ac", 36, 80)
    snapshot["routers"][0]["radios"][0]["width_mhz"] = 40
    assert "differ in width" in replay(snapshot, status=2)


def test_splits_by_weight(replay):
    result = replay(link(routes=[("g", 36, 3), ("g", 40, 1)]))
    assert result["mbps"] == pytest.approx(24.6 + 10, rel=0.02)


def test_what_the_shaper_holds_back_counts_as_undelivered(replay):
    assert replay(link(10, admitted_mbps=4))["delivery"] == pytest.approx(0.4, abs=0.01)


def test_an_interferer_takes_time_on_its_own_channel_alone(replay):
    def beside(channel):
        return replay(link() | {"interferers": [{"x": 20, "y": 5, "channel": channel}]})["mbps"]

    assert beside(36) < 0.7 * beside(40)


def test_a_measured_link_overrides_the_distance(replay):
    measured = {"links": [{"a": "a", "b": "g", "signal_dbm": -60}]}
    assert replay(link(5, x=6000))["mbps"] == 0
    assert replay(link(5, x=6000) | measured)["delivery"] > 0.99


def test_a_cable_carries_its_rate(replay):
    cabled = link(x=6000, routes=[("g", None, 1)]) | {"cables": [{"a": "g", "b": "a", "mbps": 30}]}
    assert replay(cabled)["mbps"] == pytest.approx(30 * 1000 / 1028, rel=0.02)


def test_a_download_through_two_gateways_is_one_flow(replay):
    routers = [
        router("g", 0, [("a", 36, 1)], "a", gateway=True),
        router("h", 100, gateway=True),
        router("a", 50),
    ]
    flows = [{"source": source, "target": "a", "mbps": 2} for source in "gh"]
    result = replay({"routers": routers, "flows": flows})
    assert (result["delivery"], result["jain"]) == (pytest.approx(0.5, abs=0.02), 1)


def test_a_loop_delivers_nothing(replay):
    looped = link(0.1, routes=[("b", 36, 1)])
    looped["routers"].append(router("b", 90, [("a", 36, 1)]))
    assert replay(looped)["mbps"] == 0


def test_agrees_with_the_simulator_on_its_snapshot(replay, tmp_path, capsys):
    path = tmp_path / "street.json"
    assert main(["simulate", "street", "--policy", "ropim", "--snapshot", str(path), "--json"]) == 0
    simulated = json.loads(capsys.readouterr().out)
    replayed = replay(json.loads(path.read_text()))
    assert replayed["mbps"] == pytest.approx(simulated["mbps"], rel=0.15)


@pytest.mark.parametrize(
    ("snapshot", "cause"),
    [
        (link(routes=[("g", 44, 1)]), "json: routers[1].routes: 'a' has no radio on channel 44"),
        (link(routes=[("g", None, 1)]), "no channel and no cable"),
        (link(100_000), "the most is 20,000,000"),
        ({"routers": [{"id": "a", "x": 0, "y": 0}]}, "meshtune simulate --snapshot"),
    ],
)
def test_refuses_what_cannot_be_replayed(replay, snapshot, cause):
    assert cause in replay(snapshot, status=2)


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_names_the_packages_when_it_cannot_build(replay, tmp_path, monkeypatch, compiler):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CXX", compiler)
    assert "apt install g++ libns3-dev" in replay(link(), status=1)


def test_builds_only_once(replay, monkeypatch):
    first = replay(link(1))
    monkeypatch.setenv("CXX", "false")
    assert replay(link(1)) == first
