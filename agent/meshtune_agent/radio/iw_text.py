"""Reads what `iw` prints.

Its layout differs between versions and drivers, so nothing here depends on indentation, order or
a line being present. What cannot be read is unknown.
"""

import re
from collections.abc import Iterator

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
    MeshParameters,
    Peer,
    Phy,
    Rule,
    SurveyCounters,
    Tuning,
    legacy_rates,
)

_MAC = r"[0-9a-f]{2}(?::[0-9a-f]{2}){5}"
_INTEGER = r"(-?[0-9]{1,20})\b"
_DECIMAL = r"([0-9]{1,6}(?:\.[0-9]{1,6})?)"
_KINDS: dict[str, Kind] = {
    "mesh point": "mesh",
    "AP": "ap",
    "AP/VLAN": "ap_vlan",
    "monitor": "monitor",
}
_LINK_STATES: dict[str, LinkState] = {"ESTAB": "established", "LISTEN": "listening"}
_BANDS_GHZ = {"1": 2, "2": 5, "4": 6}


def interfaces(text: str) -> list[Interface]:
    """From `iw dev`."""
    found = []
    for phy, phy_text in _sections(r"phy#([0-9]{1,9})", text):
        for name, body in _sections(r"(?:Interface (\S+)|Unnamed/non-netdev interface)", phy_text):
            index, mac = _integer("ifindex", body), _line(f"addr ({_MAC})", body)
            if name and index and mac:
                kind = _line(r"type (.*\S)", body)
                role = _KINDS.get(kind[1] if kind else "", "other")
                state = _tuning(body), _integer("txpower", body), bool(_line("4addr: on", body))
                found.append(Interface(name, index, int(phy), mac[1], role, *state))
    return found


def phy(info: str, channels: str = "") -> Phy:
    """From `iw phy#N info`, and from `iw phy#N channels`, which alone has the DFS states."""
    listed = r"\* ([0-9]{4})(?:\.[0-9]+)? MHz \[-?[0-9]+\]"
    states = {
        int(mhz): state[1]
        for mhz, body in _sections(listed, channels)
        if (state := _line(r"DFS state: (\w+)", body))
    }
    frequencies, bands = {}, {}
    for number, body in _sections(r"Band ([0-9]+):", info):
        if number not in _BANDS_GHZ:
            continue
        bands[_BANDS_GHZ[number]] = _band(body)
        for mhz, dbm, flags in re.findall(listed + r" \(([0-9]{1,2})\.[0-9] dBm\)(.*)", body):
            frequencies[int(mhz)] = Frequency(
                max_power_dbm=int(dbm),
                may_beacon=not re.search("no IR|passive scan|no IBSS", flags),
                dfs="radar detection" in flags,
                radar_seen=states.get(int(mhz)) == "unavailable",
                cleared=states.get(int(mhz)) == "available",
            )
    can_mesh = bool(_line(r"\* mesh point[ \t\r]*$", info))
    can_announce = bool(_line(r"\* channel_switch", info))
    return Phy(frequencies, bands, can_mesh, can_announce, "[ RADAR_BACKGROUND ]" in info)


def domains(text: str) -> list[Domain]:
    """From `iw reg get`."""
    found = []
    # Before phys had domains of their own, the one domain had no heading.
    for heading, body in _sections(r"(global|phy#[0-9]{1,9}.*)", "global\n" + text):
        if country := _line(r"country (\w\w):(.*)", body):
            span = r"\(([0-9]{1,6}) - ([0-9]{1,6}) @ ([0-9]{1,4})\)(.*)"
            rules = tuple(
                Rule(int(low), int(high), None if "AUTO-BW" in f else int(width), "NO-OUTDOOR" in f)
                for low, high, width, f in re.findall(span, body)
            )
            index = re.match(r"phy#([0-9]{1,9})", heading)
            owner = int(index[1]) if index else None
            is_etsi = "DFS-ETSI" in country[2]
            found.append(Domain(country[1], rules, owner, "self-managed" in heading, is_etsi))
    return found


def peers(text: str) -> list[Peer]:
    """The stations with an established peering, which may yet be silent."""
    return [station for station in stations(text) if station.state == "established"]


