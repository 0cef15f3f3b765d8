"""Where a radio may go, and how loud: what the law, its access point and the config leave open."""

from collections.abc import Iterable, Mapping, Sequence

from meshtune_agent.core.channel import WIDTHS_MHZ, Channel
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.hardware import Domain, Frequency, Phy, Rule, Tuning, band_ghz

# An access point may lose this much power to a move: half, or about a fifth of its reach.
REACH_SLACK_DB = 3
# The 20 MHz channels of each band (IEEE 802.11, Annex E), without 802.11b's channel 14.
_PRIMARIES = {
    2: tuple(range(1, 14)),
    5: (*range(36, 65, 4), *range(100, 145, 4), *range(149, 178, 4)),
    6: tuple(range(1, 234, 4)),
}
# The only 2.4 GHz channels to suggest unasked: the rest fall across two of a neighbour's.
_CUSTOMARY_2GHZ = (1, 6, 11)
# 802.11ax's preferred scanning channels. Many clients look for an access point nowhere else.
_PREFERRED_6GHZ = tuple(range(5, 234, 16))
# Weather radar. Europe demands ten minutes of listening here, before every use.
_WEATHER = Tuning(5620, 50, 5625)

# For a last run's anchor whose name was not kept.
FIRST_BY_NAME = ""


def anchor_of(bands_ghz: Mapping[str, int], config: RadioConfig, was: str | None = None) -> str:
    """Among mesh points, given with their bands in the order of `interfaces`, or else by name.

    With no setting it stays what it `was`, since the neighbours' are in that band.
    """
    if config.anchor:
        return config.anchor
    if config.anchor_band is None and (config.interfaces or was == FIRST_BY_NAME):
        return next(iter(bands_ghz))
    if config.anchor_band is None and was and was in bands_ghz:
        return was
    return min(bands_ghz, key=lambda name: (bands_ghz[name] != config.anchor_band, bands_ghz[name]))


def overlap(a: Tuning, b: Tuning) -> bool:
    return abs(a.centre_mhz - b.centre_mhz) * 2 < a.width_mhz + b.width_mhz


def is_standard(primary_mhz: int) -> bool:
    """Not 802.11b's channel 14, nor 4.9 GHz, nor the half steps that some cards list."""
    channel = Tuning(primary_mhz, 20, primary_mhz).channel
    return channel.primary in _PRIMARIES[channel.band] and channel.primary_mhz == primary_mhz


