"""Three cabled routers, of which one is given another's prefix and name, and is switched off."""

from pathlib import Path

import pytest

from tests.emulation.inside import in_mesh, wait_for

pytestmark = pytest.mark.live

SCENARIO = {
    "routers": [{"id": name, "radio_count": 0, "gateway": name == "a"} for name in "abc"],
    "cables": [{"a": "a", "b": "b"}, {"a": "a", "b": "c"}],
}


def experiments(mesh):
    def downloads():
        routes = mesh.sh("a", "ip route show table 201", check=False).splitlines()
        return {route.split()[0]: route.split()[5] for route in routes}

    def answers():
        return [mesh.pings("internet", mesh.routers[name]["ipv4"]) for name in "bc"]

    wait_for(lambda: len(downloads()) == 2, 30, "the downloads")
    seen = {"before": downloads()}
    config = Path(mesh.routers["c"]["directory"], "agent.toml")
    text = config.read_text().replace('name = "c"', 'name = "b"')
    config.write_text(text.replace("prefixes = [", 'prefixes = ["10.64.1.0/24", '))
    mesh.ask("router", router="c", up=False)
    wait_for(lambda: len(downloads()) == 1, 30, "the power cut")
    mesh.ask("router", router="c", up=True)
    wait_for(lambda: mesh.logs("prefix listed twice") and mesh.logs("name used twice"), 90)
    wait_for(lambda: all(answers()), 30, "the answers")
    return seen | {
        "after": downloads(),
        "prefix": mesh.logs("prefix listed twice")[0],
        "name": mesh.logs("name used twice")[0],
        "losses": len([each for each in mesh.logs("neighbour lost") if each["router"] == "a"]),
    }


@pytest.fixture(scope="module")
def seen():
    return in_mesh(SCENARIO, experiments)


def test_the_cable_is_back_and_each_router_keeps_its_own_downloads(seen):
    assert seen["after"] == seen["before"] == {"10.64.1.0/24": "eth0", "10.64.2.0/24": "eth1"}
    assert seen["losses"] == 1


def test_the_warnings_name_what_was_copied_and_both_routers(seen):
    assert (seen["prefix"]["prefix"], seen["name"]["name"]) == ("10.64.1.0/24", "b")
    assert len(set(seen["prefix"]["routers"])) == len(set(seen["name"]["routers"])) == 2
