"""The back end that speaks nl80211. The numbers are those of the kernel's `linux/nl80211.h`."""

import asyncio
from enum import IntEnum

from meshtune_agent.netlink.attributes import Attributes, nest, pack
from meshtune_agent.radio.hardware import (
    MESH_PARAMETERS,
    Band,
    Beacon,
    Bitrate,
    Domain,
    Frequency,
    Interface,
    Kind,
    LinkState,
    Membership,
    MeshParameters,
    Peer,
    Phy,
    Rule,
    SurveyCounters,
    Tuning,
    legacy_rates,
)
from meshtune_agent.radio.netlink import Nl80211Socket


class _Command(IntEnum):
    GET_WIPHY = 1
    SET_WIPHY = 2
    GET_INTERFACE = 5
    NEW_INTERFACE = 7
    GET_STATION = 17
    DEL_STATION = 20
    GET_MESH_CONFIG = 28
    SET_MESH_CONFIG = 29
    GET_REG = 31
    GET_SCAN = 32
    TRIGGER_SCAN = 33
    GET_SURVEY = 50
    FRAME = 59
    JOIN_MESH = 68
    LEAVE_MESH = 69
    PROBE_CLIENT = 84
    RADAR_DETECT = 94
    CHANNEL_SWITCH = 102


class _Attr(IntEnum):
    WIPHY = 1
    IFINDEX = 3
    IFNAME = 4
    IFTYPE = 5
    MAC = 6
    BEACON_INTERVAL = 12
    STA_INFO = 21
    WIPHY_BANDS = 22
    MESH_ID = 24
    SUPPORTED_IFTYPES = 32
    REG_ALPHA2 = 33
    REG_RULES = 34
    MESH_CONFIG = 35
    BASIC_RATES = 36
    WIPHY_FREQ = 38
    IE = 42
    SCAN_FREQUENCIES = 44
    SCAN_SSIDS = 45
    BSS = 47
    SUPPORTED_COMMANDS = 50
    FRAME = 51
    FOUR_ADDRESSES = 83
    SURVEY_INFO = 84
    TX_POWER_SETTING = 97
    TX_POWER_LEVEL = 98
    MCAST_RATE = 107
    DFS_REGION = 146
    SCAN_FLAGS = 158
    CHANNEL_WIDTH = 159
    CENTER_FREQ1 = 160
    SPLIT_WIPHY_DUMP = 174
    SOCKET_OWNER = 204
    SELF_MANAGED_REG = 216
    EXT_FEATURES = 217
    RADAR_BACKGROUND = 308


# The attributes that nest inside those.
_STA_RX_BYTES, _STA_TX_BYTES, _STA_RX_BYTES64, _STA_TX_BYTES64 = 2, 3, 23, 24
_STA_INACTIVE_MS, _STA_PLID, _STA_PLINK_STATE, _STA_SIGNAL, _STA_SIGNAL_AVG = 1, 5, 6, 7, 13
_STA_TX_BITRATE, _STA_RX_BITRATE = 8, 14
_STA_TX_PACKETS, _STA_TX_RETRIES, _STA_EXPECTED_KBPS = 10, 11, 27
_STA_BSS, _STA_BSS_BEACON_INTERVAL = 15, 5
_STA_TID_STATS, _TID_TXQ_STATS, _TXQ_DROPS_MARKS_OVERLIMIT = 31, 6, (4, 5, 6)
_RATE, _RATE32, _RATE_MCS_KINDS = 1, 5, (2, 6, 13, 19)
_SURVEY_MHZ, _SURVEY_NOISE, _SURVEY_TIME_BUSY_SENDING = 1, 2, (4, 5, 8)
_BAND_FREQS, _BAND_HT_MCS, _BAND_VHT_MCS, _BAND_BY_IFTYPE = 1, 3, 7, 9
_BY_IFTYPE_TYPES, _BY_IFTYPE_HE_MCS, _BY_IFTYPE_EHT_PHY = 1, 4, 9
_FREQ_MHZ, _FREQ_DISABLED, _FREQ_NO_IR, _FREQ_RADAR, _FREQ_MAX_MBM, _FREQ_DFS = 1, 2, 3, 5, 6, 7
_RULE_FLAGS, _RULE_START_KHZ, _RULE_END_KHZ, _RULE_WIDTH_KHZ = 1, 2, 3, 4
_BSS_ADDRESS, _BSS_MHZ, _BSS_ELEMENTS = 1, 2, 6

