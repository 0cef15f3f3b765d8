"""Other people's networks as a scenario's interferers, from what its routers have measured."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from meshtune_agent.core.channel import Channel
from meshtune_controller.channel_plan import Standard, to_text, tuning_text
from meshtune_controller.propagation import FOREIGN_FRAME_US, foreign_frame_us

_MOST = 1000
_LEAST_SHARE = 0.04
# A radio counts the channel as busy for a frame that is this strong.
_DEFERS_DBM = -82.0
# For a sender that no scan has named: loud enough to defer to, and to spoil a weak link.
_UNNAMED_DBM = -72.0


class Network(NamedTuple):
    name: str
    channel: Channel
    # By router.
    heard_dbm: Mapping[str, float]


def interferers(
    standard: Standard,
    foreign: Mapping[str, Mapping[int, float]],
    near: Mapping[str, Collection[str]],
    networks: Sequence[Network] = (),
    extra_loss_db: Mapping[int, float] = {},
) -> list[dict[str, object]]:
    """`foreign` is by router and 20 MHz channel: the share of time that others take there."""
    found = [
        (share, Channel.of(n), network)
        for n in sorted({n for shares in foreign.values() for n in shares})
        for share, network in _senders(
            n, {name: shares[n] for name, shares in foreign.items() if n in shares}, near, networks
        )
    ]
    return [
        {
            "id": f"{network.name} {tuning_text(network.channel)}"
            + f" on {to_text(on.subchannel)}" * network.channel.is_wide,
            "channel": on.subchannel,
            "heard_dbm": {
                name: min(max(dbm + extra_loss_db.get(on.band, 0), -120), 0)
                for name, dbm in network.heard_dbm.items()
            },
            "duty": round(min(share, 1) * FOREIGN_FRAME_US / foreign_frame_us(standard, on), 4),
        }
        for share, on, network in sorted(found, key=lambda each: -each[0])[:_MOST]
    ]


def _senders(
    subchannel: int,
    shares: dict[str, float],
    near: Mapping[str, Collection[str]],
    networks: Sequence[Network],
) -> Iterator[tuple[float, Network]]:
    """As few as explain the readings. None sends more than any router that hears it has counted."""
    unused = [each for each in networks if subchannel in each.channel.subchannels]
    unnamed = 0
    while shares[worst := max(shares, key=shares.__getitem__)] >= _LEAST_SHARE:
        heard = [each for each in unused if each.heard_dbm.get(worst, -120) >= _DEFERS_DBM]
        if heard:
            unused.remove(network := max(heard, key=lambda each: each.heard_dbm[worst]))
        else:
            alike = [r for r in near.get(worst, ()) if shares.get(r, 0) >= shares[worst] / 2]
            signals_dbm = dict.fromkeys((worst, *sorted(alike)), _UNNAMED_DBM)
            unnamed += 1
            network = Network(f"sender {unnamed}", Channel.of(subchannel), signals_dbm)
        hearers = [r for r, dbm in network.heard_dbm.items() if dbm >= _DEFERS_DBM and r in shares]
        if (share := min(shares[r] for r in hearers)) >= _LEAST_SHARE:
            shares |= {r: shares[r] - share for r in hearers}
            yield share, network
