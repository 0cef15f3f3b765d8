"""The control sockets of wpa_supplicant and hostapd.

An interface that one of them runs must be retuned through it: the kernel would accept our own
leave and join, and the link would then be dead.
"""

import asyncio
import socket
from contextlib import suppress
from pathlib import Path

from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.hardware import Standard, Tuning

_ANSWER_WITHIN_S = 5
_MAX_ANSWER_BYTES = 8192
# The values of wpa_supplicant's `max_oper_chwidth`.
_WIDTH_CODES = {20: 0, 40: 0, 80: 1, 160: 2}


class ControlSocket:
    """What the two daemons have in common."""

    def __init__(self, directory: Path, interface: str) -> None:
        self.interface = interface
        self._path = directory / interface

    async def answers(self) -> bool:
        try:
            return await self._ask("PING") == "PONG"
        except RadioError:
            return False

    async def status(self) -> dict[str, str]:
        lines = (await self._ask("STATUS")).splitlines()
        return dict(line.split("=", 1) for line in lines if "=" in line)

    async def announce(self, tuning: Tuning, beacons: int, standard: Standard) -> None:
        words = [f"CHAN_SWITCH {beacons} {tuning.primary_mhz}"]
        if standard != "a":
            # Whatever is left unsaid here is switched off on the new channel.
            words.append(f"center_freq1={tuning.centre_mhz} bandwidth={tuning.width_mhz} ht")
            if tuning.width_mhz > 20:
                lowest_mhz = tuning.centre_mhz - tuning.width_mhz // 2 + 10
                upper_of_pair = (tuning.primary_mhz - lowest_mhz) % 40
                words.append(f"sec_channel_offset={-1 if upper_of_pair else 1}")
            if standard != "n" and tuning.primary_mhz > 5000:
                words.append("vht")
            if standard == "ax":
                words.append("he")
        await self._ask(" ".join(words))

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


class Supplicant(ControlSocket):
    async def mesh_id(self) -> bytes:
        ssid = await self._ask(f"GET_NETWORK {await self._network()} ssid")
        try:
            return ssid[1:-1].encode() if ssid.startswith('"') else bytes.fromhex(ssid)
        except ValueError:
            raise RadioError(f"{self._path}: unreadable mesh ID") from None

    async def detects_radar(self) -> bool:
        """It does so only if its own config names a country."""
        try:
            return bool(await self._ask("GET country"))
        except RadioError:
            return False

    async def leave(self) -> None:
        await self._ask(f"MESH_GROUP_REMOVE {self.interface}")

    async def join(self, mesh_id: str, tuning: Tuning, beacon_tu: int) -> None:
        """Changes only the running daemon, so its config file still holds the operator's mesh."""
        network = await self._network()
        settings = {
            "ssid": mesh_id.encode().hex(),
            "frequency": tuning.primary_mhz,
            "beacon_int": beacon_tu,
        }
        for name, value in settings.items():
            await self._ask(f"SET_NETWORK {network} {name} {value}")
        # Left alone it takes the widest block that fits. Small builds lack these settings.
        widths = {
            "disable_ht40": int(tuning.width_mhz == 20),
            "max_oper_chwidth": _WIDTH_CODES[tuning.width_mhz],
        }
        for name, value in widths.items():
            with suppress(RadioError):
                await self._ask(f"SET_NETWORK {network} {name} {value}")
        await self._ask(f"MESH_GROUP_ADD {network}")

    async def save(self) -> None:
        """It refuses unless its config file says `update_config=1`."""
        await self._ask("SAVE_CONFIG")

    async def drop_peer(self, mac: str) -> None:
        await self._ask(f"MESH_PEER_REMOVE {mac}")

    async def _network(self) -> str:
        rows = [row.split("\t") for row in (await self._ask("LIST_NETWORKS")).splitlines()[1:]]
        # Between meshes none is current; joining one disabled all the others.
        for row in sorted(
            rows, key=lambda row: ("[CURRENT]" not in row[-1], "DISABLED" in row[-1])
        ):
            if row[0].isdigit():
                return row[0]
        raise RadioError(f"{self._path}: no network is configured")
