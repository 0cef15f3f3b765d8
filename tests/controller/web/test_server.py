"""The page, the routes and the commands, on a real controller with a hostile router name."""

import json
import subprocess

import pytest
from playwright.sync_api import expect

from meshtune_agent.programs import find_program
from meshtune_emulation.cli import main
from tests.controller.monitor.rig import (
    HOSTILE,
    MESHTUNE,
    Routers,
    RunningController,
    fetch,
    link,
    radio,
    until,
    uplink,
)
from tests.controller.web.browser import chromium, opened

pytestmark = pytest.mark.live
PAIR = {"neighbour": HOSTILE, "channel": 36, "interface": "mesh0", "step": "used", "weight": 1}
PAIR |= {"band": 5, "width_mhz": 20}
PAIR |= {"rate_mbps": 9, "busy": 0, "capacity_mbps": 9, "share": 1, "verdict": HOSTILE}
DECISION = {"age_s": 0, "demand_mbps": 1, "why": HOSTILE, "gain_mbps": None, "cells": []}
EXPLANATION = {"router": HOSTILE, "policy": "auto", "is_exit": False, "routing": True}
EXPLANATION |= {"holding": None, "decisions": [DECISION | {"pairs": [PAIR]}]}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def routers():
    with Routers() as routers:
        yield routers


@pytest.fixture(scope="module")
def controller(tmp_path_factory, routers):
    with RunningController(tmp_path_factory.mktemp("data")) as controller:
        way_in = controller.way_in()
        hostile = routers.start(way_in, HOSTILE, gateway=uplink(), neighbours={"mill": 90})
        controller.mill = routers.start(way_in, "mill", links=[link(HOSTILE)])
        hostile.answer = {"explanation": EXPLANATION}
        routers.call(hostile.log, "link moved", channel=44, was=40, peers=[HOSTILE], why=HOSTILE)
        routers.call(hostile.log, HOSTILE, "error", **{HOSTILE: {"a": HOSTILE}})
        until(lambda: len(controller.routers()) == len(controller.events()) == 2)
        yield controller


@pytest.mark.parametrize(
    "words",
    [
        ["status"],
        ["status", HOSTILE],
        ["status", "mill"],
        ["logs"],
        ["explain", HOSTILE],
        ["report"],
    ],
    ids=["status", "router", "neighbour", "logs", "explain", "report"],
)
def test_a_name_stays_text_in_the_terminal(controller, capsys, words):
    assert main([*words, "--controller", controller.url]) == 0
    text = capsys.readouterr().out
    assert text.replace("\n", "").isprintable() and "\\x1b[2J\\x9b\\n[bold]" in text
    assert main([*words, "--controller", controller.url, "--json"]) == 0
    text = capsys.readouterr().out
    assert json.loads(text)["version"] == 1 and json.dumps(HOSTILE) in text


def test_a_name_stays_text_on_the_page_which_fits_a_phone(controller, browser):
    with opened(browser, controller.url, width=360) as page:
        row = page.locator("#rows .row", has_text="gateway")
        assert row.locator("bdi").text_content() == HOSTILE
        row.click()
        page.click("#why")
        expect(page.locator("#explanation .pair")).to_have_count(1)
        expect(page.locator("#timeline li")).to_have_count(2)
        assert page.locator("#name").text_content() == HOSTILE
        assert page.evaluate("[window.hit, document.images.length]") == [None, 1]
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        expect(page.locator("#emulator")).to_be_hidden()
        page.click("#printable")
        expect(page.locator("td bdi").first).to_contain_text("<img src=x")
        assert page.evaluate("[window.hit, document.images.length]") == [None, 0]


def test_a_wide_channel_shows_on_the_map_in_the_spectrum_and_in_the_terminal(
    tmp_path, capsys, browser
):
    wide = {"width_mhz": 80, "band": 5}
    radios = [radio(0, 1, channels=[1, 6, 11], band=2), radio(1, 40, **wide)]
    with RunningController(tmp_path) as controller, Routers() as routers:
        common = {"radios": radios, "neighbours": {"mill": 90}}
        barn = routers.start(
            controller.way_in(), "barn", links=[link("mill", 40, **wide)], **common
        )
        routers.start(controller.way_in(), "mill", radios=radios, gateway=uplink())
        routers.call(barn.log, "cell moved", channel=40, was=40, width_mhz=80, was_width_mhz=20)
        until(lambda: len(controller.routers()) == 2 and controller.events())
        with opened(browser, controller.url) as page:
            expect(page.locator("#map .pills text")).to_have_text("40/80")
            covered = page.locator('#spectrum .channel:has([data-wide="40/80"]) .chip')
            expect(covered).to_have_text(["36", "40", "44", "48"])
            expect(page.locator("#timeline li").first).to_contain_text("40 → 40/80")
            page.click('#rows [data-router="barn"]')
            expect(page.locator("#facts .chip")).to_have_text(["1", "40/80", "40/80"])
        for words, expected in (("status", "mill@40/80"), ("logs", "channel=40/80 was=40\n")):
            assert main([words, "--controller", controller.url]) == 0
            assert expected in capsys.readouterr().out


