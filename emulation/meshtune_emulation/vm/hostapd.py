"""hostapd's settings for a channel, worked out without the agent's code."""

_WIDTH_CODES = {20: 0, 40: 0, 80: 1, 160: 2}


def mhz(channel: int) -> int:
    return (2407 if channel < 14 else 5000) + 5 * channel


def centre(channel: int, width_mhz: int) -> int:
    """The number of the middle of its block. Only 5 GHz channels may be wide."""
    first, span = 149 if channel >= 149 else 36, width_mhz // 5
    if width_mhz == 20:
        return channel
    return channel - (channel - first) % span + span // 2 - 2


def secondary_side(channel: int, width_mhz: int) -> int:
    if width_mhz == 20:
        return 0
    return 1 if channel < centre(channel, 40) else -1


def channel_settings(channel: int, width_mhz: int) -> dict[str, object]:
    """802.11n in 2.4 GHz, and 802.11ax in 5."""
    side = {1: "[HT40+]", -1: "[HT40-]", 0: "[]"}[secondary_side(channel, width_mhz)]
    settings: dict[str, object] = {"channel": channel, "ieee80211n": 1, "ht_capab": side}
    if channel < 14:
        return settings | {"hw_mode": "g"}
    for mode in ("vht", "he"):
        settings[f"{mode}_oper_chwidth"] = _WIDTH_CODES[width_mhz]
        settings[f"{mode}_oper_centr_freq_seg0_idx"] = centre(channel, width_mhz)
    if width_mhz == 160:
        settings["vht_capab"] = "[VHT160]"
    return settings | {"hw_mode": "a", "ieee80211ac": 1, "ieee80211ax": 1}
