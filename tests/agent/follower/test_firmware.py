"""A band moves, and then Gluon or LibreMesh is upgraded.

The upgrades are stand-ins. Like the real ones, they keep only the files on their lists, and then
write /etc/config/wireless from the site's settings and what the node has been told to prefer.
"""

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.follower import Drive, Keep
from meshtune_agent.errors import InputError
from meshtune_agent.follower import SCRIPT
from meshtune_agent.uci.firmware import why_bands_must_stay
from meshtune_agent.uci.wireless import store_channel
from meshtune_emulation.vm.follower import wireless_file
from tests.agent.follower.router import PEER
from tests.agent.follower.test_script import KEY, move

SITE_CHANNEL = 36
LISTS = "libremesh dropbear /etc/sysupgrade.conf"
IMAGES = {
    "Gluon": {"lib/gluon/gluon-version": "v2025.1", "etc/config/gluon": "config wireless wireless"},
    "LibreMesh": {
        "etc/lime_release": "",
        "etc/config/lime-node": "config lime system",
        "etc/config/lime-autogen": f"config lime system\noption keep_on_upgrade '{LISTS}'",
    },
}


def flashed(router, firmware):
    for path, text in IMAGES[firmware].items():
        if not (router.root / path).exists():
            (router.root / path).parent.mkdir(parents=True, exist_ok=True)
            (router.root / path).write_text(f"{text}\n")
    return router


def upgrade(router, firmware):
    router.stop()
    kept = ["/etc/dropbear/", "/etc/config/lime-node", *router.lines("etc/sysupgrade.conf")]
    if firmware == "Gluon":
        kept += ["/etc/config/", *router.lines(f"lib/upgrade/keep.d/{SCRIPT.name}")]
    for top in ("etc", "usr", "lib", f"var/run/{SCRIPT.name}"):
        for path in filter(type(router.root).is_file, list((router.root / top).rglob("*"))):
            if not f"/{path.relative_to(router.root)}".startswith(tuple(kept)):
                path.unlink()
    setting = "uci get lime-node.radio0.channel"
    if firmware == "Gluon":
        setting = "uci get gluon.wireless.preserve_channels >&2 && uci get wireless.radio0.channel"
    channel = flashed(router, firmware).shell(setting).stdout.strip() or SITE_CHANNEL
    mesh_point = {"m0": {"mode": "mesh", "mesh_id": "village"}}
    (router.root / "etc/config/wireless").write_text(wireless_file(channel, "VHT80", mesh_point))
    router.shell("wifi")
    assert (router.root / "usr/sbin" / SCRIPT.name).exists()
    router.start()


def finds_the_mesh_on(router, channel):
    router.has_peers(149).hears(channel, "village").has_peers(channel, PEER).wait(15, 15).wait(8)
    return router.wait(120, 30).flash[0] == channel


@pytest.mark.parametrize("firmware", IMAGES)
def test_a_follower_keeps_its_channel_and_finds_a_mesh_that_has_moved_on(small_router, firmware):
    router = flashed(small_router(), firmware).has_peers(149, PEER)
    router.shell(f"ash {SCRIPT} install", KEY)
    router.order(Drive(True))
    move(router, in_s=0)
    router.wait(1).order(Keep("m0"))
    router.wait(1)
    for _ in range(2):
        upgrade(router, firmware)
        assert router.lines("air/tuned") == ["149 80"]
    assert finds_the_mesh_on(router, 44)


@pytest.mark.parametrize("firmware", IMAGES)
def test_an_agents_channel_stays_and_its_standby_takes_over(small_router, firmware, monkeypatch):
    router = flashed(small_router(), firmware)
    wireless, agent = router.root / "etc/config/wireless", router.root / "usr/bin/meshtune-agent"
    assert f"an upgrade of {firmware}" in why_bands_must_stay(wireless)
    agent.parent.mkdir(parents=True)
    agent.touch(0o755)
    assert router.shell(f"ash {SCRIPT} standby").returncode == 0
    assert why_bands_must_stay(wireless) is None
    assert router.has_peers(36).wait(100, 20).lines("air/scans") == []

    with monkeypatch.context() as patch:
        patch.setenv("PATH", router.environment["PATH"])
        store_channel(wireless, "m0", "village", Channel(5, 36, 80), 149)
    upgrade(router.has_peers(149, PEER), firmware)
    assert (router.wait(100, 20).lines("air/tuned"), router.lines("air/scans")) == (["149 80"], [])
    assert finds_the_mesh_on(router, 44)


def test_a_follower_that_libremesh_would_not_keep_refuses_to_move(small_router):
    router = flashed(small_router(), "LibreMesh")
    router.shell("uci set lime-autogen.system.keep_on_upgrade=libremesh; uci commit lime-autogen")
    assert "an upgrade would remove it" in move(router, in_s=0).refusals[0]
    assert router.wait(1).restarts == []


def test_a_channel_that_the_firmware_would_not_keep_is_not_stored(small_router, monkeypatch):
    router = flashed(small_router(), "Gluon")
    (router.root / "etc/config/gluon").unlink()
    monkeypatch.setenv("PATH", router.environment["PATH"])
    with pytest.raises(InputError, match="Gluon would not keep"):
        store_channel(router.root / "etc/config/wireless", "m0", "village", Channel(5, 36), 149)
    assert router.flash[0] == 36