# Their values.
_ACCESS_POINT, _MESH_POINT = 3, 7
_KINDS: dict[int | None, Kind] = {
    _MESH_POINT: "mesh",
    _ACCESS_POINT: "ap",
    4: "ap_vlan",
    6: "monitor",
}
_BANDS_GHZ = {0: 2, 1: 5, 3: 6}
_WIDTH_NO_HT = 0
_WIDTHS_MHZ: dict[int | None, int] = {0: 20, 1: 20, 2: 40, 3: 80, 5: 160, 6: 5, 7: 10, 13: 320}
_WIDTH_CODES = {mhz: code for code, mhz in _WIDTHS_MHZ.items()}
_LINK_STATES: dict[int | None, LinkState] = {0: "listening", 4: "established", None: "established"}
_DFS_UNAVAILABLE, _DFS_AVAILABLE = 1, 2
_DFS_REGION_ETSI = 2
_FEATURE_RADAR_BACKGROUND = 1 << 60
_RULE_NO_OUTDOOR, _RULE_AUTO_WIDTH = 1 << 3, 1 << 11
_POWER_AUTOMATIC, _POWER_FIXED = 0, 2
_SCAN_FLUSH, _SCAN_WHILE_SERVING = 1 << 1, 1 << 2
_RATES_ELEMENT, _MORE_RATES_ELEMENT, _MESH_ID_ELEMENT = 1, 50, 114
_BASIC_RATE = 0x80

# mac80211 listens for 111 ms, and firmware that scans by itself for up to about 200.
_SCAN_S = 0.3


