"""Which radios a start waits for. tests/vm has a real one that comes late."""

import pytest

from meshtune_agent.radio.arrivals import census, narrowed
from meshtune_agent.radio.channels import FIRST_BY_NAME
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.hardware import Interface, Tuning

LOW = Interface("m0", 1, 0, "02:00:00:00:00:01", "mesh", Tuning(2412, 20, 2412), 20)
HIGH = Interface("m1", 2, 1, "02:00:00:00:00:02", "mesh", Tuning(5180, 20, 5180), 20)
UNJOINED = LOW._replace(tuning=None)
TWO_MESHES = "config wifi-iface\n\toption mode 'mesh'\n" * 2
FOR_EVER, A_WHILE, NOT = True, False, None


@pytest.fixture
def count(tmp_path):
    def count(everything, anchor_was=None, wireless="", **keys):
        (tmp_path / "wireless").write_text(wireless)
        files = {"wireless_file": tmp_path / "wireless", "home_file": tmp_path / "home"}
        return census(everything, RadioConfig(**files, **keys), anchor_was)

    return count


@pytest.mark.parametrize(
    ("interfaces", "keys", "waits"),
    [
        ([], {}, FOR_EVER),
        ([HIGH], {"anchor": "m0"}, FOR_EVER),
        ([HIGH], {"interfaces": ["m0", "m1"]}, FOR_EVER),
        ([LOW], {"interfaces": ["m0", "m1"]}, NOT),
        ([HIGH], {"interfaces": ["m0", "m1"], "anchor_band": 2}, A_WHILE),
        ([HIGH], {"anchor_was": "m0"}, A_WHILE),
        ([HIGH], {"anchor_was": "m0", "anchor": "m1"}, NOT),
        ([LOW], {"anchor_was": "m0", "wireless": TWO_MESHES}, NOT),
        ([HIGH], {"wireless": TWO_MESHES}, A_WHILE),
        ([LOW], {"wireless": TWO_MESHES, "anchor_band": 2}, NOT),
        ([UNJOINED, HIGH], {}, A_WHILE),
        ([HIGH], {}, NOT),
    ],
)
def test_a_start_waits_only_for_a_radio_that_may_be_the_anchor(count, interfaces, keys, waits):
    wait = count(interfaces, **keys).wait
    assert (wait and wait.for_ever) is waits


@pytest.mark.parametrize(
    ("keys", "anchor"),
    [
        ({}, "z"),
        ({"anchor_was": "m1"}, "m1"),
        ({"anchor_was": FIRST_BY_NAME}, "m1"),
        ({"anchor_was": "gone"}, "z"),
        ({"anchor_was": "m1", "anchor_band": 2}, "z"),
        ({"anchor_was": "z", "anchor": "m1"}, "m1"),
    ],
)
def test_a_new_router_takes_its_lowest_band_and_one_that_has_run_keeps_its_anchor(
    count, keys, anchor
):
    assert narrowed(RadioConfig(), count([HIGH, LOW._replace(name="z")], **keys)).anchor == anchor


def test_an_anchor_stands_in_only_for_a_radio_that_may_yet_come(count):
    assert count([HIGH], wireless=TWO_MESHES).stands_in
    assert count([HIGH], anchor_was="m0", wireless=TWO_MESHES).stands_in
    assert not count([HIGH, LOW], anchor_was="renamed", wireless=TWO_MESHES).stands_in
    assert not count([LOW], wireless=TWO_MESHES).stands_in


def test_an_access_point_on_a_mesh_radio_is_news_and_one_elsewhere_is_not(count):
    beside, apart = LOW._replace(name="ap0", kind="ap"), HIGH._replace(name="ap1", kind="ap")
    assert count([LOW, beside, apart]).names == {"m0", "ap0"}


ROOT = HIGH._replace(name="ap0", kind="ap")
GUESTS = ROOT._replace(name="ap1", ifindex=3)
SHARED = {"allow_shared_ap": True}


def uci(channel, *modes):
    interfaces = (f"config wifi-iface\n option device r\n option mode {mode}\n" for mode in modes)
    return (
        f"config wifi-device r\n option band 5g\n option channel {channel}\n{''.join(interfaces)}"
    )


@pytest.mark.parametrize(
    ("interfaces", "wireless", "keys", "present"),
    [
        ([GUESTS, ROOT, LOW], uci(36, "ap", "ap"), SHARED, ("m0", "ap0")),
        ([ROOT, LOW], uci(36, "ap"), {}, ("m0",)),
        ([ROOT, LOW], uci("auto", "ap"), SHARED, ("m0",)),
        ([ROOT, LOW], uci(36, "ap"), SHARED | {"interfaces": ["m0"]}, ("m0",)),
        ([ROOT, GUESTS, LOW], uci(36, "ap"), SHARED | {"interfaces": ["ap1", "m0"]}, ("m0", "ap1")),
        ([ROOT, HIGH], uci(36, "ap"), SHARED, ("m1",)),
        ([ROOT, HIGH._replace(tuning=None)], uci(36, "ap"), SHARED, ()),
        # These have yet to come up.
        ([ROOT], uci(36, "ap", "sta"), SHARED, ()),
        ([ROOT], uci(36, "ap", "mesh"), SHARED, ()),
        ([ROOT], "config wifi-device 'unfinished", SHARED, ()),
    ],
)
def test_a_radio_with_only_access_points_counts_if_nothing_else_has_a_say_in_its_channel(
    count, interfaces, wireless, keys, present
):
    found = count(interfaces, wireless=wireless, **keys)
    assert found.present == present
    assert (found.anchor, bool(found.wait)) == ((present[0], False) if present else (None, True))


def test_an_access_point_alone_is_no_anchor_and_waits_only_for_a_mesh_that_is_configured(count):
    found = count([ROOT], wireless=uci(36, "ap"), **SHARED)
    assert (found.present, found.anchor, found.wait) == (("ap0",), None, None)
    elsewhere = "config wifi-iface\n option device other\n option mode mesh\n"
    assert count([ROOT], wireless=uci(36, "ap") + elsewhere, **SHARED).wait.for_ever is A_WHILE