def widened(primary_mhz: int, width_mhz: int, ht: bool = True) -> Tuning:
    """The standard block of a width around a primary channel."""
    tuning = Tuning(primary_mhz, width_mhz, primary_mhz, ht)
    channel = tuning.channel
    below = channel.subchannels.index(channel.subchannel)
    return tuning._replace(centre_mhz=primary_mhz - 20 * below - 10 + width_mhz // 2)


def following(access_point: Tuning, mesh: Tuning) -> Tuning:
    """Where an access point goes with its mesh point: to that primary, at its own width."""
    if access_point.primary_mhz == mesh.primary_mhz:
        return access_point
    return widened(mesh.primary_mhz, access_point.width_mhz, access_point.ht)


def occupied(mesh: Tuning, access_point: Tuning | None) -> Tuning:
    """The spectrum that the whole radio takes. The law applies to all of it."""
    if access_point and access_point.width_mhz > mesh.width_mhz:
        return following(access_point, mesh)
    return mesh


def needs_dfs(tuning: Tuning, phy: Phy) -> bool:
    return any(part and part.dfs for part in _spanned(tuning, phy))


def needs_check(tuning: Tuning, phy: Phy) -> bool:
    return any(part and part.dfs and not part.cleared for part in _spanned(tuning, phy))


def cleared(phy: Phy) -> frozenset[int]:
    """The DFS subchannels that have passed their radar check."""
    passed = (mhz for mhz, part in phy.frequencies.items() if part.dfs and part.cleared)
    return frozenset(Tuning(mhz, 20, mhz).channel.subchannel for mhz in passed)


def is_country(code: str) -> bool:
    """Besides 00, drivers use 98, 99 and "na" for no country in particular."""
    return len(code) == 2 and code.isascii() and code.isalpha() and code.isupper()


def country_in_force(domains: Sequence[Domain]) -> str | None:
    binding = (domain.country for domain in domains if domain.phy is None or domain.self_managed)
    return min(filter(is_country, binding), default=None)


def keeps_cleared(phy_index: int, domains: Iterable[Domain]) -> bool:
    """Linux asks the machine's domain even for a self-managed phy."""
    return {domain.is_etsi for domain in domains if domain.phy in (None, phy_index)} == {True}


def has_radar(tuning: Tuning, phy: Phy) -> bool:
    return any(part and part.radar_seen for part in _spanned(tuning, phy))


def legal_dbm(tuning: Tuning, phy: Phy) -> int:
    return min((part.max_power_dbm if part else 0 for part in _spanned(tuning, phy)), default=0)


def forbidden(tuning: Tuning, phy: Phy) -> str | None:
    """Why the kernel would not let a mesh point start there now."""
    for part in _spanned(tuning, phy):
        if part is None:
            return "it is closed in this country"
        if part.radar_seen:
            return "radar was heard there in the last 30 minutes"
        if not part.may_beacon:
            return "a radio may only listen there in this country"
    return None


def rules_for(phy_index: int, domains: Iterable[Domain]) -> list[Rule]:
    """A phy with a domain of its own obeys the machine's too, unless it is self-managed."""
    binding = [domain for domain in domains if domain.phy in (None, phy_index)]
    own = [domain for domain in binding if domain.self_managed]
    return [rule for domain in own or binding for rule in domain.rules]


def allowed(
    home: Tuning,
    phy: Phy,
    rules: Sequence[Rule],
    config: RadioConfig,
    *,
    handles_dfs: bool,
    access_point: Tuning | None = None,
    power_dbm: int | None = None,
) -> dict[Channel, Tuning]:
    """Where a mesh point that was found on `home`, at `power_dbm`, may go. `home` is among them.

    Without `choose_width` no two overlap.
    """
    found = occupied(home, access_point)
    # An operator who runs on an indoor channel has already answered the question.
    indoors = config.indoors or any(rule.indoors_only for rule in _covering(found, rules))
    least_dbm = (power_dbm or legal_dbm(found, phy)) - REACH_SLACK_DB if access_point else 0

    def is_open(block: Tuning) -> bool:
        covering = _covering(block, rules)
        return (
            all(part and part.may_beacon for part in _spanned(block, phy))
            and all(block.width_mhz <= (rule.max_width_mhz or block.width_mhz) for rule in covering)
            and (indoors or not any(rule.indoors_only for rule in covering))
            and (not needs_dfs(block, phy) or (handles_dfs and not overlap(block, _WEATHER)))
            and legal_dbm(block, phy) >= least_dbm
        )

    chosen = {home.channel: home}
    for channel in _candidates(home, config, access_point):
        tuning = widened(channel.primary_mhz, channel.width_mhz, home.ht)
        apart = config.choose_width or not any(overlap(tuning, other) for other in chosen.values())
        if apart and is_open(occupied(tuning, access_point)):
            chosen.setdefault(channel, tuning)
    return dict(sorted(chosen.items()))


def _candidates(home: Tuning, config: RadioConfig, access_point: Tuning | None) -> list[Channel]:
    """The operator's primaries in the operator's order, or else the band's from the bottom up."""
    band = band_ghz(home.primary_mhz)
    usual = _PRIMARIES[band]
    if band == 2:
        usual = _CUSTOMARY_2GHZ
    elif band == 6 and access_point:
        usual = _PREFERRED_6GHZ
    primaries = [number for number in config.channels or usual if number in _PRIMARIES[band]]
    widths_mhz = [home.width_mhz]
    if config.choose_width and band != 2:
        widths_mhz = [mhz for mhz in WIDTHS_MHZ if mhz <= home.width_mhz]
    return [
        Channel(band, primary, width_mhz)
        for primary in (*primaries, home.channel.primary)
        for width_mhz in widths_mhz
    ]


def _spanned(tuning: Tuning, phy: Phy) -> list[Frequency | None]:
    """Each 20 MHz channel under a tuning; None for one that the phy lacks."""
    lowest_mhz = tuning.centre_mhz - tuning.width_mhz // 2 + 10
    return [phy.frequencies.get(lowest_mhz + step) for step in range(0, tuning.width_mhz, 20)]


def _covering(tuning: Tuning, rules: Sequence[Rule]) -> list[Rule]:
    # Measured between the outer channels' middles, as the edges of rules are rounded.
    reach_mhz = tuning.width_mhz // 2 - 10
    low_mhz, high_mhz = tuning.centre_mhz - reach_mhz, tuning.centre_mhz + reach_mhz
    return [rule for rule in rules if rule.start_mhz < high_mhz and low_mhz < rule.end_mhz]