def test_a_lost_route_is_one_row_and_a_move_that_failed_points_back(tmp_path, browser):
    with RunningController(tmp_path) as controller, Routers() as routers:
        barn = routers.start(controller.way_in(), "barn")
        for event in ("route lost", "route found"):
            routers.call(barn.log, event)
        routers.call(barn.log, "move rolled back", "warning", channel=60, was=56)
        routers.call(barn.log, "limit lifted", direction="upload")
        # A later message may correct the times of earlier ones.
        until(lambda: any(each["event"] == "limit lifted" for each in controller.events()))
        with opened(browser, controller.url) as page:
            told = ["no longer limits its clients' uploads", "60 → 56", "no way to a gateway for"]
            expect(page.locator("#timeline li")).to_contain_text(told)
            expect(page.locator("#timeline li")).to_have_count(3)


def test_logs_are_followed(controller, routers):
    words = ["logs", "-f", "--json", "--event", "knock", "--controller", controller.url]
    routers.call(controller.mill.log, "knock", n=1)
    with subprocess.Popen([*MESHTUNE, *words], stdout=subprocess.PIPE) as follower:
        try:
            assert json.loads(follower.stdout.readline())["n"] == 1
            routers.call(controller.mill.log, "knock", n=2)
            assert json.loads(follower.stdout.readline())["n"] == 2
        finally:
            follower.terminate()


def test_the_running_mesh_is_a_mesh_like_any_other(controller, capsys):
    assert main(["topology", controller.url, "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["links"]) == 1


def test_a_slip_in_a_name_is_put_right(controller, capsys):
    assert main(["explain", "mil", "--controller", controller.url]) == 2
    assert "did you mean 'mill'?" in capsys.readouterr().err
    assert main(["logs", "--router", "mil", "--controller", controller.url]) == 0
    assert "did you mean 'mill'?" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("path", "body", "headers", "code"),
    [
        ("/api/status", None, {"Host": "rebound.example"}, 403),
        ("/api/ask", {}, {"Content-Type": "text/plain"}, 415),
        ("/api/ask", [], {}, 400),
        ("/api/ask", {"router": ["mill"]}, {}, 404),
        ("/api/ask", {"router": "x" * 20_000}, {}, 413),
        ("/api/events?since=nan", None, {}, 400),
        ("/api/status?at=soon", None, {}, 400),
        ("/api/router?name=mill&at=1", None, {}, 404),
        ("/api/events?level=loud", None, {}, 400),
        ("/api/emulator", {"do": "router"}, {}, 404),
    ],
)
def test_bad_requests_are_refused(controller, path, body, headers, code):
    assert fetch(controller.url + path, body, headers)[0] == code


def test_with_a_token_nothing_is_served_without_it(tmp_path, monkeypatch, capsys, browser):
    (tmp_path / "token").write_text("sesame\n")
    with RunningController(tmp_path / "data", "--token-file", tmp_path / "token") as controller:
        for path in ("/", "/?token=guess", "/metrics", "/netjson", "/api/status", "/static/app.js"):
            assert fetch(controller.url + path, headers={"Authorization": "Bearer no"})[0] == 401
        assert main(["status", "--controller", controller.url]) == 1
        assert "MESHTUNE_TOKEN" in capsys.readouterr().err
        monkeypatch.setenv("MESHTUNE_TOKEN", "sesame")
        assert main(["status", "--controller", controller.url]) == 0
        with opened(browser, f"{controller.url}/?token=sesame") as page:
            assert page.url == f"{controller.url}/"
            expect(page.locator("#empty")).to_be_visible()


def test_off_loopback_a_token_and_tls_are_the_default(tmp_path):
    """In a network namespace of its own, so that nothing listens on this machine's addresses."""
    meshtune = " ".join(MESHTUNE)
    script = f"""
        {find_program("ip")} link set lo up
        export XDG_STATE_HOME=$PWD
        {meshtune} controller --listen 0.0.0.0:8470 2>said & trap "kill $!; wait" EXIT
        until grep -q page said; do sleep 0.1; kill -0 $! || exit; done
        {meshtune} status; echo "status $?"
        MESHTUNE_TOKEN=$(cat meshtune/web.token) {meshtune} status; echo "status $?"
        until openssl s_client -connect 127.0.0.1:8883 -CAfile meshtune/controller.crt \\
            -verify_return_error </dev/null >&2; do sleep 0.1; done
    """
    command = ["unshare", "-Urn", "sh", "-c", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.stdout.startswith("status 1\n") and done.stdout.endswith("status 0\n"), done
    assert (tmp_path / "meshtune/web.token").stat().st_mode & 0o077 == 0
    assert "The page is at https://" in (tmp_path / "said").read_text()