class Nl80211:
    def __init__(self) -> None:
        self._socket = Nl80211Socket()

    async def interfaces(self) -> list[Interface]:
        answers = await self._socket.dump(_Command.GET_INTERFACE)
        return [_interface(answer) for answer in answers if _Attr.IFNAME in answer]

    async def phy(self, index: int) -> Phy:
        # Unsplit, the kernel stops at what fits one message: a third of the channels.
        query = pack(_Attr.WIPHY, index), pack(_Attr.SPLIT_WIPHY_DUMP)
        return _phy(await self._socket.dump(_Command.GET_WIPHY, *query))

    async def domains(self) -> list[Domain]:
        return [
            Domain(
                country=answer.text(_Attr.REG_ALPHA2),
                rules=tuple(map(_rule, answer.each(_Attr.REG_RULES))),
                phy=answer.number(_Attr.WIPHY),
                self_managed=_Attr.SELF_MANAGED_REG in answer,
                is_etsi=answer.number(_Attr.DFS_REGION) == _DFS_REGION_ETSI,
            )
            for answer in await self._socket.dump(_Command.GET_REG)
        ]

    async def stations(self, interface: Interface) -> list[Peer]:
        answers = await self._socket.dump(_Command.GET_STATION, _on(interface))
        return list(map(_peer, answers))

    async def survey(self, interface: Interface, mhz: int) -> SurveyCounters:
        for answer in await self._socket.dump(_Command.GET_SURVEY, _on(interface)):
            info = answer.nested(_Attr.SURVEY_INFO)
            if info.number(_SURVEY_MHZ) == mhz:
                noise_dbm = info.number(_SURVEY_NOISE, signed=True)
                return SurveyCounters(noise_dbm, *map(info.number, _SURVEY_TIME_BUSY_SENDING))
        return SurveyCounters()

    async def mesh_parameters(self, interface: Interface) -> MeshParameters:
        answer = await self._socket.get(_Command.GET_MESH_CONFIG, _on(interface))
        config = answer.nested(_Attr.MESH_CONFIG)
        return {
            name: value
            for name, (kind, c_type) in MESH_PARAMETERS.items()
            if (value := config.number(kind, signed=c_type.islower())) is not None
        }

    async def set_mesh_parameters(self, interface: Interface, parameters: MeshParameters) -> None:
        await self._socket.do(_Command.SET_MESH_CONFIG, _on(interface), _mesh_config(parameters))

    async def probe(self, interface: Interface, mhz: int) -> dict[str, Beacon]:
        # Mesh points answer only a probe that carries a mesh ID; an empty one matches all.
        probe = nest(_Attr.SCAN_SSIDS, pack(1)) + pack(_Attr.IE, bytes((_MESH_ID_ELEMENT, 0)))
        return await self._scan(interface, mhz, probe)

    async def listen(self, interface: Interface, mhz: int) -> dict[str, Beacon]:
        flags = _SCAN_FLUSH | _SCAN_WHILE_SERVING * (interface.kind == "ap")
        return await self._scan(interface, mhz, pack(_Attr.SCAN_FLAGS, flags))

    async def _scan(self, interface: Interface, mhz: int, manner: bytes) -> dict[str, Beacon]:
        where = nest(_Attr.SCAN_FREQUENCIES, pack(1, mhz))
        await self._socket.do(_Command.TRIGGER_SCAN, _on(interface), where, manner)
        await asyncio.sleep(_SCAN_S)
        answers = await self._socket.dump(_Command.GET_SCAN, _on(interface))
        return {
            bss.get(_BSS_ADDRESS, b"").hex(":"): beacon
            for bss in (answer.nested(_Attr.BSS) for answer in answers)
            if (beacon := _beacon(bss.get(_BSS_ELEMENTS, b""))) and bss.number(_BSS_MHZ) == mhz
        }

    async def leave(self, interface: Interface) -> None:
        await self._socket.do(_Command.LEAVE_MESH, _on(interface))

    async def join(self, interface: Interface, mesh: Membership) -> None:
        basic_rates = bytes(round(2 * mbps) for mbps in mesh.basic_mbps)
        await self._socket.do(
            _Command.JOIN_MESH,
            _on(interface),
            pack(_Attr.MESH_ID, mesh.mesh_id.encode()),
            _chandef(mesh.tuning),
            pack(_Attr.BEACON_INTERVAL, mesh.beacon_tu),
            _mesh_config(mesh.parameters),
            pack(_Attr.BASIC_RATES, basic_rates) if basic_rates else b"",
            pack(_Attr.MCAST_RATE, round(10 * mesh.multicast_mbps)) if mesh.multicast_mbps else b"",
        )

    async def set_power(self, interface: Interface, power_dbm: int | None) -> None:
        setting = pack(_Attr.TX_POWER_SETTING, _POWER_AUTOMATIC)
        if power_dbm is not None:
            level = pack(_Attr.TX_POWER_LEVEL, power_dbm * 100)
            setting = pack(_Attr.TX_POWER_SETTING, _POWER_FIXED) + level
        await self._socket.do(_Command.SET_WIPHY, _on(interface), setting)

    async def send(self, interface: Interface, frame: bytes) -> None:
        await self._socket.do(_Command.FRAME, _on(interface), pack(_Attr.FRAME, frame))

    async def poll(self, access_point: Interface, mac: str) -> None:
        await self._socket.do(_Command.PROBE_CLIENT, _on(access_point), _station(mac))

    async def delete_station(self, interface: Interface, mac: str) -> None:
        await self._socket.do(_Command.DEL_STATION, _on(interface), _station(mac))

    async def add_passing_interface(self, phy: int, name: str) -> Interface:
        """An idle access point, which the kernel removes when this back end is closed."""
        answer = await self._socket.get(
            _Command.NEW_INTERFACE,
            pack(_Attr.WIPHY, phy),
            pack(_Attr.IFNAME, name.encode() + b"\0"),
            pack(_Attr.IFTYPE, _ACCESS_POINT),
            pack(_Attr.SOCKET_OWNER),
        )
        return _interface(answer)

    async def check_in_background(self, interface: Interface, tuning: Tuning) -> None:
        manner = pack(_Attr.RADAR_BACKGROUND)
        await self._socket.do(_Command.RADAR_DETECT, _on(interface), _chandef(tuning), manner)

    def close(self) -> None:
        self._socket.close()


