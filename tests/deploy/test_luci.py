"""LuCI's page in Chromium, with its real plugin and a real broker. LuCI and rpcd are stand-ins."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect

from meshtune_agent import luci
from meshtune_agent.config.keys import write_key
from meshtune_agent.core.commands import Approve, Undo
from tests.controller.monitor.rig import free_port
from tests.controller.web.browser import chromium
from tests.deploy.scripted_agent import PLAN, running

FEED = Path(__file__).parents[2] / "deploy/openwrt"
APP = FEED / "luci-app-meshtune"
(ACL,) = json.loads((APP / "root/usr/share/rpcd/acl.d/luci-app-meshtune.json").read_text()).values()
LISTED = ["busybox", "ash", APP / "root/usr/libexec/rpcd/meshtune", "list"]
METHODS = json.loads(subprocess.check_output(LISTED))
MOVE = {"plan": "0000000a", "interface": "m0", "channel": 36, "width_mhz": 80, "was": 149}
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def config(tmp_path, monkeypatch):
    shipped = (FEED / "meshtune/files/etc/config/meshtune").read_text()
    broker = f"config broker\n\toption external 1\n\toption port {free_port()}\n"
    (tmp_path / "meshtune").write_text(shipped.replace("/etc/meshtune/", "") + broker)
    write_key(tmp_path / "mesh.key")
    (tmp_path / "service").write_text(f'#!/bin/sh\necho "$1" >>{tmp_path}/told\n')
    (tmp_path / "service").chmod(0o755)
    monkeypatch.setattr(luci, "SERVICE", str(tmp_path / "service"))
    return tmp_path / "meshtune"


@pytest.fixture
def agent(config):
    with running(config) as agent:
        yield agent


def call(config, method, **arguments):
    """In a thread, since Playwright has this one's event loop."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(luci.answer, method, arguments, config).result()


@contextmanager
def opened(browser, config, rights=("read", "write")):
    """No answer may hold the key."""
    answers, faults = [], []

    def ubus(name, method, arguments):
        assert any(method in ACL[right]["ubus"][name] for right in rights)
        assert all(type(value) is type(METHODS[method][key]) for key, value in arguments.items())
        answers.append(call(config, method, **arguments))
        return answers[-1]

    with browser.new_page() as page:
        page.on("pageerror", lambda fault: faults.append(fault))
        page.expose_function("ubus", ubus)
        page.goto(Path(__file__).with_name("luci.html").as_uri())
        source = (APP / "htdocs/luci-static/resources/view/meshtune.js").read_text()
        page.evaluate("values => open_view(...values)", [source, "write" in rights])
        yield page
    assert faults == []
    assert (config.parent / "mesh.key").read_text().split()[-1] not in json.dumps(answers)


def cells(page, section):
    return page.locator(f"#meshtune-{section} td").all_inner_texts()


def press(page, button):
    page.get_by_role("button", name=button, exact=True).click()


def test_the_acl_grants_the_plugins_methods_and_nothing_else():
    assert ACL["read"] == {"ubus": {"meshtune": ["status"]}}
    assert ACL["write"] == {"ubus": {"meshtune": [name for name in METHODS if name != "status"]}}


def test_it_shows_radios_neighbours_the_plan_and_moves_with_names_as_text(browser, config, agent):
    agent.links[0]["neighbour"] = agent.plans[0]["why"] = MARKUP
    agent.log("link moved", **MOVE, why=MARKUP, gain_mbps=30, cut_s=1.2)
    # So many that the journal comes in several batches.
    for _ in range(100):
        agent.log("neighbour lost", why="quiet " * 200)
    agent.log("plan checked", plan=MOVE["plan"], gained_mbps=24.5)
    with opened(browser, config) as page:
        assert cells(page, "radios") == ["m0", "36/80", "23 dBm", "62%", "20%", "Free to move"]
        assert cells(page, "neighbours")[:5] == [MARKUP, "m0", "36/80", "-61 dBm", "390.0 Mbit/s"]
        plan = ["roof m0: 36/80 → 149/80", "2", MARKUP, "41.0 Mbit/s", "1.5 s", "approval"]
        assert cells(page, "plans") == plan
        move = ["m0: 149 → 36/80", "Moved", MARKUP, "24.5 Mbit/s", "1.2 s"]
        assert cells(page, "moves")[1:] == move
        assert page.locator("img").count() == 0


