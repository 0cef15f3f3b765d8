import re
from pathlib import Path

import yaml

from meshtune_controller.monitor.exports import metrics_text, network_graph
from meshtune_controller.monitor.picture import Picture
from meshtune_controller.topology.files import parse_mesh
from tests.controller.monitor.lane import clients, lane
from tests.controller.monitor.rig import HOSTILE, link, radio, status, uplink

SERIES = re.compile(r'(\w+)(\{(?:\w+="(?:[^"\\\n]|\\[\\"n])*",?)+\})? -?[\d.e+]+')


def picture():
    picture = Picture()
    picture.learn(status("hub", gateway=uplink(), links=[link(HOSTILE, share=0)]), 1000)
    picture.learn(
        status(
            HOSTILE,
            links=[link("hub", round_trip_ms=5, ping_loss=0), link("hub", 40, interface="mesh1")],
            clients=clients(5),
        ),
        1000,
    )
    picture.learn(status("gone", links=[link("hub")]), 0)
    return picture


def series():
    lines = metrics_text(picture(), {}, True, 1000).split("\n")[:-1]
    return [line for line in lines if not line.startswith("#")]


def test_every_line_is_a_series_of_its_own_whatever_a_router_is_called():
    matches = [SERIES.fullmatch(line) for line in series()]
    assert all(matches) and len({match.groups() for match in matches}) == len(matches)
    assert 'meshtune_uplink_bytes_per_second{direction="sent",router="hub"} 500000.0' in series()


def test_a_stale_router_is_down_and_has_no_other_figures():
    assert [line for line in series() if "gone" in line] == [
        'meshtune_router_up{router="gone"} 0.0',
        'meshtune_router_state{router="gone",state="unknown"} 1.0',
    ]


def test_what_a_router_gets_its_bottleneck_and_its_version_are_exported():
    mesh = Picture()
    mesh.recall([(0, each, 0) for each in lane(jammed=True)])
    assert set(metrics_text(mesh, {}, True, 0).split("\n")) >= {
        'meshtune_router_gets_bytes_per_second{router="barn"} 250000.0',
        'meshtune_router_wants_bytes_per_second{router="barn"} 1e+06',
        'meshtune_router_latency_seconds{router="barn"} 0.402',
        'meshtune_router_loss_ratio{router="barn"} 0.75',
        'meshtune_router_state{router="barn",state="starved"} 1.0',
        'meshtune_router_bottleneck_info{at="barn",cause="foreign",router="barn"} 1.0',
        'meshtune_router_build_info{kind="agent",router="barn",version="0.2.0"} 1.0',
    }


def test_a_width_is_exported():
    mesh = Picture()
    mesh.learn(status("new", radios=[radio(0, 5, band=6, width_mhz=160)], foreign={198: 0.5}), 0)
    lines = metrics_text(mesh, {}, True, 0).split("\n")
    labels = '{interface="mesh0",router="new"}'
    widths = [line for line in lines if line.startswith("meshtune_radio_width_mhz")]
    assert widths == [f"meshtune_radio_width_mhz{labels} 160.0"]
    assert f"meshtune_radio_foreign_ratio{labels} 0.5" in lines


def test_the_example_alerts_use_only_metrics_that_exist():
    rules = yaml.safe_load((Path(__file__).parents[3] / "docs/alerts.yml").read_text())
    expressions = " ".join(rule["expr"] for group in rules["groups"] for rule in group["rules"])
    used = set(re.findall(r"meshtune_\w+", expressions))
    assert used and used <= {SERIES.match(line)[1] for line in series()}


def test_netjson_merges_the_channels_of_a_pair_and_reads_back():
    graph = network_graph(picture(), 1000)
    assert [each["properties"]["channels"] for each in graph["links"]] == [[36, 40]]
    scenario, _ = parse_mesh(graph, "graph", [])
    assert [each.signal_dbm for each in scenario.links] == [-70]
    assert [router.id for router in scenario.routers if router.gateway] == ["hub"]
