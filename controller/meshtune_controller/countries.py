"""What a scenario's country allows. A running agent asks its kernel instead.

The facts are those of wireless-regdb 2026.09.03. A country that has radar on other channels than
52 to 144 is left out, since the model has it only there.
"""

from collections.abc import Mapping
from typing import NamedTuple

from meshtune_agent.core.channel import Channel


class Rules(NamedTuple):
    # There, a channel that has passed its radar check stays cleared after the radio has left.
    is_etsi: bool
    # Both are by subchannel. A limit is given where it is under a scenario's 20 dBm.
    closed: frozenset[int]
    limits_dbm: Mapping[int, int]


def _span(first: int, last: int, band: int = 5) -> frozenset[int]:
    ends = Channel(band, first).subchannel, Channel(band, last).subchannel
    return frozenset(range(ends[0], ends[1] + 1))


def _at(dbm: int, subchannels: frozenset[int]) -> dict[int, int]:
    return dict.fromkeys(subchannels, dbm)


_ETSI, _OTHER = True, False
_12_13, _LOW, _MIDDLE, _TOP = _span(12, 13, 2), _span(36, 48), _span(100, 144), _span(169, 177)
_6GHZ, _UPPER_6GHZ = _span(1, 233, 6), _span(97, 233, 6)
_RULES = {
    "AD AL AT BA BE BG CH CY CZ DE DK EE ES FI FR GR HR HU IE IL IS IT LI LT LU LV MC MD ME MK MT "
    "NL NO PL PT RO SE SI SK ZA": Rules(_ETSI, _UPPER_6GHZ | {177}, _at(13, _span(144, 177))),
    "FO GI IM OM SM TR VA": Rules(_ETSI, _span(144, 177) | _UPPER_6GHZ, {}),
    "AF AI AW BL BT BY ET GF GL GP KH LS MF MQ MR MW PF PM RE SR TD VC WF WS YT ZW": Rules(
        _ETSI, _span(144, 177) | _6GHZ, {}
    ),
    "GB HK KZ UA": Rules(_ETSI, _TOP | _UPPER_6GHZ, {}),
    "EG MA TN": Rules(_ETSI, _span(100, 177) | _UPPER_6GHZ, {}),
    "SA": Rules(_ETSI, _span(144, 177), {}),
    "AU": Rules(_ETSI, _span(120, 128) | _span(129, 233, 6) | {177}, {169: 13, 173: 13}),
    "NZ": Rules(_ETSI, _UPPER_6GHZ | {177}, {}),
    "US": Rules(_OTHER, _12_13 | _TOP, _at(12, _6GHZ)),
    "CA": Rules(_OTHER, frozenset(), _at(12, _6GHZ)),
    "AS BM FM HT MH MP NI PW VI": Rules(_OTHER, _12_13 | _TOP | _6GHZ, {}),
    "GD GU PR": Rules(_OTHER, _12_13 | _TOP | _6GHZ, _at(17, _LOW)),
    "BF CF CI GH JM LB PG RW SN TT VU": Rules(_OTHER, _TOP | _6GHZ, _at(17, _LOW)),
    "BN BS CX TC UG": Rules(_OTHER, _TOP | _6GHZ, {}),
    "HN MX": Rules(_OTHER, _TOP | _UPPER_6GHZ, _at(17, _LOW) | _at(12, _6GHZ)),
    "AR CO PE": Rules(_OTHER, _TOP, _at(17, _LOW) | _at(12, _6GHZ)),
    "BR": Rules(_OTHER, _TOP, _at(12, _6GHZ)),
    "CL": Rules(_OTHER, _MIDDLE | _TOP | _UPPER_6GHZ, _at(12, _6GHZ)),
    "BB CN NP UY VE": Rules(_OTHER, _MIDDLE | _TOP | _6GHZ, {}),
    "MN MO MU PH SG TW VN": Rules(_OTHER, _TOP | _UPPER_6GHZ, {}),
    "AE TH": Rules(_OTHER, _TOP | _UPPER_6GHZ, _at(17, _LOW)),
    "MY": Rules(_OTHER, _span(132, 144) | _UPPER_6GHZ | {177}, {}),
    "IN": Rules(_OTHER, _UPPER_6GHZ | {177}, {}),
    "JP": Rules(_OTHER, _span(149, 177) | _UPPER_6GHZ, {}),
    "KR": Rules(_OTHER, _TOP, {48: 17} | _at(18, _6GHZ) | _at(15, _UPPER_6GHZ)),
}
KNOWN = {country: rules for group, rules in _RULES.items() for country in group.split()}
_NONE = Rules(_OTHER, frozenset(), {})


def rules_of(country: str | None) -> Rules:
    return KNOWN[country] if country else _NONE


def checked(code: str) -> str:
    if code.upper() not in KNOWN:
        raise ValueError(
            f"the rules of {code[:20]!r} are not known; give a code such as DE, GB or US, or else "
            "no country, and your limits in a scenario's channels and legal_dbm"
        )
    return code.upper()
