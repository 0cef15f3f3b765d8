"""The control sockets of wpa_supplicant and hostapd.

An interface that one of them runs must be retuned through it: the kernel would accept our own
leave and join, and the link would then be dead.
"""

import asyncio
import socket
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

from meshtune_agent.radio.channels import widened
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.hardware import Tuning

_ANSWER_WITHIN_S = 5
_POLL_S = 0.02
# With slow beacons, a countdown would outlast the time that a move is given.
_LONGEST_COUNTDOWN_TU = 3000
_MAX_ANSWER_BYTES = 8192
# The frequency that wpa_supplicant's own tests expect it to refuse.
_NO_CHANNEL_MHZ = 2413
# The values of `*_oper_chwidth`, in both daemons.
_WIDTH_CODES = {20: 0, 40: 0, 80: 1, 160: 2, 320: 9}
# In 6 GHz hostapd takes the width from the operating class (IEEE 802.11, Table E-4).
_CLASSES_6GHZ = {20: 131, 40: 132, 80: 133, 160: 134, 320: 137}
# The daemons' word for what each standard adds, oldest first.
_MODES = {"n": "ht", "ac": "vht", "ax": "he", "be": "eht"}


class _ControlSocket:
    def __init__(self, directory: Path, interface: str) -> None:
        self.interface = interface
        self._path = directory / interface

    async def answers(self) -> bool:
        try:
            return await self._ask("PING") == "PONG"
        except RadioError:
            return False

    async def _status(self) -> dict[str, str]:
        lines = (await self._ask("STATUS")).splitlines()
        return dict(line.split("=", 1) for line in lines if "=" in line)

    async def _set(self, command: str, settings: Mapping[str, object]) -> None:
        for name, value in settings.items():
            await self._ask(f"{command} {name} {value}")

    async def _ask(self, command: str) -> str:
        verb = command.split()[0]
        loop = asyncio.get_running_loop()
        # A socket for each command, so that a late answer is never taken for the next one's.
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as client:
            client.setblocking(False)
            try:
                client.bind("")  # An abstract address, which OpenWrt's jailed daemons can reach.
                client.connect(str(self._path))
                async with asyncio.timeout(_ANSWER_WITHIN_S):
                    await loop.sock_sendall(client, command.encode())
                    raw = await loop.sock_recv(client, _MAX_ANSWER_BYTES)
            except OSError as error:
                raise RadioError(f"{self._path}: {verb}: {error.strerror or 'no answer'}") from None
        answer = raw.decode(errors="replace").removesuffix("\n")
        if answer.startswith(("FAIL", "UNKNOWN COMMAND")):
            raise RadioError(f"{self._path}: {verb} was refused")
        return answer


