"""The page in Chromium, on a live emulated mesh."""

import json
import subprocess

import pytest
from playwright.sync_api import expect

from meshtune_agent.config.keys import write_key
from meshtune_emulation.cli import main
from tests.controller.monitor.rig import Client, until
from tests.controller.web.browser import opened
from tests.emulation.inside import MESHTUNE

pytestmark = pytest.mark.live
SOON_MS = 60_000
# The anchor alone cannot carry this, so the second radios must link up.
LANE = {
    "routers": [
        {"id": "hub", "x": 0, "y": 0, "gateway": True, "radio_count": 2},
        {"id": "roof", "x": 100, "y": 0, "radio_count": 2},
        {"id": "shed", "x": 0, "y": 80, "radio_count": 1},
    ],
    "flows": [{"source": "roof", "mbps": 30}],
}


@pytest.fixture(scope="module")
def mesh(tmp_path_factory):
    folder = tmp_path_factory.mktemp("web")
    (folder / "lane.json").write_text(json.dumps(LANE))
    write_key(folder / "key")
    words = ["emulate", "lane.json", "--web", "--listen", "0", "--key", "key", "--quiet"]
    with subprocess.Popen([*MESHTUNE, *words], cwd=folder, stderr=subprocess.PIPE) as emulator:
        try:
            client = Client(emulator.stderr.readline().decode().split()[-1].rstrip("/"))
            client.key = folder / "key"
            until(lambda: len(client.routers()) == 3, 90)
            yield client
        finally:
            emulator.terminate()


def test_a_dropped_interferer_drives_a_link_to_another_channel(mesh):
    with opened(mesh.url) as page:
        free_link = page.locator('#map .link[data-channel]:not([data-channel="36"])')
        expect(free_link).to_have_count(1, timeout=SOON_MS)
        channel = free_link.get_attribute("data-channel")
        moves = page.locator("#timeline .move")
        expect(moves.first).to_be_visible(timeout=SOON_MS)
        before = moves.count()

        page.select_option("#drop-channel", channel)
        page.click("#drop")
        box = page.locator('.router[data-name="roof"] .body').bounding_box()
        page.mouse.click(box["x"] - 60, box["y"] - 40)
        expect(page.locator("#map .sources")).to_contain_text(channel, timeout=SOON_MS)

        elsewhere = free_link.and_(page.locator(f':not([data-channel="{channel}"])'))
        expect(elsewhere).to_have_count(1, timeout=SOON_MS)
        expect(moves.nth(before)).to_be_attached(timeout=SOON_MS)
        expect(moves.first).to_contain_text(
            f"{channel} → {elsewhere.get_attribute('data-channel')}"
        )


def test_a_router_that_is_switched_off_goes_stale_and_comes_back_still_paused(mesh, capsys):
    words = ["command", "pause", "--all", "--key", str(mesh.key), "--controller", mesh.url]
    assert main(words) == 0
    assert capsys.readouterr().out.count("obeyed") == 3
    with opened(mesh.url) as page:
        page.locator('.router[data-name="shed"]').click()
        page.get_by_role("button", name="Switch off").click()
        stale = page.locator('.router.stale[data-name="shed"]')
        expect(stale).to_have_count(1, timeout=SOON_MS)
        page.get_by_role("button", name="Switch on").click()
        expect(stale).to_have_count(0, timeout=SOON_MS)
    shed = mesh.routers()["shed"]
    assert shed["paused"] and shed["commands"] == 0
