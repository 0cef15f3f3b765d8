import json
import zlib
from contextlib import suppress
from dataclasses import replace
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.wire import codec
from meshtune_agent.core.wire import messages as m
from meshtune_agent.core.wire.fields import pack_channels

CELL = m.Cell.opened_by("a", Channel.of(44), 7)
STATE = m.State(
    3,
    (m.RadioState(CELL, "fe80::1", airtime=0.5),),
    {36: 0.25},
    -92,
    4.5,
    2.0,
    surroundings=m.Surroundings(((9, (36, 40), 0.5),), {36: 0.5}, {}),
    claims=(m.Claim(1, 1.0, 3.5, 2.0),),
    clients=(m.Clients("b", ("10.1.0.0/24", "fd00::/64"), limit_mbps=3.0),),
    offers={1: m.Offer(7.5, 0.9)},
)
ANNOUNCEMENT = m.Announcement(2, 77, 149, 36, m.Grounds.ORDERED)
PLAN = m.ChannelPlan(9, m.Scope.LINK, m.Grounds.AUTOMATIC, CELL, m.Cell("mesh", Channel(5, 36, 80)))
SAMPLES = [
    m.Hello(335, 5, True, False, 20, (m.Use(36, 0.25, 0.5),), ((40, 1.25),)),
    m.Probe(1, 2, 0, True, False, 9),
    m.Echo(1, 335, 5, 9),
    m.Challenge(2**63),
    m.Proof(1, 'a "name"/#+', ("02:00:00:00:00:01",)),
    STATE,
    m.Notice(PLAN, m.Stage.COUNTDOWN, m.Relation.PARENT, 2.5, 10.0, "fe80::1"),
    m.Notice(PLAN, m.Stage.ABANDONED, cause="no"),
]
CHANNELS = pack_channels([Channel(5, 36, 80), Channel(5, 40), Channel(6, 37, 160)])
WIDE_HELLO = SAMPLES[0]._replace(
    bands=(
        m.BandState(0, ANNOUNCEMENT._replace(width_mhz=40, previous_width_mhz=80)),
        m.BandState(2**32 - 1, m.NO_ANNOUNCEMENT, m.TreePlace(7, 3, 9)),
    ),
    loads=(m.Load(36, 1, 2, 3), m.Load(255, 0, 0, 2**16 - 1)),
    intends=2**32 - 1,
    intends_nearby=12,
)
WIDE_STATE = replace(
    STATE,
    radios=(replace(STATE.radios[0], power_dbm=13, opens=CHANNELS, silent=True),),
    claims=(m.Claim(1, 1.0, branch=m.Branch((1, 2), CHANNELS, {36: 0.5}, 90), active=2),),
    radar=(52, 56),
    price=1e9,
    slope=400,
    saturated=True,
)
BALLOT = m.Ballot(
    0, 7, 3, (m.Quote(Channel(5, 36, 80), 1.5), m.Quote(Channel(6, 37, 160), 0.25, True)), 40.0
)
WIDE_SAMPLES = [
    WIDE_HELLO,
    SAMPLES[0]._replace(loads=()),
    WIDE_HELLO._replace(loads=None),
    WIDE_STATE,
    BALLOT,
]
STATE_KIND = codec.encode(STATE)[0]


def deflate(text):
    deflater = zlib.compressobj(wbits=-10)
    return deflater.compress(text.encode()) + deflater.flush()


def as_json(body):
    return json.loads(zlib.decompress(body, -10))


def body_with(message, **fields):
    return deflate(json.dumps(as_json(codec.encode(message)[1]) | fields))


def state_with(**fields):
    return body_with(STATE, **fields)


@pytest.mark.parametrize(
    "message", SAMPLES + WIDE_SAMPLES, ids=lambda message: type(message).__name__
)
def test_a_message_survives_the_wire(message):
    assert codec.decode(*codec.encode(message)) == message