class Hostapd(_ControlSocket):
    async def leads(self) -> bool:
        """Of the access points that one hostapd runs on a radio, the first speaks for all."""
        return (await self._status()).get("bss[0]", self.interface) == self.interface

    async def announce(
        self, tuning: Tuning, beacons: int, radar_country: str | None = None
    ) -> None:
        """`radar_country` is for a DFS channel, which the kernel refuses unless it is cleared."""
        modes = await self._modes()
        beacon_tu = int((await self._status()).get("beacon_int", 1))
        beacons = min(beacons, max(_LONGEST_COUNTDOWN_TU // beacon_tu, 2))
        words = [f"CHAN_SWITCH {beacons} {tuning.primary_mhz}"]
        if modes:
            words.append(f"center_freq1={tuning.centre_mhz} bandwidth={tuning.width_mhz}")
        if side := _secondary_side(tuning):
            words.append(f"sec_channel_offset={side}")
        if radar_country:
            # Else it would restart, unless it had cleared that channel itself.
            await self._ask("SET ieee80211h 0")
        try:
            # A mode that is left unsaid here is switched off on the new channel.
            await self._ask(" ".join((*words, *modes)))
        finally:
            await self._set("SET", _radar_settings(radar_country))

    async def stop(self) -> None:
        if (await self._status()).get("state") != "DISABLED":
            await self._ask("DISABLE")

    async def start(self, tuning: Tuning, radar_country: str | None) -> None:
        """With `radar_country` it checks for radar first, by that country's rules."""
        channel = tuning.channel
        side = {1: "[HT40+]", -1: "[HT40-]", 0: "[]"}[_secondary_side(tuning)]
        settings: dict[str, object] = {"channel": channel.primary, "ht_capab": side}
        for mode in await self._modes():
            # Clients older than Wi-Fi 7 are shown half of 320 MHz.
            halved = tuning.width_mhz == 320 and mode != "eht"
            block = widened(tuning.primary_mhz, 160) if halved else tuning
            if mode != "ht":
                centre = channel.primary + (block.centre_mhz - block.primary_mhz) // 5
                settings[f"{mode}_oper_chwidth"] = _WIDTH_CODES[block.width_mhz]
                settings[f"{mode}_oper_centr_freq_seg0_idx"] = centre
        if channel.band == 6:
            settings["op_class"] = _CLASSES_6GHZ[tuning.width_mhz]
        await self._set("SET", settings | _radar_settings(radar_country))
        await self._ask("ENABLE")

    async def _modes(self) -> list[str]:
        status = await self._status()
        return [mode for name, mode in _MODES.items() if status.get(f"ieee80211{name}") == "1"]


class Supplicant(_ControlSocket):
    async def mesh_id(self) -> bytes:
        ssid = await self._ask(f"GET_NETWORK {await self._network()} ssid")
        try:
            return ssid[1:-1].encode() if ssid.startswith('"') else bytes.fromhex(ssid)
        except ValueError:
            raise RadioError(f"{self._path}: unreadable mesh ID") from None

    async def country(self) -> str | None:
        """It detects radar only if its own config names one."""
        try:
            return await self._ask("GET country") or None
        except RadioError:
            return None

    async def leave(self) -> None:
        await self._ask(f"MESH_GROUP_REMOVE {self.interface}")

    async def leave_unnoticed(self) -> None:
        """Without ever calling itself disconnected, for which OpenWrt stops the access points.

        It is told to reassociate, with no scan, on a frequency that is no channel. So it closes
        its peerings and leaves, and its new join fails before anything is sent.
        """
        if not await self._is_joined():
            return
        await self._ask(f"SET_NETWORK {await self._network()} frequency {_NO_CHANNEL_MHZ}")
        async with self._meanwhile("GET ap_scan", "AP_SCAN", 2):
            await self._ask("REASSOCIATE")
            for _ in range(round(_ANSWER_WITHIN_S / _POLL_S)):
                if not await self._is_joined():
                    return
                await asyncio.sleep(_POLL_S)
        raise RadioError(f"{self._path}: it did not leave its mesh")

    async def configure(self, mesh_id: str, tuning: Tuning, beacon_tu: int) -> None:
        """For the next join. Its config file still holds the operator's mesh."""
        command = f"SET_NETWORK {await self._network()}"
        ssid = mesh_id.encode().hex()
        await self._set(
            command, {"ssid": ssid, "frequency": tuning.primary_mhz, "beacon_int": beacon_tu}
        )
        # Left alone it takes the widest block that fits, and remembers the last one's shape.
        widths = {
            "disable_ht40": int(tuning.width_mhz == 20),
            "ht40": int(tuning.width_mhz > 20),
            "max_oper_chwidth": _WIDTH_CODES[tuning.width_mhz],
            "vht_center_freq1": 0,
        }
        for name, value in widths.items():
            with suppress(RadioError):  # Small builds lack these settings.
                await self._set(command, {name: value})

    @asynccontextmanager
    async def joining(self, tuning: Tuning) -> AsyncIterator[None]:
        """Start the configured mesh. The caller waits inside until the radio has its channel."""
        network = await self._network()
        async with AsyncExitStack() as stack:
            if _is_awkward(tuning) and await self._ask("GET version") == "2.10":
                # This version miscalculates the centre of such a channel for 802.11ac and ax, and
                # then cannot join at all. As 802.11n it can.
                setting = f"NETWORK {network} disable_vht"
                with suppress(RadioError):
                    only_ht = self._meanwhile(f"GET_{setting}", f"SET_{setting}", 1)
                    await stack.enter_async_context(only_ht)
            await self._ask(f"MESH_GROUP_ADD {network}")
            yield

    async def save(self) -> None:
        """It refuses unless its config file says `update_config=1`."""
        await self._ask("SAVE_CONFIG")

    async def drop_peer(self, mac: str) -> None:
        await self._ask(f"MESH_PEER_REMOVE {mac}")

    async def _is_joined(self) -> bool:
        return "id" in await self._status()

    @asynccontextmanager
    async def _meanwhile(self, getter: str, setter: str, value: int) -> AsyncIterator[None]:
        was = await self._ask(getter)
        await self._ask(f"{setter} {value}")
        try:
            yield
        finally:
            await self._ask(f"{setter} {was}")

    async def _network(self) -> str:
        rows = [row.split("\t") for row in (await self._ask("LIST_NETWORKS")).splitlines()[1:]]
        # Between meshes none is current; joining one disabled all the others.
        for row in sorted(
            rows, key=lambda row: ("[CURRENT]" not in row[-1], "DISABLED" in row[-1])
        ):
            if row[0].isdigit():
                return row[0]
        raise RadioError(f"{self._path}: no network is configured")


def _radar_settings(country: str | None) -> dict[str, object]:
    """What makes hostapd leave a channel on radar."""
    return {"ieee80211h": 1, "ieee80211d": 1, "country_code": country} if country else {}


def _secondary_side(tuning: Tuning) -> int:
    """1 if the primary is the lower of its 40 MHz pair, -1 if the upper, and 0 at 20 MHz."""
    if tuning.width_mhz == 20:
        return 0
    lowest_mhz = tuning.centre_mhz - tuning.width_mhz // 2 + 10
    return -1 if (tuning.primary_mhz - lowest_mhz) % 40 else 1


def _is_awkward(tuning: Tuning) -> bool:
    """Whether it is the higher 40 MHz of a block of 80, or lies above the last block of 5 GHz."""
    if tuning.channel.band == 5 and tuning.channel.primary >= 165:
        return True
    if tuning.width_mhz != 40 or tuning.channel.band == 2:
        return False
    return tuning.centre_mhz > widened(tuning.primary_mhz, 80).centre_mhz
