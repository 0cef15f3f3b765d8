"""The page and the terminal, on one controller with a week of history and routers that report."""

import contextlib
import json
import re

import pytest
from playwright.sync_api import Error, expect

from meshtune_emulation.cli import main
from tests.controller.monitor.lane import lane_fields, onward, radios, waiting_plan
from tests.controller.monitor.rig import Routers, RunningController, until
from tests.controller.web.browser import chromium, opened
from tests.controller.web.week import CHATTER, EVENING, EVENING_AT, MOVED, write_week

pytestmark = pytest.mark.live
JAM = "a foreign network takes 80% of channel 40, on the link from barn to mill"
PAIR = {"neighbour": "mill", "interface": "mesh1", "step": "open", "weight": 1.5, "share": None}
PAIR |= {"band": 5, "width_mhz": 20}
PAIR |= {"rate_mbps": 9, "busy": 0, "capacity_mbps": 9, "verdict": "it adds too little"}


def explanation(why):
    pairs = [PAIR | {"channel": channel} for channel in range(36, 68, 4)]
    decision = {"age_s": 0, "demand_mbps": 8, "why": why, "gain_mbps": None, "cells": []}
    head = {"router": "barn", "policy": "auto", "is_exit": False, "routing": True, "holding": None}
    return {"explanation": head | {"decisions": [decision | {"pairs": pairs}]}}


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
    """Shed is a follower, and short of what it wants."""
    write_week((folder := tmp_path_factory.mktemp("data")) / "history.db")
    fields = {name: each | MOVED.get(name, {}) for name, each in lane_fields().items()}
    fields["hub"] |= {"foreign": {157: 0.9}, "foreign_age_s": {157: 7200}}
    fields["hub"] |= {"plans": [waiting_plan()], "other_versions": ["fe80::7"]}
    fields["shed"] = fields["barn"] | {
        "driven_by": "hub",
        "radios": radios(36, busy=1.0, dropped=0.4),
        "links": [onward("hub", 36)],
    }
    with RunningController(folder) as controller:
        controller.reporters = {
            name: routers.start(controller.way_in(), name, 1.0, **each)
            for name, each in fields.items()
        }
        controller.reporters["barn"].answer = explanation("all is well")
        until(lambda: all(each.statuses > 2 for each in controller.reporters.values()))
        yield controller


@pytest.fixture
def said(controller, capsys):
    def said(*words):
        assert main([*words, "--controller", controller.url]) == 0
        return " ".join(capsys.readouterr().out.split())

    return said


def test_the_page_and_the_terminal_agree_on_who_is_worst_off_and_why(controller, browser, said):
    why = controller.routers()["shed"]["health"]["why"]
    assert why.startswith("It gets 4.8 of 8.0 Mb/s wanted. The bottleneck: channel 36")
    assert f"Worst off: shed. {why}" in said("status")
    assert re.search(
        r"VERSION shed short 4.8 8.0 3 40% .*? 0.2.0 .*follower of hub", said("status")
    )
    with opened(browser, controller.url) as page:
        expect(page.locator("#verdict")).to_contain_text(f"Worst off: shed. {why}")
        expect(page.locator("#rows .row").first).to_have_text(
            "shedshort4.8 of 8.0340%36follower0.2.0"
        )
        expect(page.locator("#map .router.poor .note")).to_have_text("4.8 of 8.0")
        expect(page.locator("#map .choke path")).to_have_count(1)
        old = page.locator("#spectrum .channel.old")
        expect(old).to_have_text("90%1572h")


def test_the_bad_evening_is_found_and_explained_on_the_page(controller, browser):
    with opened(browser, controller.url) as page:
        page.select_option("#span", "604800")
        page.locator("#mesh-history .states .bad").first.click()
        expect(page.locator("#pulse")).to_contain_text("20:00–20:10")
        expect(page.locator("#verdict")).to_contain_text("barn. It gets 2.0 of 8.0 Mb/s wanted")
        expect(page.locator('#map .link[data-channel="40"]')).to_have_count(1)
        page.click("#verdict .name")
        expect(page.locator("#health .why")).to_contain_text(JAM)
        expect(page.locator("#health .why")).to_contain_text("On average it got 5.6 of 8.0 Mb/s")
        expect(page.locator("#timeline li")).to_contain_text(
            ["changed channel 40 → 149", "heard a foreign network on channel 40 for 4 min"]
        )

        page.fill("#at", f"{EVENING:%Y-%m-%d}T19:00")
        expect(page.locator("#health .why")).to_contain_text("It gets the 8.0 Mb/s")
        page.click("#worst")
        expect(page.locator("#health .why")).to_contain_text(JAM)
        page.fill("#at", "2001-01-01T00:00")
        expect(page.locator("#empty")).to_contain_text("nothing as early")
        page.click("#now")
        expect(page.locator("#pulse")).to_have_text("live")
        expect(page.locator('#map .link[data-channel="40"]')).to_have_count(0)