def test_a_hello_of_the_wrong_length_is_malformed():
    kind, body = codec.encode(WIDE_HELLO)
    for wrong in (*(body[:length] for length in range(len(body))), body + b"more"):
        with pytest.raises(codec.MalformedError):
            codec.decode(kind, wrong)


def test_the_hello_of_a_busy_tri_band_router_fits_the_least_ipv6_packet():
    rng = Random(1)
    blocks = [Channel(2, 6, 40), Channel(5, 36, 160), Channel(6, 37, 160)]
    uses = [use for c in blocks * 2 for use in m.Use.across(c, rng.random(), rng.random())]
    parts = range(36, 36 + 48 * 4, 4)
    hello = WIDE_HELLO._replace(
        uses=tuple(uses),
        sent=tuple((part, round(rng.random(), 2)) for part in parts),
        loads=tuple(m.Load(part, 0, 0, rng.randrange(5000)) for part in parts),
    )
    assert len(codec.encode(hello)[1]) < 1200


@pytest.mark.filterwarnings("ignore:Pydantic serializer warnings")
@pytest.mark.parametrize(
    "fields",
    [
        {"bands": (m.BandState(0, ANNOUNCEMENT._replace(width_mhz=60)),)},
        {"uses": (m.Use(0, 0.5, 0.5),)},
        {"uses": (m.Use(36, 1.5, 0.5),)},
        {"distance": m.UNREACHABLE + 1},
        {"carried": (m.Carried(1, 1, float("nan"), False, False),)},
    ],
)
def test_a_hello_out_of_bounds_is_malformed(fields):
    with pytest.raises(codec.MalformedError):
        codec.decode(*codec.encode(WIDE_HELLO._replace(**fields)))


@pytest.mark.parametrize(
    "costs",
    [
        *([[channel, 1]] for channel in ([5, 36, 30], [2, 0, 20], [5, 256, 20], [2, 36, 20])),
        [[[5, 36, 20], -1]],
        [[[5, 36, 20], 1]] * 321,
    ],
)
def test_a_ballot_out_of_bounds_is_malformed(costs):
    with pytest.raises(codec.MalformedError):
        codec.decode(codec.encode(BALLOT)[0], body_with(BALLOT, quotes=costs))


def test_an_unknown_kind_is_malformed():
    with pytest.raises(codec.MalformedError, match="kind"):
        codec.decode(99, b"anything")


@pytest.mark.parametrize(
    "fields",
    [
        {"spare_mbps": float("nan")},
        {"foreign": {"36": 2}},
        {"clients": [{"router": "b", "prefixes": ["0.0.0.0/0"]}]},
        {"clients": [{"router": "b", "prefixes": ["10.0.0.0/8 drop"]}]},
        {"radios": [{"cell": ["x", [5, 36, 20]], "address": "2001:db8::1"}]},
        {"radios": [{"cell": ["x", [5, 36, 0]], "address": "fe80::1"}]},
        {"radios": [{"cell": ["x", [5, 36, 20]], "address": "fe80::1", "opens": [[80, [256]]]}]},
        {"radar": [0]},
        {"price": float("inf")},
        {"padding": " " * codec.MAX_INFLATED_BYTES},
    ],
)
def test_a_state_out_of_bounds_is_malformed(fields):
    with pytest.raises(codec.MalformedError):
        codec.decode(STATE_KIND, state_with(**fields))


@settings(max_examples=600)
@given(
    st.sampled_from(SAMPLES + WIDE_SAMPLES),
    st.integers(0, 500),
    st.integers(0, 8),
    st.binary(max_size=8),
)
def test_a_damaged_body_is_a_message_of_its_kind_or_malformed(message, at, cut, filler):
    kind, body = codec.encode(message)
    is_json = kind not in (codec.PROBE, codec.ECHO)
    plain = zlib.decompress(body, -10) if is_json else body
    at %= len(plain)
    damaged = plain[:at] + filler + plain[at + cut :]
    with suppress(codec.MalformedError):
        decoded = codec.decode(kind, deflate(damaged.decode("latin-1")) if is_json else damaged)
        assert type(decoded) is type(message)
