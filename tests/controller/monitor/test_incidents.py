import asyncio
import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from meshtune_agent.errors import InputError
from meshtune_controller.monitor.alerts import recipients_in
from meshtune_controller.monitor.incidents import Alert, Incidents
from meshtune_controller.monitor.past import picture_at
from meshtune_controller.monitor.picture import Picture
from meshtune_controller.monitor.store import Store
from tests.controller.monitor.lane import lane, waiting_plan
from tests.controller.monitor.rig import Routers, RunningController, until

NOW, DAY = 1_800_000_000, 86_400


class Watch:
    """A controller's picture, incidents and history, on a clock that the test moves."""

    def __init__(self, store):
        self.store, self.now, self.picture, self.titles = store, NOW, Picture(), []
        self.restart()

    def restart(self, after_s=0):
        self.now += after_s
        self.incidents = Incidents((i for i in self.rows() if i.open), alert_after_s=300)

    def run(self, seconds, off=(), unheard=None, **changes):
        """Those that are `off` do not report, and by default are not heard either."""
        unheard = set(off if unheard is None else unheard)
        statuses = [
            s.model_copy(update={"heard_s": {n: 60 * (n in unheard) for n in s.neighbours}})
            for s in lane(**changes)
            if s.router not in off
        ]
        for _ in range(seconds // 10):
            news = [self.picture.learn(each, self.now) for each in statuses]
            self.store.write([*news, *self.incidents.review(self.picture, self.now)])
            self.titles += [alert.title for alert in self.incidents.alerts]
            self.incidents.alerts.clear()
            self.now += 10
        return self

    def rows(self):
        return self.store.incidents(0, float("inf"))

    def health(self, name):
        return self.picture.health(self.picture.entries[name], self.now - 10)


@pytest.fixture
def watch(tmp_path):
    with contextlib.closing(Store(tmp_path / "history.db")) as store:
        yield Watch(store).run(60)


def test_an_outage_is_one_row_and_one_alert_though_the_controller_restarts(watch):
    assert watch.run(290, off=["barn"]).titles == []
    watch.run(110, off=["barn"]).restart()
    watch.run(200, off=["barn"]).run(60)
    assert watch.titles == ["barn is offline", "barn is back after 10 min"]
    ((router, kind, _, since, until, facts, is_open, _),) = watch.rows()
    assert (router, kind, until - since, facts["cause"], is_open) == (
        "barn",
        "outage",
        600,
        "down",
        0,
    )


def test_a_dead_relay_is_named_for_those_behind_it_live_and_weeks_later(watch):
    watch.run(120, off=["mill", "barn"])
    assert (watch.health("mill").state, watch.health("barn").at) == ("down", "mill")
    watch.run(600).store.prune(NOW + 10 * DAY, 11 * DAY)
    for at, cause in ((NOW + 30, None), (NOW + 120, "down"), (NOW + 300, None)):
        past = picture_at(watch.store, at, {})
        assert past.health(past.entries["barn"], at).cause == cause


def test_a_router_that_comes_back_is_starting_and_one_that_never_left_is_congested(watch):
    assert watch.run(60, off=["barn"], unheard=[]).health("barn").state == "congested"
    assert watch.rows() == []
    watch.run(60).run(60, off=["barn"])
    assert watch.run(20, off=["barn"], unheard=[]).health("barn").state == "starting"


@pytest.mark.parametrize("stopped_s", [600, 3000 * DAY])
def test_a_controller_that_was_stopped_finds_no_outage(watch, stopped_s):
    watch.restart(stopped_s)
    watch.run(20, off=["hub", "mill", "barn"]).run(120)
    assert (watch.rows(), watch.titles) == ([], [])


def test_a_foreign_network_comes_and_goes_and_a_home_starves_once_through_a_lull(watch):
    watch.run(200, jammed=True).run(20).run(200, jammed=True).run(120)
    assert watch.titles == ["barn is starved", "barn is no longer starved, after 7 min"]
    rows = {each.kind: (each.subject, each.until - each.since, each.open) for each in watch.rows()}
    assert rows == {"foreign": ("40", 410, 0), "starved": ("barn", 410, 0)}


def test_a_plan_is_announced_once_whatever_its_id_and_only_if_it_needs_approval(watch):
    watch.run(60, barn={"plans": [waiting_plan(needs_approval=False)]})
    for number in "abc":
        watch.run(60, barn={"plans": [waiting_plan(id=number)]})
    assert watch.run(180).titles == [
        "A plan of barn needs approval",
        "A plan of barn waits no more",
    ]


@pytest.fixture
def inbox(tmp_path):
    """A server on loopback. It refuses as many messages as `refusals` has items."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            code = server.refusals.pop() if server.refusals else 200
            server.messages += [message] * (code == 200)
            self.send_response(code)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.messages, server.refusals, server.file = [], [], tmp_path / "alerts.txt"
        url = f"json://127.0.0.1:{server.server_port}/"
        server.file.write_text(f"# ours\r\n\r\n {url} \r\n", encoding="utf-8-sig")
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield server
        server.shutdown()


def test_alerts_go_as_one_message_and_are_kept_until_it_is_taken(inbox):
    (recipient,), inbox.refusals = recipients_in(inbox.file), [503]
    recipient.tell([Alert("a is offline", "It is down."), Alert("b\x1b is offline", "")])
    assert [asyncio.run(recipient.send()) for _ in range(3)] == [False, True, True]
    (message,) = inbox.messages
    assert message["title"] == "meshtune: a is offline, and 1 more"
    assert message["message"] == "a is offline. It is down.\nb\\x1b is offline."


@pytest.mark.parametrize(("text", "cause"), [("\n", "from 1 to 32"), ("#\nno://secret", "line 2")])
def test_a_bad_file_of_addresses_is_refused_and_not_quoted(tmp_path, text, cause):
    (tmp_path / "alerts").write_text(text)
    with pytest.raises(InputError, match=cause) as refusal:
        recipients_in(tmp_path / "alerts")
    assert "secret" not in str(refusal.value)


@pytest.mark.live
def test_a_real_controller_tells_of_a_plan_that_waits(tmp_path, inbox):
    with RunningController(tmp_path / "data", "--alerts", inbox.file) as controller, Routers() as r:
        r.start(controller.way_in(), "barn", plans=[waiting_plan()])
        until(lambda: inbox.messages, 60)
    assert "40 → 149/80 at barn, mill, for 31.0 Mb/s more" in inbox.messages[0]["message"]
