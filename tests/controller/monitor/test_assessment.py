import contextlib
import json
import time

import pytest

from meshtune_controller.commands.report import lines_of
from meshtune_controller.monitor.assessment import assess
from meshtune_controller.monitor.picture import Picture
from meshtune_controller.monitor.samples import Sample
from meshtune_controller.monitor.store import Store, Totals
from meshtune_emulation.cli import main
from tests.controller.monitor.rig import RunningController, radio, status, uplink
from tests.controller.monitor.simulated import Watched, mesh


def observed(words, uplink_mbps=1000.0, seconds=40):
    scenario = mesh(words)
    routers = tuple(r.model_copy(update={"uplink_mbps": uplink_mbps}) for r in scenario.routers)
    return Watched(scenario.model_copy(update={"routers": routers}), "observe").run(seconds)


def write_history(watched, path):
    """Its statuses of the moment, as those of the last ten minutes."""
    picture, statuses = Picture(), watched.statuses()
    with contextlib.closing(Store(path, 86_400)) as store:
        for at in range(int(time.time()) - 600, int(time.time()), 20):
            moments = [picture.learn(s.model_copy(update={"interval_s": 20}), at) for s in statuses]
            store.write([*moments, Totals(picture.totals(at))])


def asked(controller, capsys, *words):
    assert main(["report", "--json", "--controller", controller.url, *words]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_jammed_mesh_is_told_yes_and_tuning_bears_the_range_out(tmp_path, capsys):
    # Tuning meets this demand from every seed. With more, its result is too varied to narrow.
    before = observed("street --mbps 10")
    report = before.report()
    gain_mbps = Watched(mesh("street --mbps 10")).run(60).carried_mbps() - before.carried_mbps()
    assert report["verdict"] == "yes"
    assert report["gain_mbps"][0] <= gain_mbps <= report["gain_mbps"][1]
    assert 44 in report["unmeasured_channels"] and 40 not in report["unmeasured_channels"]
    assert "Is tuning worth enabling? Yes" in lines_of(report)[0]
    write_history(before, tmp_path / "history.db")
    with RunningController(tmp_path) as controller:
        narrow, rough = (
            asked(controller, capsys, *w) for w in ([], ["--rough", "--mode", "radios"])
        )
    assert "In mode radios" in " ".join(lines_of(rough)) and "simulated" not in rough
    (low, high), (rough_low, rough_high) = narrow["gain_mbps"], report["gain_mbps"]
    assert low <= gain_mbps <= high and high - low < (rough_high - rough_low) / 2
    assert "In mode full the mesh could carry" in " ".join(lines_of(narrow))


@pytest.mark.parametrize(
    ("words", "uplink_mbps", "why"),
    [
        ("street --mbps 1", 1000, "no router's radios are short"),
        ("street --mbps 30 --radios 1", 1000, "none is free to move"),
        ("line:2 --flows 1 --mbps 30", 8, "the uplink is the bottleneck"),
    ],
)
def test_it_can_say_no(words, uplink_mbps, why):
    report = observed(words, uplink_mbps).report()
    assert (report["verdict"], report["gain_mbps"]) == ("no", None)
    assert why in report["why"] and report["uplink_is_bottleneck"] == ("uplink" in why)


@pytest.mark.parametrize(
    ("moves_with_band", "foreign", "verdict", "gain_mbps"),
    [(True, 0.6, "maybe", (0, 15)), (True, 0.0, "no", None), (False, 0.6, "no", None)],
)
def test_a_band_that_moves_as_a_whole_may_gain_what_foreigners_take(
    moves_with_band, foreign, verdict, gain_mbps
):
    lone = radio(stays="it is the anchor", strained=True, moves_with_band=moves_with_band)
    gateway = uplink(sent_mbps=10, received_mbps=0)
    hub = status("hub", mode="observe", radios=[lone], gateway=gateway, foreign={"36": foreign})
    report = assess([hub], [("hub", [Sample.of(60.0 * n, hub) for n in range(9)])], [])
    assert (report["verdict"], report["gain_mbps"]) == (verdict, gain_mbps)
    assert ("none is free to move" in report["why"]) != moves_with_band


@pytest.mark.parametrize(
    ("width_mhz", "words"), [(20, "a new link on its channel 1,"), (40, "  channel 1/40,")]
)
def test_advice_never_reads_as_a_move_to_where_it_is(width_mhz, words):
    hub = status("hub", mode="observe", radios=[radio(strained=True)])
    advice = {"router": "hub", "channel": 1, "was": 1, "width_mhz": width_mhz, "gain_mbps": 3}
    report = assess([hub], [("hub", [Sample.of(0.0, hub)])], [advice])
    assert words in "\n".join(lines_of(report))


def test_it_does_not_judge_from_a_glance_or_from_nothing():
    for report in (observed("street --mbps 30", seconds=10).report(), assess([], [], [])):
        assert report["verdict"] == "unknown" and "Cannot tell yet" in lines_of(report)[0]


def test_before_and_after_are_what_the_gateways_measured():
    def gateway(mode, mbps):
        return status("hub", mode=mode, gateway=uplink(sent_mbps=mbps, received_mbps=0))

    phases = [gateway("observe", 10)] * 20 + [gateway("full", 25)] * 10
    samples = [Sample.of(60.0 * minute, each) for minute, each in enumerate(phases)]
    samples = [sample._replace(seconds=60) for sample in samples]
    report = assess(phases[-1:], [("hub", samples)], [])
    assert (report["observing"]["busy_mbps"], report["tuning"]["busy_mbps"]) == (10, 25)
    assert lines_of(report)[3].split() == ["tuning", "1", "10", "min", "25.0", "25.0"]