def stations(text: str) -> list[Peer]:
    """From `iw dev NAME station dump`."""
    found = []
    for mac, body in _sections(f"Station ({_MAC})", text):
        state = _line(r"mesh plink:[ \t]*(\S+)", body)
        inactive_ms = _integer("inactive time:", body)
        expected = _line(rf"expected throughput:[ \t]*{_DECIMAL}Mbps", body)
        found.append(
            Peer(
                mac=mac,
                signal_dbm=_integer("signal avg:", body) or _integer("signal:", body),
                tx_bytes=_integer("tx bytes:", body),
                rx_bytes=_integer("rx bytes:", body),
                tx_packets=_integer("tx packets:", body),
                tx_retries=_integer("tx retries:", body),
                tx_bitrate=_bitrate("tx", body),
                rx_bitrate=_bitrate("rx", body),
                expected_mbps=(float(expected[1]) or None) if expected else None,
                beacon_tu=_integer("beacon interval:", body),
                inactive_s=None if inactive_ms is None else max(inactive_ms, 0) / 1000,
                state=_LINK_STATES.get(state[1], "other") if state else "established",
                link_id=_integer("mesh plid:", body),
            )
        )
    return found


def surveys(text: str) -> list[tuple[int, SurveyCounters]]:
    """From `iw dev NAME survey dump`, each with its frequency in MHz."""
    labels = ("noise:", "channel active time:", "channel busy time:", "channel transmit time:")
    return [
        (mhz, SurveyCounters(*(_integer(label, body) for label in labels)))
        for _, body in _sections(r"Survey data from (\S+)", text)
        if (mhz := _integer("frequency:", body))
    ]


def mesh_parameters(text: str) -> MeshParameters:
    """From `iw dev NAME mesh_param dump`."""
    values = {name: _integer(f"{name} =", text) for name in MESH_PARAMETERS}
    return {name: value for name, value in values.items() if value is not None}


def mesh_ids(text: str, mhz: int) -> dict[str, bytes]:
    return {mac: beacon.mesh_id for mac, beacon in beacons(text, mhz).items()}


def beacons(text: str, mhz: int) -> dict[str, Beacon]:
    """From `iw dev NAME scan`, which writes a byte that it cannot print as `\\xNN`."""
    return {
        mac: Beacon(
            re.sub(rb"\\x([0-9a-f]{2})", lambda m: bytes([int(m[1], 16)]), mesh_id[1].encode()),
            _basic_mbps(body),
        )
        for mac, body in _sections(f"BSS ({_MAC})", text)
        if (mesh_id := _line(r"MESH ID: ([ -~]+)", body)) and _integer("freq:", body) == mhz
    }


def _basic_mbps(body: str) -> tuple[float, ...]:
    listed = " ".join(re.findall(r"^[ \t]*(?:Extended s|S)upported rates:(.*)", body, re.MULTILINE))
    return legacy_rates(map(float, re.findall(rf"{_DECIMAL}\*", listed)))


def _bitrate(direction: str, body: str) -> Bitrate | None:
    line = _line(rf"{direction} bitrate:[ \t]*{_DECIMAL} MBit/s(.*)", body)
    return Bitrate(float(line[1]), "MCS" in line[2]) if line else None


def _tuning(body: str) -> Tuning | None:
    line = _line(r"channel -?[0-9]+ \(([0-9]{3,5})(?:\.[0-9]+)? MHz\)(.*)", body)
    if not line:
        return None
    width = re.search(r"width: ([0-9]{1,3}) MHz", line[2])
    centre = re.search(r"center1: ([0-9]{3,5})", line[2])
    centre_mhz = int(centre[1] if centre else line[1])
    return Tuning(int(line[1]), int(width[1]) if width else 0, centre_mhz, "no HT" not in line[2])


def _band(body: str) -> Band:
    band = Band()
    if streams := _streams("VHT RX MCS set", body):
        band = Band("ac", streams)
    elif ht := _line(r"HT (?:TX/)?RX MCS rate indexes supported: 0-([0-9]{1,2})", body):
        band = Band("n", min(4, int(ht[1]) // 8 + 1))
    for types, abilities in _sections(r"HE Iftypes: (.*)", body):
        if "mesh" in types.lower():
            # Some versions print no table for a band that has only 20 MHz channels.
            band = Band("ax", _streams("HE RX MCS and NSS set", abilities) or band.streams)
    return band._replace(standard="be") if _line(r"EHT Iftypes: .*[Mm]esh", body) else band


def _streams(table: str, text: str) -> int:
    rows = re.search(table + r".*((?:\s+[1-8] streams: MCS.*){1,8})", text)
    return rows[1].count("streams") if rows else 0


def _sections(heading: str, text: str) -> Iterator[tuple[str, str]]:
    """Each line that starts with `heading`: the pattern's one group, and the text that follows."""
    parts = re.split(rf"^[ \t]*{heading}", text, flags=re.MULTILINE)
    return zip(parts[1::2], parts[2::2], strict=True)


def _line(pattern: str, text: str) -> re.Match[str] | None:
    return re.search(rf"^[ \t]*{pattern}", text, re.MULTILINE)


def _integer(label: str, text: str) -> int | None:
    line = _line(rf"{label}[ \t]*{_INTEGER}", text)
    return int(line[1]) if line else None