def test_it_approves_only_the_plan_that_it_shows_and_undoes_after_asking(browser, config, agent):
    agent.log("cell moved", **MOVE, why="busy")
    with opened(browser, config) as page:
        agent.plans = [PLAN | {"id": "0000beef", "why": "a newer one"}]
        press(page, "Approve")
        expect(page.locator("#notes .danger")).to_contain_text("have changed")
        expect(page.locator("#meshtune-plans")).to_contain_text("a newer one")
        assert agent.obeyed == []
        press(page, "Approve")
        expect(page.locator("#meshtune-plans")).to_contain_text("No plan waits")

        press(page, "Undo…")
        agent.log("move undone", **MOVE, why="the operator asked")
        press(page, "Undo")
        expect(page.locator("#meshtune-moves")).to_contain_text("Undone")
    assert [(type(each), *each) for each in agent.obeyed] == [(Approve, True), (Undo, False)]


def test_it_sets_the_mode_and_quiet_hours_even_if_the_agent_does_not_answer(browser, config):
    before = config.read_text()
    with opened(browser, config) as page:
        expect(page.locator(".warning")).to_contain_text("does not answer")
        page.get_by_label("Mode").select_option("radios")
        page.get_by_label("Ask first").check()
        page.get_by_label("Quiet hours").fill("at night")
        press(page, "Save")
        expect(page.locator("#notes .danger")).to_contain_text("quiet_hours")
        assert config.read_text() == before

        page.get_by_label("Quiet hours").fill("23:30-04:00")
        press(page, "Save")
        expect(page.locator("#notes .info")).to_contain_text("Saved.")
    settings = {"mode": "radios", "quiet_hours": "23:30-04:00", "approve": True}
    assert call(config, "status")["settings"] == settings
    assert config.read_text().startswith(before.replace("'observe'", "'radios'"))


def test_only_what_a_reload_would_miss_restarts_the_agent_and_a_stopped_one_stays_so(config):
    call(config, "configure", mode="radios", approve=False)
    call(config, "configure", mode="radios", approve=True)
    with (config.parent / "service").open("a") as service:
        service.write("exit 1\n")
    assert call(config, "configure", approve=False) == {"said": "Saved. The agent is stopped."}
    told = (config.parent / "told").read_text().split()
    assert told == ["running", "reload", "running", "restart", "running"]


@pytest.mark.parametrize(
    "arguments",
    [{"policy": "evil:run"}, {"mode": "full'\noption policy 'x"}, {"mode": ""}, {"approve": [1]}],
)
def test_nothing_else_gets_into_the_config(config, arguments):
    before = config.read_text()
    answer = call(config, "configure", **arguments)
    assert config.read_text() == before and ("error" in answer) == ("policy" not in arguments)


def test_it_looks_again_only_when_that_is_due(browser, config, agent):
    with opened(browser, config) as page:
        agent.plans = []
        page.clock.set_fixed_time(0)
        page.evaluate("polls[0]()")
        assert len(cells(page, "plans")) > 1
        page.clock.set_fixed_time(2**32)
        page.evaluate("polls[0]()")
        assert cells(page, "plans") == ["No plan waits at this router"]


def test_one_who_may_only_read_can_press_nothing(browser, config, agent):
    with opened(browser, config, rights=["read"]) as page:
        expect(page.get_by_role("button", name="Approve")).to_be_disabled()
        expect(page.get_by_label("Mode")).to_be_disabled()
