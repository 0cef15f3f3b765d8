"""A follower at a real controller, through the feed of the agent that drives it."""

import asyncio
from functools import partial

from meshtune_agent.telemetry import followers
from meshtune_agent.telemetry.connection import client_of
from meshtune_agent.telemetry.feed import MAX_UNREAD, Feed, Proxy, Source
from meshtune_agent.telemetry.journal import Journal
from meshtune_agent.telemetry.topics import topic
from tests.agent.core.move.test_followers import chain
from tests.controller.monitor.rig import Routers, RunningController, fetch, status_fields, until


def test_a_follower_is_in_the_status_and_the_metrics_and_its_driver_answers_for_it(tmp_path):
    mesh = chain(flows=[("gateway", "d", 30)]).jam(149).run(40)
    agent = mesh.agent("a")
    statuses = partial(followers.statuses, agent, mesh.now)
    proxy = Proxy(
        agent.settings.followers, statuses, partial(followers.answer, agent, now=mesh.now)
    )
    source = Source("a", "0" * 16, Journal(), lambda: status_fields("a"), lambda _: {})
    with RunningController(tmp_path) as controller, Routers() as routers:
        connect = partial(client_of, controller.way_in(), MAX_UNREAD)
        feed = Feed(source, connect, topic("a", "ask"), 0.5, 0.0, proxy)
        task = routers.call(asyncio.create_task, feed.run())
        until(lambda: len(controller.routers()) == 4)
        relay = controller.routers()["c"]
        assert (relay["driven_by"], sorted(relay["neighbours"])) == ("a", ["b", "d"])
        assert [round(link["mbps"]) for link in relay["links"]] == [30, 30]
        assert relay["radios"][0]["moves_with_band"] and relay["foreign"]["149"] > 0.5
        assert 'kind="follower"' in fetch(f"{controller.url}/metrics")[1]
        answer = controller.api("ask", {"router": "c", "request": {"ask": "explain"}})
        assert "follows a" in answer["explanation"]["holding"]
        routers.call(task.cancel)
        routers.call(asyncio.wait, [task])


def test_only_its_driver_reports_it_and_only_while_in_contact():
    mesh = chain("bc").run(10).power("b", False).run(1)

    def reported_by(name):
        return [status["router"] for status in followers.statuses(mesh.agent(name), mesh.now)]

    assert (reported_by("a"), reported_by("d")) == (["b", "c"], [])
    mesh.run(25)
    assert (reported_by("a"), reported_by("d")) == ([], ["c"])
