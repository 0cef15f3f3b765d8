"""A band's plan, on real agents: shown, approved and undone from the terminal."""

import json
import subprocess

import pytest
from playwright.sync_api import expect

from meshtune_agent.config.keys import write_key
from meshtune_emulation.cli import main
from tests.controller.monitor.rig import Client, until
from tests.controller.web.browser import chromium, opened
from tests.emulation.inside import MESHTUNE

pytestmark = pytest.mark.live
PAIR = {
    "standard": "ac",
    "width_mhz": 20,
    "channels": [36, 149],
    "routers": [
        {"id": "hub", "x": 0, "y": 0, "gateway": True, "radio_count": 1},
        {"id": "roof", "x": 60, "y": 0, "radio_count": 1},
    ],
    "flows": [{"source": "gateway", "target": "roof", "mbps": 60}],
    "interferers": [{"x": 30, "y": 20, "channel": 36, "duty": 0.7}],
}


@pytest.fixture(params=["auto", pytest.param("glcp", marks=pytest.mark.long)])
def mesh(tmp_path, request):
    (tmp_path / "pair.json").write_text(json.dumps(PAIR))
    write_key(tmp_path / "key")
    words = ["emulate", "pair.json", "--web", "--listen", "0", "--key", "key", "--quiet"]
    words += ["--mode", "radios", "--approve", "--policy", request.param]
    with subprocess.Popen([*MESHTUNE, *words], cwd=tmp_path, stderr=subprocess.PIPE) as emulator:
        try:
            yield Client(emulator.stderr.readline().decode().split()[-1].rstrip("/"))
        finally:
            emulator.terminate()


def test_a_plan_is_shown_approved_and_undone(mesh, tmp_path, capsys):
    def channels():
        return {status["radios"][0]["channel"] for status in mesh.routers().values()}

    def command(order):
        return main(["command", order, "--key", str(tmp_path / "key"), "--controller", mesh.url])

    until(lambda: any(status["plans"] for status in mesh.routers().values()), 150)
    main(["status", "--controller", mesh.url])
    shown = capsys.readouterr().out
    assert all(words in shown for words in ("36/20", "149/20", "approval", "less crowded"))
    with chromium() as browser, opened(browser, mesh.url) as page:
        expect(page.locator("#notices .waiting")).to_contain_text("149")
    assert channels() == {36}

    assert command("approve") == 0
    until(lambda: len(mesh.events("event=anchor+moved")) == 2 and channels() == {149}, 60)
    assert command("undo") == 0
    until(lambda: len(mesh.events("event=anchor+moved")) == 4 and channels() == {36}, 60)
    assert not mesh.events("event=move+rolled+back")