def test_the_bad_evening_is_explained_in_the_terminal(said):
    evening = EVENING.isoformat()
    assert "20:00 to 20:10, each at its worst" in said("status", "--at", evening)
    for words in (["status"], ["status", "barn"], ["explain", "barn"]):
        assert JAM in said(*words, "--at", evening)
    assert "barn: link moved" in said("explain", "mill", "--at", evening)
    period = json.loads(said("explain", "barn", "--at", evening, "--json"))["period"]
    assert (period["gets_mbps"], period["peak_latency_ms"]) == (5.6, 402)
    assert "nothing as early" in said("status", "--at", "30d")
    assert f"barn starved {EVENING:%Y-%m-%d %H:%M:%S} 25% 402" in said("report", "--until", "2d")
    reports = [json.loads(said("report", "--json", *w)) for w in ([], ["--until", "4d"])]
    assert [bool(report["tuning"]) for report in reports] == [True, False]
    assert reports[1]["observing"]["seconds"] == pytest.approx(3 * 86_400, abs=1200)


def test_every_span_reaches_the_present(controller, browser):
    for span_s in (600, 86_400, 604_800):
        for name, channel in (("barn", 149), ("shed", 36)):
            found = controller.api(f"router?name={name}&span_s={span_s}")
            on, _busy = found["history"][-1]["radios"][-1]
            assert on == channel
            assert found["history"][-1]["last_at"] > controller.api("status")["at"] - 30
    with opened(browser, f"{controller.url}/#router=shed&span=86400") as page:
        expect(page.locator("#history .chart")).to_be_visible()


def test_an_open_explanation_is_labelled_opens_whole_and_follows_the_router(controller, browser):
    with opened(browser, f"{controller.url}/#router=barn") as page:
        page.click("#why")
        headings = ["Via", "Channel", "Busy", "Room, Mb/s", "Score"]
        expect(page.locator("#explanation th")).to_have_text(headings)
        controller.reporters["barn"].answer = explanation("it has changed its mind")
        page.get_by_role("button", name="Show 3 more").click()
        expect(page.locator("#explanation")).to_contain_text("it has changed its mind")
        expect(page.locator("#explanation .pair")).to_have_count(8)
        expect(page.locator("#answered")).to_contain_text(re.compile(r"Answered \d+ s ago"))


def test_a_timeline_has_the_moves_of_neighbours_and_goes_on_past_a_page(controller, browser):
    with opened(browser, f"{controller.url}/#router=mill") as page:
        expect(page.locator("#timeline .move")).to_contain_text(
            "barn changed channel 40 → 149 at barn, mill"
        )
        expect(page.locator("#timeline .outage")).to_contain_text("mill was offline for 7 min")
        page.click("#timeline .move .name")
        page.select_option("#kind", "all")
        expect(page.locator("#timeline .more")).to_contain_text("These are the latest 120.")
        page.click("#older")
        expect(page.locator("#timeline li", has_text="power set")).to_have_count(CHATTER)
        expect(page.locator("#older")).to_have_count(0)


def test_a_link_brings_back_the_whole_view_and_nothing_is_blank(controller, browser):
    with opened(browser, f"{controller.url}/#at={EVENING_AT}") as page:
        page.select_option("#span", "86400")
        page.select_option("#kind", "warning")
        page.fill("#search", "zzz")
        with opened(browser, page.evaluate("location.href")) as other:
            values = [other.input_value(f"#{name}") for name in ("span", "kind", "search", "at")]
            assert values == ["86400", "warning", "zzz", f"{EVENING:%Y-%m-%dT%H:%M}"]
            expect(other.locator("#rows")).to_contain_text("matches “zzz”")
        page.goto(f"{controller.url}/#router=nobody&span=x&at=NaN")
        expect(page.locator("#health")).to_contain_text("knows no router of this name")


