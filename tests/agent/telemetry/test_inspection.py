import json
import re
from importlib.metadata import version

import pytest

from meshtune_agent.telemetry import inspection
from meshtune_agent.telemetry.release import agent_version
from meshtune_agent.telemetry.schema import Explanation, Status
from meshtune_agent.telemetry.text import explanation_lines
from meshtune_agent.telemetry.topics import compact
from meshtune_controller.scenario import Interferer
from tests.controller.monitor.simulated import Watched, mesh

OF_THE_FEED = {"address", "driven_by", "unexplained"}


def explained(watched, name):
    document = inspection.explanation(watched.core(name), 1.0, watched.simulation.now)
    checked = Explanation.model_validate(document).model_dump(mode="json")
    assert checked == json.loads(compact(document))
    return checked


def test_the_schema_holds_all_that_a_status_says():
    watched = Watched(mesh("street")).run(30)
    for name in ("no1", "no7"):
        document = json.loads(compact(watched.document(name)))
        read = Status.model_validate(document).model_dump(mode="json", exclude=OF_THE_FEED)
        assert read == document
    assert sum(link["share"] for link in document["links"]) == pytest.approx(1, abs=0.02)
    assert sum(link["mbps"] for link in document["links"]) == pytest.approx(8, rel=0.2)


def test_an_observing_agent_reports_only_the_links_that_the_base_routing_uses():
    links = [
        link for s in Watched(mesh("street"), "observe").run(20).statuses() for link in s.links
    ]
    assert links and all(link.channel == 36 and not link.share for link in links)
    assert all(link.mbps or link.onward for link in links)


@pytest.mark.parametrize("policy", ["auto", "glcp"])
def test_pairs_are_ranked_and_each_loser_is_told_why(policy):
    watched = Watched(mesh("line:2 --radios 2 --flows 1 --mbps 40"), policy=policy)
    jammer = Interferer(id="jammer", x=50, y=0, channel=40, duty=0.95)
    watched.simulation.air.set_interferer(jammer)
    sender = watched.simulation.scenario.flows[0].source
    decisions = [d for _ in range(12) for d in explained(watched.run(2), sender)["decisions"]]
    for decision in decisions:
        chosen = [pair["share"] is not None for pair in decision["pairs"]]
        assert chosen == sorted(chosen, reverse=True)
        weights = [p["weight"] for p in decision["pairs"] if p["share"] is None and p["weight"]]
        assert weights == sorted(weights, reverse=True)
    verdicts = {(p["channel"], p["verdict"]) for d in decisions for p in d["pairs"]}
    assert any(channel == 40 and "others take" in verdict for channel, verdict in verdicts)
    assert {pair["channel"] for pair in decisions[-1]["pairs"] if pair["share"]} - {40}


def test_a_gateway_has_nothing_to_choose():
    lines = explanation_lines(explained(Watched(mesh("street")).run(20), "no1"))
    assert "It is a gateway, so it has no next hop to choose." in lines


@pytest.mark.parametrize(("words", "moves"), [("", False), ("--standard ac", True)])
def test_a_lone_radio_stays_but_may_move_with_its_band(words, moves):
    (radio,) = Watched(mesh(f"line:2 --radios 1 {words}"), "observe").run(4).statuses()[0].radios
    assert radio.stays and radio.moves_with_band == moves


def test_an_observer_says_only_what_it_would_do():
    explanation = explained(Watched(mesh("street --mbps 30"), "observe").run(16), "no7")
    pairs = [pair for decision in explanation["decisions"] for pair in decision["pairs"]]
    verdicts = {pair["verdict"] for pair in pairs if pair["share"] is not None}
    assert verdicts and all(verdict.startswith("it would") for verdict in verdicts)
    assert "links that it would use" in explanation_lines(explanation)[1]


def test_no_reason_in_an_observers_log_contradicts_itself():
    events = Watched(mesh("village"), "observe").run(16).events
    chosen = [each["why"] for each in events if each["event"] == "next hops chosen"]
    assert chosen and all(why.startswith("it does not route") for why in chosen)
    advice = [each for each in events if each["event"] == "would move"]
    assert advice
    for each in advice:
        assert each["channel"] != each["was"] or "keeps its channel" in each["why"]
        if figures := re.search(r"carry (\S+) of (\S+) Mb/s wanted", each["why"]):
            assert float(figures[1]) <= float(figures[2])


def test_the_version_is_the_projects():
    assert agent_version() == version("meshtune")
