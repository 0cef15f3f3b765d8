import json
import zlib
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meshtune_agent.core.protocol import codec
from meshtune_agent.core.protocol import messages as m

CELL = m.Cell.opened_by("a", 44, 7)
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
DECREE = m.Announcement(2, 77, 149, 36, m.Grounds.ORDERED)
SAMPLES = [
    m.Hello(335, 5, True, False, 20, (m.Use(36, 0.25, 0.5),), ((40, 1.25),), DECREE, 8000),
    m.Probe(1, 2, 0, True, False, 9),
    m.Echo(1, 335, 5, 9),
    m.Challenge(2**63),
    m.Proof(1, 'a "name"/#+', ("02:00:00:00:00:01",)),
    STATE,
    m.Proposal(4, "switch", CELL, 335, 0.5, (1, 2)),
    m.Answer(4, cause="no"),
]
STATE_KIND = codec.encode(STATE)[0]


def deflate(text):
    deflater = zlib.compressobj(wbits=-10)
    return deflater.compress(text.encode()) + deflater.flush()


def state_with(**fields):
    return deflate(json.dumps(json.loads(zlib.decompress(codec.encode(STATE)[1], -10)) | fields))


@pytest.mark.parametrize("message", SAMPLES, ids=lambda message: type(message).__name__)
def test_a_message_survives_the_wire(message):
    assert codec.decode(*codec.encode(message)) == message


def test_version_1_layouts_do_not_change():
    assert [codec.encode(message)[0] for message in SAMPLES] == [1, 2, 3, 4, 5, 16, 17, 18]
    assert (
        codec.encode(SAMPLES[0])[1].hex()
        == "0000014f00000005010014000000020000004d9524001f400101241932287d"
    )
    assert codec.encode(SAMPLES[1])[1].hex() == "000000010200000000010009"
    assert codec.encode(SAMPLES[2])[1].hex() == "000000010000014f0000000509"


def test_what_a_later_version_adds_is_skipped():
    for message in SAMPLES[:3]:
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
        {"padding": " " * codec.MAX_INFLATED_BYTES},
    ],
)
def test_a_state_out_of_bounds_is_malformed(fields):
    with pytest.raises(codec.MalformedError):
        codec.decode(STATE_KIND, state_with(**fields))


@settings(max_examples=600)
@given(st.sampled_from(SAMPLES), st.integers(0, 500), st.integers(0, 8), st.binary(max_size=8))
def test_a_damaged_body_is_a_message_of_its_kind_or_malformed(message, at, cut, filler):
    kind, body = codec.encode(message)
    is_json = kind >= codec.CHALLENGE
    plain = zlib.decompress(body, -10) if is_json else body
    at %= len(plain)
    damaged = plain[:at] + filler + plain[at + cut :]
    with suppress(codec.MalformedError):
        decoded = codec.decode(kind, deflate(damaged.decode("latin-1")) if is_json else damaged)
        assert type(decoded) is type(message)
