"""What a country means for 5 GHz, for advice only: a running agent asks its kernel.

The facts are those of wireless-regdb 2026.09.03. Other countries get no claim.
"""

_EUROPE = (
    "only 36 to 48 and 149 upward need no DFS, so most of 5 GHz costs a silent minute to enter. "
    "149 allows 13 dBm, 10 dB less than 36. 36 to 64 are for indoor use: a radio that is not there "
    "already needs `setup --indoors` to go there"
)
_FACTS = {
    "AD AL AT BA BE BG CH CY CZ DE DK EE ES FI FR GR HU IE IS IT LI LT LU LV MC MD ME MK MT NL NO "
    "PL PT RO SE SI SK": _EUROPE,
    "GB": "52 to 144 need DFS, 36 to 48 are for indoor use, and 149 allows the same 23 dBm as 36",
    "US TW SG": "52 to 144 need DFS, and 149 allows 30 dBm, 7 dB more than 36",
    "AU CA": "52 to 144 need DFS, 36 to 48 are for indoor use, and 149 allows more power than 36",
    "JP TR": "only 36 to 48 need no DFS, and 149 upward is closed",
}
_BY_COUNTRY = {country: facts for group, facts in _FACTS.items() for country in group.split()}


def notes(country: str | None, bands: set[int | None]) -> list[str]:
    if country is None:
        return [
            "No country is set, which closes the DFS channels and most others above 2.4 GHz. "
            "Set `option country` on each wifi-device, or run `iw reg set`."
        ]
    if 5 in bands and country in _BY_COUNTRY:
        return [f"In {country}, {_BY_COUNTRY[country]}."]
    return []
