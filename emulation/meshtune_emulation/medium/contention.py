"""What the links on one 802.11a channel deliver: carrier sense, back-off, and collisions.

A fluid model of 802.11a with 1000-byte packets. Each sender attempts frames as fast as it has them,
or as the idle time that it hears lets it count down its back-off. An attempt fails if a sender that
it cannot hear is on the air at the receiver. Failures add attempts and lengthen the back-off, so
the two are solved together. Times are in microseconds, rates in frames per microsecond.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from meshtune_controller.propagation import FOREIGN_FRAME_US, HEARD_DBM, NOISE_DBM
from meshtune_emulation.medium.hearing import Indices
from meshtune_emulation.medium.rates import FRAMING, STEPS, Floats

_PACKET_BITS = 8.0 * FRAMING["a"].packet_bytes
TRIES = 7
_BACKOFF_US = 67.5
# DIFS, SIFS and the acknowledgement.
_GAPS_US = 80.0
_TRY = np.arange(TRIES, dtype=np.float64)[:, None]
# What each try takes: one attempt, and this many of the first try's back-offs.
_EFFORT = np.array([np.ones(TRIES), np.minimum(2.0 ** np.arange(TRIES), 64)])
_LEAST_SNR_DB, _GOODPUT_MBPS = np.array(list(STEPS["a", 20].items())).T
# Below this SINR a receiver does not notice that a frame has begun.
_PREAMBLE_DB = 4.0
# Anything weaker is lost in the noise.
_FAINTEST_DBM = -101.0
_ROUNDS = 8
SETTLED = 2e-3
# The tables are small, so a call to numpy costs more than its arithmetic. `dot` costs the least:
# half as much as `@`, or as `sum` if it is with these.
_ones = lru_cache(np.ones)


class Fit(NamedTuple):
    """The model's free constants, fitted to ns-3.

    Five on 180 random single-channel layouts of 1 to 12 links, and `worst` on 48 random meshes of
    10 to 35 routers, most of them overloaded.
    """

    # A frame survives this far below the SINR for which its bitrate was chosen.
    margin_db: float = 2.0
    # Hidden senders overlap less than by chance, since both defer to common neighbours.
    overlap: float = 1.4
    # The chance that two senders in hearing pick the same slot, on a full channel.
    same_slot: float = 0.18
    # The same as `overlap`, for acknowledgements that meet a frame.
    ack_overlap: float = 0.6
    # What a sender loses for each share of time that it hears others.
    deference: float = 0.9
    # Some frames get through the worst interference, in the gaps of a sender that is backing off.
    worst: float = 0.95


FIT = Fit()


class Outcome(NamedTuple):
    # By link.
    passed: Floats
    failure: Floats
    delay_s: Floats
    # What the link could send, were it to take its sender's idle time too.
    ceiling_mbps: Floats
    dropped: Floats
    # By radio.
    busy: Floats
    # The share of time that each sender is on the air.
    on_air: Floats
    # And the share that it takes, with the gaps between its frames.
    airtime: Floats
    settled: bool


def union(heard: Floats, apart: Floats) -> Floats:
    """The time that each listener hears anyone: senders that are `apart`, and so deaf, overlap.

    `heard` is by listener, then sender: the share of the time that it hears that one.
    """
    ones = _ones(len(apart))
    total = heard.dot(ones)
    overlap = (heard.dot(apart) * heard).dot(ones)
    time: Floats = total / (1.0 + overlap / np.maximum(total, 1e-9) * (0.5 + total / 4.0))
    np.maximum(time, heard.max(axis=1, initial=0.0), out=time)
    return time


def unmoved(limit: float, *changes: Floats) -> bool:
    return not any(np.count_nonzero(np.abs(change) >= limit) for change in changes)


def heard_share(mbps: float) -> float:
    """Of a link's time, what those who hear its sender lose. All count down a back-off at once."""
    return FIT.deference * (1 - _BACKOFF_US * mbps / _PACKET_BITS)


def _rate_index(signal_dbm: Floats) -> Indices:
    return np.maximum(np.searchsorted(_LEAST_SNR_DB, signal_dbm - NOISE_DBM, side="right") - 1, 0)