@pytest.mark.parametrize("route", ["overview", "history"])
def test_a_page_whose_requests_stall_soon_stops_calling_itself_live(controller, browser, route):
    with opened(browser, controller.url, failing_requests=True) as page:
        held = []
        page.route(f"**/api/{route}*", lambda request: held.append(request))
        expect(page.locator("#pulse")).to_contain_text(re.compile(r"no answer · as of \d+ s ago"))
        page.unroute_all(behavior="ignoreErrors")
        for request in held:
            with contextlib.suppress(Error):
                request.continue_()
        expect(page.locator("#pulse")).to_have_text("live")


def test_focus_goes_into_a_panel_comes_back_and_stays_as_events_arrive(
    controller, browser, routers
):
    with opened(browser, controller.url) as page:
        row = page.locator('#rows [data-router="mill"]')
        row.press("Enter")
        expect(page.locator("#name")).to_be_focused()
        page.keyboard.press("Escape")
        expect(row).to_be_focused()
        (mover := page.locator("#timeline .move .name")).focus()
        routers.call(controller.reporters["hub"].log, "link lost", "warning")
        expect(page.locator("#timeline")).to_contain_text("link lost")
        expect(mover).to_be_focused()


TOO_SMALL = """() => [...document.querySelectorAll("body *")].filter((each) => {
    if (!each.checkVisibility() || each.matches("title, option")) return false;
    const { width, height } = each.getBoundingClientRect();
    const text = [...each.childNodes].some((node) => node.nodeType === 3 && node.data.trim());
    const target = each.matches("button, select, input") && Math.min(width, height) < 44;
    return target || (text && parseFloat(getComputedStyle(each).fontSize) < 12);
}).map((each) => each.outerHTML)"""


SPILLING = """() => [...document.querySelectorAll("h2, button:not(.name)")]
    .filter((each) => each.checkVisibility() && each.scrollWidth > each.clientWidth + 1)
    .map((each) => each.outerHTML)"""
OVERPRINTED = """() => {
    const boxes = [...document.querySelectorAll("#map :is(.router, .pills) text")]
        .map((each) => each.getBoundingClientRect());
    return boxes.flatMap((a, i) => boxes.slice(0, i).filter((b) =>
        a.left < b.right && b.left < a.right &&
        a.top < b.bottom - 1 && b.top < a.bottom - 1)).length;
}"""
LEAST_CONTRAST = """() => {
    const pen = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
    const light = (colour) => {
        pen.fillStyle = colour;
        pen.fillRect(0, 0, 1, 1);
        const [r, g, b] = [...pen.getImageData(0, 0, 1, 1).data]
            .map((v) => v > 10 ? ((v / 255 + 0.055) / 1.055) ** 2.4 : v / 3294);
        return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
    };
    return Math.min(...["good", "tight", "poor", "bad", "idle"].map((grade) => {
        const badge = document.body.appendChild(document.createElement("span"));
        badge.className = `badge ${grade}`;
        const { color, backgroundColor } = getComputedStyle(badge);
        const ratio = light(color) / light(backgroundColor);
        return Math.max(ratio, 1 / ratio);
    }));
}"""


def test_on_a_laptop_nothing_is_cut_or_overprinted_and_badges_stand_out(controller, browser):
    with opened(browser, controller.url) as page:
        expect(page.locator("#map .router text").first).to_be_visible()
        assert page.locator("#timeline").bounding_box()["height"] > 180
        for _ in range(4):
            page.click("#zoom-out")
            assert page.evaluate(OVERPRINTED) == 0
        assert page.evaluate(SPILLING) == []
        for scheme in ("light", "dark"):
            page.emulate_media(color_scheme=scheme)
            assert page.evaluate(LEAST_CONTRAST) >= 4.5


def test_a_waiting_plan_and_another_version_are_shown_everywhere(controller, browser, said):
    table = "ROUTER RADIO BEFORE AFTER barn mesh1 40 149/80 mill mesh1 40 149/80 and 1 more"
    promise = "It should gain 31.0 Mb/s, and cut nobody off for longer than 2 s."
    for text in (said("status"), said("status", "hub")):
        assert "of hub waits for approval. Why: a foreign network" in text
        assert table in text and promise in text and "fe80::7" in text
    with opened(browser, controller.url) as page:
        expect(page.locator(".waiting")).to_contain_text(f"waits for approval.{promise}")
        expect(page.locator(".waiting tbody tr").first).to_have_text("barnmesh140149/80")
        expect(page.locator("#others")).to_contain_text("fe80::7, beside hub")


