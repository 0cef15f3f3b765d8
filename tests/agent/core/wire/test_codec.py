import json
import zlib
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.wire import codec
from meshtune_agent.core.wire import messages as m
from meshtune_agent.core.wire.fields import pack_channels

CELL = m.Cell.opened_by("a", Channel.of(44), 7).id
STATE = m.State(
    3,
    (m.RadioState(CELL, "fe80::1", opens=(40, 48), airtime=0.5),),
    {36: 0.25},
    -92,
    4.5,
    2.0,
    surroundings=m.Surroundings((m.Sender(9, 36, 0.5),), {36: 0.5}, {}),
    claims=(m.Claim(1, 1.0, 3.5, 2.0),),
    clients=(m.Clients("b", ("10.1.0.0/24", "fd00::/64"), limit_mbps=3.0),),
    offers={1: m.Offer(7.5, 0.9)},
)
ANNOUNCEMENT = m.Announcement(2, 77, 149, 36, m.Grounds.ORDERED)
SAMPLES = [
    m.Hello(335, 5, True, False, 20, (m.Use(36, 0.25, 0.5),), ((40, 1.25),), ANNOUNCEMENT, 8000),
    m.Probe(1, 2, 0, True, False, 9),
    m.Echo(1, 335, 5, 9),
    m.Challenge(2**63),
    m.Proof(1, 'a "name"/#+', ("02:00:00:00:00:01",)),
    STATE,
    m.Proposal(4, "switch", CELL, 335, 0.5, (1, 2)),
    m.Answer(4, cause="no"),
]
# SAMPLES, as release 0.1.0 encodes them.
RELEASED = [
    (1, "0000014f00000005010014000000020000004d9524001f400101241932287d"),
    (2, "000000010200000000010009"),
    (3, "000000010000014f0000000509"),
    (4, "ab56cacbcf4b4e55b2b2343232363637323036b33035313737b530b0a80500"),
    (
        5,
        "ab56cacbcf4b4e55b232d451ca4bcc053294121562c0cc18257d656d251da5dcc4e46225ab682503232b030324"
        "64a8145b0b00",
    ),
    (
        16,
        "45905d8e83300c84efe2e7940608fdc955505505625a4b902087aa2b21eebe4ed955f3944cc6f3d95e2121931b"
        "c1d60ad8798a096cbb428fa3682d4ccb012fddb943531f743e6750c6dc1438ef19939861c08bb6b6040571c690"
        "cb8d56e6923dc40b4d085617cd26ef2132d223805da13e65b56a36052152c2bbef26b0876ba520cd8ef13e75b3"
        "4499a21121beb8ff57aa428bf2628eafe0293c524e4b183c7246b757559f94f06ec27ba263ffa56598a7b4b8b0"
        "88b8c9ab1f1d4dfbc07364514bc97e0a5e6e99f316eb1fb7fe76b2779107ea47c2b0ec01d2d0822cfbe8641333"
        "e3403fd9d942a90b092bf4b132f233782ddb3a9e0c48fd48137d019fc8380c9f495628a5f82c545d5c6fdbf60b",
    ),
    (
        17,
        "158cc10ac3201005ffe59dd792448bc15f2939a85de8422cc15de821e4df63e7360ccc09e52e79470a04353e90"
        "a03fb1fa01a1f23ec20bcd1caf25160ede4d7f2228848df016b5fcad8ce4fd9390a59bb461d36358e356b8eb18"
        "ccb46cd70d",
    ),
    (18, "ab562a4e2dca4ccc51b232d1514a4e2c2d4e55b252cacb57aa0500"),
]
CHANNELS = pack_channels([Channel(5, 36, 80), Channel(5, 40), Channel(6, 37, 160)])
WIDE_HELLO = SAMPLES[0]._replace(
    bands=(
        m.BandState(0, ANNOUNCEMENT._replace(width_mhz=40, previous_width_mhz=80), 8000),
        m.BandState(2**32 - 1, m.NO_ANNOUNCEMENT, 0, m.TreePlace(7, 3, 9)),
    ),
    loads=(m.Load(36, 1, 2, 3), m.Load(255, 0, 0, 2**16 - 1)),
    intends=2**32 - 1,
    intends_nearby=12,
)
WIDE_STATE = replace(
    STATE,
    radios=(replace(STATE.radios[0], width_mhz=80, power_dbm=13, opens_at=CHANNELS, silent=True),),
    claims=(
        m.Claim(1, 1.0, branch=m.Branch((1, 2), CHANNELS, {36: 0.5}, {}, 0.3, 90, 0), active=2),
    ),
    foreign_age_min={36: 12},
    radar=(52, 56),
    price=1e9,
    slope=400,
    saturated=True,
)
BALLOT = m.Ballot(0, 7, 3, 12, ((36, 80, 1.5), (206, 160, 0.25)), 40.0, 0.5)
WIDE_SAMPLES = [
    WIDE_HELLO,
    SAMPLES[0]._replace(loads=()),
    WIDE_HELLO._replace(loads=None),
    WIDE_STATE,
    m.Proposal(4, "follow", CELL, 335, width_mhz=160, leaves="mesh", load_us=90),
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


@pytest.mark.parametrize(("message", "released"), [*zip(SAMPLES, RELEASED, strict=True)])
def test_version_1_is_read_and_written_as_it_was_released(message, released):
    kind, body = released[0], bytes.fromhex(released[1])
    assert codec.decode(kind, body) == message
    content = as_json if kind >= codec.CHALLENGE else bytes
    our_kind, our_body = codec.encode(message)
    assert (our_kind, content(our_body)) == (kind, content(body))


def test_version_2_only_adds_to_what_version_1_reads():
    assert codec.encode(WIDE_HELLO)[1].startswith(bytes.fromhex(RELEASED[0][1]))
    old, new = as_json(bytes.fromhex(RELEASED[5][1])), as_json(codec.encode(WIDE_STATE)[1])
    assert old.keys() < new.keys() and old["radios"][0].items() < new["radios"][0].items()
    assert codec.encode(BALLOT)[0] == 19


def test_a_hello_whose_tail_is_cut_short_keeps_its_head_or_is_malformed():
    kind, body = codec.encode(WIDE_HELLO)
    for length in range(len(codec.encode(SAMPLES[0])[1]), len(body)):
        with suppress(codec.MalformedError):
            hello = codec.decode(kind, body[:length])
            assert hello.headline == WIDE_HELLO.headline
            assert set(hello.bands) <= set(WIDE_HELLO.bands)
            assert set(hello.loads or ()) <= set(WIDE_HELLO.loads)


def test_an_announcement_of_an_unknown_width_is_malformed():
    band = m.BandState(0, ANNOUNCEMENT._replace(width_mhz=60), 0)
    with pytest.raises(codec.MalformedError, match="width"):
        codec.decode(*codec.encode(SAMPLES[0]._replace(bands=(band,))))


@pytest.mark.parametrize(
    "costs", [[[36, 30, 1]], [[0, 20, 1]], [[256, 20, 1]], [[36, 20, -1]], [[36, 20, 1]] * 321]
)
def test_a_ballot_out_of_bounds_is_malformed(costs):
    with pytest.raises(codec.MalformedError):
        codec.decode(codec.encode(BALLOT)[0], body_with(BALLOT, costs=costs))


def test_what_a_later_version_adds_is_skipped():
    for message in [*SAMPLES[:3], WIDE_HELLO]:
        kind, body = codec.encode(message)
        assert codec.decode(kind, body + b"more") == message
    assert codec.decode(STATE_KIND, state_with(weather={"rain": True})) == STATE
    assert codec.decode(99, b"anything") is None


@pytest.mark.parametrize(
    "fields",
    [
        {"spare_mbps": float("nan")},
        {"foreign": {"36": 2}},
        {"clients": [{"router": "b", "prefixes": ["0.0.0.0/0"]}]},
        {"clients": [{"router": "b", "prefixes": ["10.0.0.0/8 drop"]}]},
        {"radios": [{"cell": ["x", 36], "address": "2001:db8::1"}]},
        {"radios": [{"cell": ["x", 36], "address": "fe80::1", "width_mhz": 0}]},
        {"radios": [{"cell": ["x", 36], "address": "fe80::1", "opens_at": [[80, [256]]]}]},
        {"radar": [0]},
        {"price": float("inf")},
        {"foreign_age_min": {"36": -1}},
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
    is_json = kind >= codec.CHALLENGE
    plain = zlib.decompress(body, -10) if is_json else body
    at %= len(plain)
    damaged = plain[:at] + filler + plain[at + cut :]
    with suppress(codec.MalformedError):
        decoded = codec.decode(kind, deflate(damaged.decode("latin-1")) if is_json else damaged)
        assert type(decoded) is type(message)