def _on(interface: Interface) -> bytes:
    return pack(_Attr.IFINDEX, interface.ifindex)


def _station(mac: str) -> bytes:
    return pack(_Attr.MAC, bytes.fromhex(mac.replace(":", "")))


def _chandef(tuning: Tuning) -> bytes:
    width = _WIDTH_CODES[tuning.width_mhz] if tuning.ht else _WIDTH_NO_HT
    return (
        pack(_Attr.WIPHY_FREQ, tuning.primary_mhz)
        + pack(_Attr.CHANNEL_WIDTH, width or 0)
        + pack(_Attr.CENTER_FREQ1, tuning.centre_mhz)
    )


def _mesh_config(parameters: MeshParameters) -> bytes:
    attributes = (
        pack(kind, parameters[name], c_type)
        for name, (kind, c_type) in MESH_PARAMETERS.items()
        if name in parameters
    )
    return nest(_Attr.MESH_CONFIG, *attributes)


def _interface(answer: Attributes) -> Interface:
    tuning = None
    if mhz := answer.number(_Attr.WIPHY_FREQ):
        width = answer.number(_Attr.CHANNEL_WIDTH)
        centre_mhz = answer.number(_Attr.CENTER_FREQ1) or mhz
        tuning = Tuning(mhz, _WIDTHS_MHZ.get(width, 0), centre_mhz, ht=width != _WIDTH_NO_HT)
    power_mbm = answer.number(_Attr.TX_POWER_LEVEL, signed=True)
    return Interface(
        name=answer.text(_Attr.IFNAME),
        ifindex=answer.number(_Attr.IFINDEX) or 0,
        phy=answer.number(_Attr.WIPHY) or 0,
        mac=answer.get(_Attr.MAC, b"").hex(":"),
        kind=_KINDS.get(answer.number(_Attr.IFTYPE), "other"),
        tuning=tuning,
        power_dbm=None if power_mbm is None else power_mbm // 100,
        is_wds=bool(answer.number(_Attr.FOUR_ADDRESSES)),
    )


def _phy(parts: list[Attributes]) -> Phy:
    frequencies: dict[int, Frequency] = {}
    bands: dict[int, Band] = {}
    can_mesh = can_announce = False
    features = 0
    for part in parts:
        can_mesh |= _MESH_POINT in part.nested(_Attr.SUPPORTED_IFTYPES)
        commands = part.nested(_Attr.SUPPORTED_COMMANDS)
        can_announce |= any(commands.number(n) == _Command.CHANNEL_SWITCH for n in commands)
        features |= int.from_bytes(part.get(_Attr.EXT_FEATURES, b""), "little")
        by_band = part.nested(_Attr.WIPHY_BANDS)
        for code in by_band.keys() & _BANDS_GHZ.keys():
            band = by_band.nested(code)
            # A band's first part has its abilities, and the later ones a channel each.
            bands.setdefault(_BANDS_GHZ[code], _band(band))
            for entry in band.each(_BAND_FREQS):
                if _FREQ_DISABLED not in entry:
                    frequencies[entry.number(_FREQ_MHZ) or 0] = _frequency(entry)
    return Phy(
        frequencies, bands, can_mesh, can_announce, bool(features & _FEATURE_RADAR_BACKGROUND)
    )


def _band(band: Attributes) -> Band:
    for by_type in band.each(_BAND_BY_IFTYPE):
        if _MESH_POINT in by_type.nested(_BY_IFTYPE_TYPES) and _BY_IFTYPE_HE_MCS in by_type:
            streams = _streams(by_type[_BY_IFTYPE_HE_MCS])
            return Band("be" if _BY_IFTYPE_EHT_PHY in by_type else "ax", streams)
    if _BAND_VHT_MCS in band:
        return Band("ac", _streams(band[_BAND_VHT_MCS]))
    if _BAND_HT_MCS in band:
        return Band("n", max(1, sum(map(bool, band[_BAND_HT_MCS][:4]))))
    return Band()