def test_whether_it_helped_is_read_by_keyboard(controller, browser, said):
    with opened(browser, f"{controller.url}/#span=604800") as page:
        expect(page.locator("#mesh-history .mark.plan")).to_have_count(1)
        expect(page.locator("#mesh-history .mark.turn")).to_have_text("tuning began")
        page.press("#to-helped", "Enter")
        expect(page.locator("#comparison")).to_contain_text("Only hours of the day")
        expect(page.locator("#homes")).to_contain_text("barn")
        expect(page.locator("#plans tbody td").nth(1)).to_have_text("40 → 149 at barn, mill")
        expect(page.locator("#plans")).to_contain_text("jammed+6.0+5.5barn 1.4 s, mill 1.4 skept")
        page.press("#outages [data-at]", "Enter")
        expect(page.locator("#verdict")).to_contain_text("mill. It is down.")
    assert "40 → 149 at barn, mill +6.0 +5.5 barn 1.4 s, mill 1.4 s kept" in said(
        "report", "--rough"
    )


def test_the_printed_report_needs_no_other_file(controller, browser, said, tmp_path):
    said("report", "--html", str(path := tmp_path / "month.html"))
    assert not re.search(r'(src|href)="(?!#|data:)', path.read_text())
    with opened(browser, controller.url, width=360) as page:
        page.press("#printable", "Enter")
        page.wait_for_url("**/report.html")
        expect(page.locator("figure svg")).to_have_count(2)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        for words in ("Steadier power at mill", "A channel near barn", "6.0", "7 min"):
            assert words in page.inner_text("body") and words in path.read_text()


def test_a_chart_is_walked_by_keys_and_a_time_has_seconds(controller, browser):
    with opened(browser, f"{controller.url}/#span=604800") as page:
        chart = page.locator("#mesh-history .chart")
        chart.press("Home")
        expect(page.locator("body")).to_have_attribute("data-state", "past")
        expect(chart).to_be_focused()
        first = page.input_value("#at")
        page.keyboard.press("ArrowRight")
        expect(page.locator("#at")).not_to_have_value(first)
        page.keyboard.press("End")
        expect(page.locator("#pulse")).to_have_text("live")
        page.fill("#at", f"{EVENING:%Y-%m-%d}T20:03:20")
        page.wait_for_url(f"**at={EVENING_AT + 200:.0f}*")


def test_data_is_never_shown_under_a_time_that_is_not_its_own(controller, browser):
    with opened(browser, f"{controller.url}/#at=9999999999", failing_requests=True) as page:
        expect(page.locator("#pulse")).to_have_text("live")
        assert "at=" not in page.url and "yet to come" in page.inner_text("#notice")
        page.goto(f"{controller.url}/#at={EVENING_AT}")
        expect(page.locator("#pulse")).to_contain_text("20:00–20:10")
        page.route("**/api/*", lambda request: request.abort())
        page.click("#now")
        expect(page.locator("#pulse")).to_have_text(re.compile("no controller · as of .* 20:00"))
        page.click('#rows [data-router="barn"]')
        expect(page.locator("#health")).to_contain_text("could not be fetched")


def test_on_a_phone_all_can_be_read_and_touched(controller, browser):
    with opened(browser, f"{controller.url}/#span=604800&at={EVENING_AT}", width=360) as page:
        expect(page.locator("#timeline .move")).to_be_visible()
        assert page.evaluate(TOO_SMALL) == []
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.click("#now")
        page.click('#rows [data-router="barn"]')
        page.click("#why")
        expect(page.locator("#all-pairs")).to_be_visible()
        expect(page.locator("#time-card")).to_contain_text("0 to ")
        assert page.evaluate(TOO_SMALL) == page.evaluate(SPILLING) == []
        page.click("#to-helped")
        expect(page.locator("#plans tbody tr")).to_have_count(1)
        assert page.evaluate(TOO_SMALL) == []
        assert page.evaluate("document.documentElement.scrollWidth") == 360
