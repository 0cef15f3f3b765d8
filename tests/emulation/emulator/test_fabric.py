"""The medium as real packets meet it. No agents: the test tunes the radios."""

import pytest

from tests.emulation.inside import in_mesh, wait_for
from tests.emulation.streams import flood_mbps

pytestmark = pytest.mark.live

PLACES = {
    **{"a": (0, 0), "b": (80, 0), "c": (0, 60), "d": (80, 60)},
    **{"e": (5000, 0), "f": (5080, 0)},
    # West and east both reach the middle, but do not hear each other.
    **{"west": (9000, 0), "middle": (9220, 0), "east": (9440, 0)},
}
ADDRESS = {name: f"192.168.0.{number}" for number, name in enumerate(PLACES, 1)}
SCENARIO = {
    "routers": [
        {"id": name, "x": x, "y": y, "radio_count": 2, "agent": False}
        for name, (x, y) in PLACES.items()
    ]
}


def experiments(mesh):
    def flood(*pairs):
        return flood_mbps(mesh, [(a, b, ADDRESS[b]) for a, b in pairs])

    def tune(router, channel, mesh_id="mesh-40-0"):
        mesh.ask("join", router=router, interface="mesh1", mesh_id=mesh_id, channel=channel)

    for name, address in ADDRESS.items():
        mesh.sh(name, f"ip address add {address}/24 dev mesh1")
    seen = {"near": mesh.pings("a", ADDRESS["b"]), "far": mesh.pings("a", ADDRESS["e"])}
    # Once the other is sending, a hidden sender's ARP would not get through.
    assert mesh.pings("east", ADDRESS["middle"])
    seen["alone"], seen["distant"], seen["slow"] = flood(("a", "b"), ("e", "f"), ("west", "middle"))
    mbps = flood(("a", "b"), ("c", "d"), ("west", "middle"), ("east", "middle"))
    seen["shared"], seen["hidden"] = mbps[:2], mbps[2:]

    tune("c", 44)
    tune("d", 40, "another")
    mesh.ask("power", router="west", interface="mesh1", power_dbm=10)
    mesh.ask("interferer", id="x", x=5040, y=10, channel=40, duty=0.6)
    seen["jammed"] = flood(("e", "f"))[0]
    seen["other channel"] = mesh.pings("a", ADDRESS["c"])
    seen["other mesh"] = mesh.pings("a", ADDRESS["d"])
    seen["low power"] = mesh.pings("west", ADDRESS["middle"])

    tune("d", 44)
    wait_for(lambda: mesh.pings("c", ADDRESS["d"]), 10)
    seen["two channels"] = flood(("a", "b"), ("c", "d"))
    return seen


@pytest.fixture(scope="module")
def seen():
    return in_mesh(SCENARIO, experiments)


def test_routers_talk_only_within_range(seen):
    assert seen["near"] and not seen["far"]


def test_routers_on_different_channels_or_in_different_cells_cannot_talk(seen):
    assert not seen["other channel"] and not seen["other mesh"]


def test_lower_power_shortens_the_range(seen):
    assert seen["slow"] > 0 and not seen["low power"]


def test_the_rate_follows_the_signal(seen):
    assert seen["alone"] == pytest.approx(24.5, rel=0.15)
    assert seen["slow"] == pytest.approx(15.3, rel=0.15)


def test_links_in_hearing_on_one_channel_share_its_capacity(seen):
    assert sum(seen["shared"]) == pytest.approx(24.5, rel=0.25)
    assert min(seen["shared"]) > 8


def test_distant_links_do_not_share(seen):
    assert seen["alone"] + seen["distant"] > 41


def test_links_on_two_channels_do_not_share(seen):
    assert sum(seen["two channels"]) > 41


def test_hidden_senders_deliver_less_together_than_one_alone(seen):
    assert sum(seen["hidden"]) < 0.85 * seen["slow"]


def test_an_interferer_takes_its_share_of_the_time(seen):
    assert 4 < seen["jammed"] < 0.6 * seen["distant"]
