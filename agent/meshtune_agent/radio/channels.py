"""Where a radio may go: its band and width, less what the law and overlap forbid."""

from collections.abc import Iterable, Sequence

from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.hardware import Domain, Frequency, Phy, Rule, Tuning, band_ghz

WIDTHS_MHZ = (20, 40, 80, 160)
# Wide 5 GHz blocks are laid end to end from the first channel of each run: 36, 100 and 149.
_RUN_STARTS_MHZ = (5180, 5500, 5745)
# The only 2.4 GHz channels to suggest unasked: the rest fall across two of a neighbour's.
_CUSTOMARY_2GHZ = (1, 6, 11)
# Weather radar. Europe demands ten minutes of listening here, before every use.
_WEATHER = Tuning(5620, 50, 5625)


def overlap(a: Tuning, b: Tuning) -> bool:
    return abs(a.centre_mhz - b.centre_mhz) * 2 < a.width_mhz + b.width_mhz


def is_standard(primary_mhz: int) -> bool:
    """Not 802.11b's channel 14, nor 4.9 or 6 GHz, nor the half steps that some cards list."""
    if band_ghz(primary_mhz) == 2:
        return 2412 <= primary_mhz < 2484
    offset_mhz = primary_mhz - _run_start_mhz(primary_mhz)
    return band_ghz(primary_mhz) == 5 and offset_mhz >= 0 and offset_mhz % 20 == 0


def spanned(tuning: Tuning, phy: Phy) -> list[Frequency | None]:
    """Each 20 MHz channel under a tuning; None for one that the phy lacks."""
    lowest_mhz = tuning.centre_mhz - tuning.width_mhz // 2 + 10
    return [phy.frequencies.get(lowest_mhz + step) for step in range(0, tuning.width_mhz, 20)]


def needs_dfs(tuning: Tuning, phy: Phy) -> bool:
    return any(part and part.dfs for part in spanned(tuning, phy))


def forbidden(tuning: Tuning, phy: Phy) -> str | None:
    """Why the kernel would not let a mesh point start there now."""
    for part in spanned(tuning, phy):
        if part is None:
            return "it is closed in this country"
        if part.radar_seen:
            return "radar was heard there in the last 30 minutes"
        if not part.may_beacon:
            return "a radio may only listen there in this country"
    return None


def widened(primary_mhz: int, width_mhz: int, ht: bool = True) -> Tuning:
    """The standard block of a width around a primary channel."""
    if width_mhz == 20:
        return Tuning(primary_mhz, 20, primary_mhz, ht)
    if band_ghz(primary_mhz) == 2:
        return Tuning(primary_mhz, 40, primary_mhz + (10 if primary_mhz < 2442 else -10))
    lowest_mhz = primary_mhz - (primary_mhz - _run_start_mhz(primary_mhz)) % width_mhz
    return Tuning(primary_mhz, width_mhz, lowest_mhz - 10 + width_mhz // 2)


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
    beside: Sequence[Tuning] = (),
) -> dict[int, Tuning]:
    """By channel number, `home` among them, no two overlapping.

    The rest of the agent takes different numbers for different spectrum. So a channel is also left
    out if it overlaps, under another number, one of the router's radios that stay (`beside`).
    """
    # An operator who runs on an indoor channel has already answered the question.
    indoors = config.indoors or any(rule.indoors_only for rule in _covering(home, rules))
    chosen = [home]
    for tuning in _candidates(home, phy, config):
        covering = _covering(tuning, rules)
        closed = (
            not all(part and part.may_beacon for part in spanned(tuning, phy))
            or any(tuning.width_mhz > (rule.max_width_mhz or 160) for rule in covering)
            or (not indoors and any(rule.indoors_only for rule in covering))
            or (needs_dfs(tuning, phy) and (not handles_dfs or overlap(tuning, _WEATHER)))
        )
        clashes = any(overlap(tuning, other) for other in chosen) or any(
            overlap(tuning, other) and tuning.channel != other.channel for other in beside
        )
        if not closed and not clashes:
            chosen.append(tuning)
    return {tuning.channel: tuning for tuning in sorted(chosen)}


def _candidates(home: Tuning, phy: Phy, config: RadioConfig) -> list[Tuning]:
    """The operator's channels in the operator's order, or else the band's from the bottom up."""
    band = band_ghz(home.primary_mhz)
    tunings = (
        widened(mhz, home.width_mhz, home.ht)
        for mhz in sorted(phy.frequencies)
        if band_ghz(mhz) == band and is_standard(mhz)
    )
    by_channel = {tuning.channel: tuning for tuning in tunings}
    wanted = config.channels or (_CUSTOMARY_2GHZ if band == 2 else by_channel)
    return [by_channel[channel] for channel in wanted if channel in by_channel]


def _run_start_mhz(mhz: int) -> int:
    return max((start for start in _RUN_STARTS_MHZ if start <= mhz), default=_RUN_STARTS_MHZ[0])


def _covering(tuning: Tuning, rules: Sequence[Rule]) -> list[Rule]:
    # Measured between the outer channels' middles, as the edges of rules are rounded.
    reach_mhz = tuning.width_mhz // 2 - 10
    low_mhz, high_mhz = tuning.centre_mhz - reach_mhz, tuning.centre_mhz + reach_mhz
    return [rule for rule in rules if rule.start_mhz < high_mhz and low_mhz < rule.end_mhz]