class Contention:
    def __init__(
        self, radios_dbm: Floats, senders: Indices, links: Indices, duty: Floats, fit: Fit = FIT
    ) -> None:
        """`radios_dbm[a, b]` is what radio b receives from radio a. `senders` lists radios; the
        last of them, one for each `duty`, are foreign. `links` has rows of (a place in `senders`,
        the receiving radio).
        """
        signal_dbm = radios_dbm[senders]
        self._fit = fit
        self._tx, rx = links.T
        count = len(senders)
        self._foreign = np.zeros(count)
        self._foreign[count - len(duty) :] = duty / 1400.0
        # By sender, then radio.
        self.heard = signal_dbm >= HEARD_DBM
        self._hears = self.heard.T.astype(np.float64)
        self._senders = senders
        self._among = among = self._hears[senders] * (1 - np.eye(count))
        self._apart = (1 - among) * (1 - among.T) * (1 - np.eye(count))
        wanted_dbm = signal_dbm[self._tx, rx]
        self._cycle_us = _PACKET_BITS / _GOODPUT_MBPS[_rate_index(wanted_dbm)]
        # The least that spoils each link's frames, and the least that takes its receiver's ear.
        needed_db = np.maximum(_LEAST_SNR_DB[_rate_index(wanted_dbm)] - fit.margin_db, _PREAMBLE_DB)
        bearable_mw = 10 ** ((wanted_dbm - needed_db) / 10) - 10 ** (NOISE_DBM / 10)
        spoiling_dbm = np.maximum(10 * np.log10(bearable_mw), _FAINTEST_DBM)[:, None]
        other_dbm = signal_dbm[:, rx].T
        hidden = self._hears[senders[self._tx]] == 0
        spoils, heard = other_dbm >= spoiling_dbm, other_dbm >= HEARD_DBM
        # A receiver that has locked on to another frame misses ours, however strong.
        self._blocks = (hidden & (spoils | heard)).astype(np.float64)
        self._spoils = (hidden & spoils).astype(np.float64)
        self._rivals = among[self._tx] * (spoils | heard)
        ack_spoils = spoiling_dbm <= radios_dbm[np.ix_(rx, rx)].T
        self._acks = (hidden[:, self._tx] & ack_spoils & (rx[:, None] != rx)).astype(np.float64)
        # By link, then sender: sums what is known by link.
        self._owners = np.eye(count)[self._tx]
        self._served = np.full(count, 0.5)
        self._failure = np.zeros(len(links))

    def solve(self, offered_mbps: Floats) -> Outcome:
        """Iterate from the last answer, so that repeated calls converge."""
        packets = offered_mbps / _PACKET_BITS
        data_us = self._cycle_us - _BACKOFF_US - _GAPS_US
        served, failure, foreign = self._served, self._failure, self._foreign
        fit, tx, owners = self._fit, self._tx, self._owners
        foreign_us = foreign * FOREIGN_FRAME_US
        for _ in range(_ROUNDS):
            served_before, failure_before = served, failure
            effort = _EFFORT.dot(failure**_TRY)
            attempts, windows = packets * effort[0], packets * effort[1]
            # By sender, were it to send all that it has: frames, time on air, and time backing off.
            frames = attempts.dot(owners) + foreign
            data = (attempts * data_us).dot(owners) + foreign_us
            taken = data + frames * _GAPS_US
            waiting = (windows.dot(owners) + foreign) * _BACKOFF_US
            others = union(self._among * (served * taken), self._apart)
            load = fit.deference * others + served * (taken + waiting)
            served = np.minimum(np.maximum(served / np.maximum(load, 0.5), 1e-4), 1.0)
            on_air = np.minimum(served * data, 0.98)
            starts = served * frames / (1.0 - on_air)
            clear = self._blocks.dot(np.log1p(-on_air)) - self._spoils.dot(starts) * data_us
            rivals = np.minimum(self._rivals.dot(served * taken), 1.0)
            rivalry = rivals * np.minimum(load, 1.0)[tx] ** 2
            acks = self._acks.dot(attempts * served[tx] * (1.0 - failure)) * data_us
            success = np.exp(fit.overlap * clear - fit.ack_overlap * acks)
            success *= 1.0 - fit.same_slot * rivalry
            failure = (failure + fit.worst * (1.0 - success)) / 2.0
            if unmoved(SETTLED / _ROUNDS, failure - failure_before, served - served_before):
                break
        settled = unmoved(SETTLED, failure - self._failure, served - self._served)
        self._served, self._failure = served, failure
        room = np.maximum(1 - others, served * (taken + waiting))
        use = np.minimum((taken + waiting) / np.maximum(room, 1e-9), 1.0)
        service_us = (taken + waiting) / np.maximum(room * (packets @ owners + foreign), 1e-12)
        queue = np.where(
            served < 0.995, FRAMING["a"].queue_packets, 1 + use / (2 * np.maximum(1 - use, 0.01))
        )
        idle = np.maximum(1 - load, 0.0)[self._tx]
        airtime = served * (taken + frames * _BACKOFF_US)
        return Outcome(
            served[self._tx] * (1 - failure**TRIES),
            failure,
            (service_us * queue)[self._tx] / 1e6,
            offered_mbps * served[self._tx] + idle * _PACKET_BITS / self._cycle_us * (1 - failure),
            1 - served[self._tx],
            np.minimum(union(self._hears * airtime, self._apart), 1.0),
            on_air,
            airtime,
            settled,
        )