def _streams(mcs_map: bytes) -> int:
    """Two bits for each of eight streams, both set if the stream is missing."""
    bits = int.from_bytes(mcs_map[:2], "little")
    return max(1, sum((bits >> shift) & 3 != 3 for shift in range(0, 16, 2)))


def _frequency(entry: Attributes) -> Frequency:
    return Frequency(
        max_power_dbm=(entry.number(_FREQ_MAX_MBM) or 0) // 100,
        may_beacon=_FREQ_NO_IR not in entry,
        dfs=_FREQ_RADAR in entry,
        radar_seen=entry.number(_FREQ_DFS) == _DFS_UNAVAILABLE,
        cleared=entry.number(_FREQ_DFS) == _DFS_AVAILABLE,
    )


def _rule(rule: Attributes) -> Rule:
    flags = rule.number(_RULE_FLAGS) or 0
    start, end, width = (
        (rule.number(kind) or 0) // 1000
        for kind in (_RULE_START_KHZ, _RULE_END_KHZ, _RULE_WIDTH_KHZ)
    )
    max_width_mhz = None if flags & _RULE_AUTO_WIDTH else width
    return Rule(start, end, max_width_mhz, indoors_only=bool(flags & _RULE_NO_OUTDOOR))


def _peer(answer: Attributes) -> Peer:
    info = answer.nested(_Attr.STA_INFO)
    inactive_ms = info.number(_STA_INACTIVE_MS)
    expected_kbps = info.number(_STA_EXPECTED_KBPS)
    queues = [tid.nested(_TID_TXQ_STATS) for tid in info.each(_STA_TID_STATS)]
    drops = [q.number(kind) or 0 for q in queues if q for kind in _TXQ_DROPS_MARKS_OVERLIMIT]
    return Peer(
        mac=answer.get(_Attr.MAC, b"").hex(":"),
        signal_dbm=info.number(_STA_SIGNAL_AVG, signed=True)
        or info.number(_STA_SIGNAL, signed=True),
        tx_bytes=info.number(_STA_TX_BYTES64, _STA_TX_BYTES),
        rx_bytes=info.number(_STA_RX_BYTES64, _STA_RX_BYTES),
        tx_packets=info.number(_STA_TX_PACKETS),
        tx_retries=info.number(_STA_TX_RETRIES),
        tx_bitrate=_bitrate(info.nested(_STA_TX_BITRATE)),
        rx_bitrate=_bitrate(info.nested(_STA_RX_BITRATE)),
        expected_mbps=expected_kbps / 1000 if expected_kbps else None,
        beacon_tu=info.nested(_STA_BSS).number(_STA_BSS_BEACON_INTERVAL),
        tx_drops=sum(drops) if drops else None,
        inactive_s=None if inactive_ms is None else inactive_ms / 1000,
        state=_LINK_STATES.get(info.number(_STA_PLINK_STATE), "other"),
        link_id=info.number(_STA_PLID),
    )


def _bitrate(rate: Attributes) -> Bitrate | None:
    in_100kbps = rate.number(_RATE32, _RATE)
    aggregated = any(kind in rate for kind in _RATE_MCS_KINDS)
    return Bitrate(in_100kbps / 10, aggregated) if in_100kbps else None


def _beacon(elements: bytes) -> Beacon | None:
    found: dict[int, bytes] = {}
    while len(elements) >= 2:
        end = 2 + elements[1]
        found.setdefault(elements[0], elements[2:end])
        elements = elements[end:]
    rates = found.get(_RATES_ELEMENT, b"") + found.get(_MORE_RATES_ELEMENT, b"")
    basic_mbps = ((rate - _BASIC_RATE) / 2 for rate in rates if rate & _BASIC_RATE)
    mesh_id = found.get(_MESH_ID_ELEMENT)
    return Beacon(mesh_id, legacy_rates(basic_mbps)) if mesh_id else None
