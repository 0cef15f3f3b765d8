"""What the daemons are told. Debian's are too old for Wi-Fi 7, so a mock takes the commands."""

import asyncio
import socket

import pytest

from meshtune_agent.radio.control import Hostapd
from meshtune_agent.radio.hardware import Tuning

WIFI_7 = "state=ENABLED\nieee80211n=1\nieee80211ac=1\nieee80211ax=1\nieee80211be=1\nbss[0]=ap0\n"
WIFI_7 += "beacon_int=500\n"
WIDEST = Tuning(6295, 320, 6425)


@pytest.fixture
def told(tmp_path):
    """The commands that a call sends, other than STATUS."""

    async def serve(daemon, commands):
        loop = asyncio.get_running_loop()
        while True:
            command, sender = await loop.sock_recvfrom(daemon, 4096)
            commands.append(command.decode())
            daemon.sendto(WIFI_7.encode() if command == b"STATUS" else b"OK\n", sender)

    async def overhear(call):
        commands = []
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as daemon:
            daemon.bind(str(tmp_path / "ap0"))
            server = asyncio.create_task(serve(daemon, commands))
            await call
            server.cancel()
        return [command for command in commands if command != "STATUS"]

    return lambda call: asyncio.run(overhear(call))


def test_an_announcement_names_every_mode_that_the_access_point_runs(tmp_path, told):
    assert told(Hostapd(tmp_path, "ap0").announce(Tuning(5200, 160, 5250), 5)) == [
        "CHAN_SWITCH 5 5200 center_freq1=5250 bandwidth=160 sec_channel_offset=-1 ht vht he eht"
    ]


def test_a_countdown_of_slow_beacons_is_shortened(tmp_path, told):
    assert told(Hostapd(tmp_path, "ap0").announce(WIDEST, 10))[0].startswith("CHAN_SWITCH 6 ")


def test_a_restart_gives_every_mode_its_width_and_centre(tmp_path, told):
    commands = told(Hostapd(tmp_path, "ap0").start(WIDEST, radar_country=None))
    expected = ("channel 69", "op_class 137", "eht_oper_centr_freq_seg0_idx 95")
    assert {f"SET {setting}" for setting in expected} < set(commands)
    assert {"SET eht_oper_chwidth 9", "SET he_oper_chwidth 2"} < set(commands)
    assert "SET he_oper_centr_freq_seg0_idx 79" in commands
    assert commands[-1] == "ENABLE"
