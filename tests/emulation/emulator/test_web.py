"""The page in Chromium, on a live emulated mesh. The tests share it, and go in order."""

import contextlib
import json
import re
import subprocess
import time

import pytest
from playwright.sync_api import expect

from meshtune_agent.config.keys import write_key
from meshtune_emulation.cli import main
from tests.controller.monitor.rig import Client, until
from tests.controller.web.browser import chromium, opened
from tests.emulation.inside import MESHTUNE

pytestmark = pytest.mark.live
# The anchor alone cannot carry this, so the second radios must link up.
LANE = {
    "routers": [
        {"id": "hub", "x": 0, "y": 0, "gateway": True, "radio_count": 2},
        {"id": "roof", "x": 100, "y": 0, "radio_count": 2},
        {"id": "shed", "x": 0, "y": 80, "radio_count": 1},
    ],
    "flows": [{"source": "roof", "mbps": 40}],
}


@contextlib.contextmanager
def emulated(folder, *options):
    (folder / "lane.json").write_text(json.dumps(LANE))
    write_key(folder / "key")
    words = ["emulate", "lane.json", "--web", "--listen", "0", "--key", "key", "--quiet"]
    words += options
    with subprocess.Popen([*MESHTUNE, *words], cwd=folder, stderr=subprocess.PIPE) as emulator:
        try:
            client = Client(emulator.stderr.readline().decode().split()[-1].rstrip("/"))
            client.key = folder / "key"
            until(lambda: len(client.routers()) == 3, 90)
            yield client
        finally:
            emulator.terminate()


@pytest.fixture(scope="module")
def mesh(tmp_path_factory):
    with emulated(tmp_path_factory.mktemp("web"), "--mode", "observe") as client:
        yield client


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def test_a_plan_is_previewed_approved_and_undone(tmp_path, browser, capsys):
    with emulated(tmp_path, "--approve") as mesh, opened(browser, mesh.url) as page:
        expect(page.locator(".waiting").first).to_contain_text("waits for")
        assert main(["status", "--controller", mesh.url]) == 0
        assert (
            re.search("BEFORE +AFTER", capsys.readouterr().out) and not mesh.api("plans")["plans"]
        )
        page.get_by_role("button", name="Approve").first.press("Enter")
        expect(page.locator("#timeline .move")).to_contain_text("changed channel")
        page.click("#undo", delay=1000)
        page.click("#to-helped")
        expect(page.locator("#plans")).to_contain_text("undone: the operator asked for it")


def test_the_page_says_who_suffers_and_why_and_later_that_it_did(mesh, browser):
    def roof(figure):
        return mesh.routers()["roof"]["health"][figure] or 0

    until(lambda: roof("wants_mbps") > 30 and roof("latency_ms") > 10, 90)
    congested_at = time.time()
    assert roof("gets_mbps") < 25 and roof("loss") > 0.2
    with opened(browser, mesh.url) as page:
        expect(page.locator("#rows .row").first).to_contain_text(re.compile("roof(short|starved)"))
        expect(page.locator('.router[data-name="roof"] .note')).to_contain_text(" of ")
        page.click("#verdict .name")
        expect(page.locator("#health .why")).to_contain_text(
            "channel 36, on the link from roof to hub"
        )
        expect(page.locator("#health .why")).to_contain_text("only observes")
        page.click("#why")
        expect(page.locator("#explanation")).to_contain_text("links that it would use")
        untuned_at = int(time.time())
        assert not mesh.events(f"event=router+silent&since={congested_at}")

        page.dblclick("#tune")
        expect(page.locator("#progress")).not_to_be_empty()
        expect(page.locator("#explanation")).not_to_contain_text("would use")
        expect(page.locator("#timeline .move").first).to_be_visible()

        page.goto(f"{mesh.url}/#router=roof&at={untuned_at}")
        expect(page.locator("#mode")).to_have_text("observe")
        expect(page.locator("#health .why")).to_contain_text("only observes")
        expect(page.locator('#map .link[data-channel]:not([data-channel="36"])')).to_have_count(0)


def test_an_interferer_on_a_router_is_removed_and_none_needs_a_pointer(mesh, browser):
    with opened(browser, mesh.url, failing_requests=True) as page:
        sources = page.locator("#map [data-interferer]")
        page.select_option("#drop-channel", "161")
        page.press("#drop", "Enter")
        page.keyboard.press("Escape")
        expect(page.locator("#drop")).to_have_attribute("aria-pressed", "false")

        page.click("#drop")
        box = page.locator('.router[data-name="shed"] .body').bounding_box()
        for count in (1, 0):
            page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
            expect(sources).to_have_count(count)

        page.press("#drop", "Enter")
        page.press("#drop-there", "Enter")
        expect(sources).to_have_count(1)
        page.get_by_role("button", name="Remove the interferer on 161").press("Enter")
        expect(sources).to_have_count(0)

        page.route(
            "**/api/emulator", lambda r: r.abort() if r.request.method == "POST" else r.fallback()
        )
        legend = page.inner_text("#hint")
        page.click("#tune")
        expect(page.locator("#notice")).to_contain_text("the controller does not answer")
        assert page.inner_text("#hint") == legend
        expect(page.locator("#notice")).to_be_hidden()


def test_a_dropped_interferer_drives_a_link_to_another_channel(mesh, browser):
    with opened(browser, mesh.url) as page:
        free_link = page.locator('#map .link[data-channel]:not([data-channel="36"])')
        expect(free_link).to_have_count(1)
        channel = free_link.get_attribute("data-channel")
        moves = page.locator("#timeline .move")
        expect(moves.first).to_be_visible()
        before = moves.count()

        page.select_option("#drop-channel", channel)
        page.click("#drop")
        box = page.locator('.router[data-name="roof"] .body').bounding_box()
        page.mouse.click(box["x"] - 60, box["y"] - 40)
        expect(page.locator("#map .sources")).to_contain_text(channel)

        elsewhere = free_link.and_(page.locator(f':not([data-channel="{channel}"])'))
        expect(elsewhere).to_have_count(1)
        expect(moves.nth(before)).to_be_attached()
        expect(moves.first).to_contain_text(
            f"{channel} → {elsewhere.get_attribute('data-channel')}"
        )


def test_a_router_that_is_switched_off_goes_stale_and_comes_back_still_paused(
    mesh, browser, capsys
):
    words = ["command", "pause", "--all", "--key", str(mesh.key), "--controller", mesh.url]
    assert main(words) == 0
    assert capsys.readouterr().out.count("obeyed") == 3
    with opened(browser, mesh.url) as page:
        page.locator('.router[data-name="shed"]').click()
        page.get_by_role("button", name="Switch off").click()
        stale = page.locator('.router.stale[data-name="shed"]')
        expect(stale).to_have_count(1)
        expect(page.locator("#health .why")).to_contain_text("no neighbour hears it")
        page.get_by_role("button", name="Switch on").click()
        expect(stale).to_have_count(0)
    shed = mesh.routers()["shed"]
    assert shed["paused"] and shed["commands"] == 0
