"""A stand-in for the way that OpenWrt ties a radio's access points to its wpa_supplicant.

There, scripts inside the two daemons stop the access points whenever the supplicant is
disconnected, start them on its channel when it has joined, and pass on its channel switches. This
does the same to Debian's daemons, through their control sockets.
"""

import re
import socket
from typing import NoReturn

from meshtune_emulation.vm import hostapd

_STOPPING_STATES = ("DISCONNECTED", "AUTHENTICATING", "SCANNING")
# wpa_supplicant tells of a change of state only at this level.
_DEBUG_LEVEL = 2
_MAX_BYTES = 8192


def couple(mesh_point: str, access_point: str, width_mhz: int) -> NoReturn:
    """Runs on a router, and prints what it does."""
    supplicant, ap = f"/run/wpa_supplicant/{mesh_point}", f"/run/hostapd/{access_point}"
    events = _connected(supplicant)
    for command in ("ATTACH", f"LEVEL {_DEBUG_LEVEL}"):
        events.send(command.encode())
        events.recv(_MAX_BYTES)
    print("coupled", flush=True)
    while True:
        event = events.recv(_MAX_BYTES).decode(errors="replace")
        state = re.search(r"State: \w+ -> (\w+)", event)
        if state and state[1] in _STOPPING_STATES:
            print(f"{state[1]}: stopping {access_point}", _ask(ap, "DISABLE"), flush=True)
        elif state and state[1] == "COMPLETED":
            _start(ap, int(_status(supplicant).get("freq", 0)), width_mhz)
        elif switch := re.search(r"STARTED-CHANNEL-SWITCH freq=(\d+)", event):
            _pass_on(ap, int(switch[1]), width_mhz)


def _start(ap: str, mhz: int, width_mhz: int) -> None:
    status = _status(ap)
    if not mhz or (status["state"] != "DISABLED" and status["freq"] == str(mhz)):
        return
    _ask(ap, "DISABLE")
    for name, value in hostapd.channel_settings(_channel(mhz), width_mhz).items():
        _ask(ap, f"SET {name} {value}")
    print(f"COMPLETED: starting on {mhz}", _ask(ap, "ENABLE"), flush=True)


def _pass_on(ap: str, mhz: int, width_mhz: int) -> None:
    channel = _channel(mhz)
    command = (
        f"CHAN_SWITCH 4 {mhz} bandwidth={width_mhz} ht {'vht he' if channel > 14 else ''}"
        f" center_freq1={hostapd.mhz(hostapd.centre(channel, width_mhz))}"
        f" sec_channel_offset={hostapd.secondary_side(channel, width_mhz)}"
    )
    print(f"passing on a switch to {mhz}", _ask(ap, command), flush=True)


def _channel(mhz: int) -> int:
    return (mhz - (2407 if mhz < 3000 else 5000)) // 5


def _status(path: str) -> dict[str, str]:
    return dict(re.findall(r"^([^=\n]+)=(.*)$", _ask(path, "STATUS"), re.MULTILINE))


def _ask(path: str, command: str) -> str:
    with _connected(path) as client:
        client.send(command.encode())
        return client.recv(_MAX_BYTES).decode(errors="replace").strip()


def _connected(path: str) -> socket.socket:
    client = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    client.bind("")
    client.connect(path)
    return client
