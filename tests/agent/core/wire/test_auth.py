import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshtune_agent.core.wire.auth import (
    EVERYONE,
    MAX_FRAME_BYTES,
    Authenticator,
    RefusedError,
    ReplayWindow,
)

KEY, OTHER_KEY = b"k" * 32, b"o" * 32
PUBLIC = 1


def seals(*keys):
    return Authenticator((KEY,), b"writer.."), Authenticator(keys or (KEY,), b"reader..")


def test_a_frame_opens_for_its_reader():
    writer, reader = seals()
    frame = reader.verify(writer.sign(2, b"body", reader.boot, "fe80::1"), "fe80::1", PUBLIC)
    assert (frame.kind, frame.boot, frame.body) == (2, writer.boot, b"body")


@pytest.mark.parametrize(
    ("boot", "source"), [(b"another.", "fe80::1"), (b"reader..", "fe80::2"), (EVERYONE, "fe80::1")]
)
def test_a_frame_for_another_reader_or_from_another_address_is_refused(boot, source):
    writer, reader = seals()
    with pytest.raises(RefusedError):
        reader.verify(writer.sign(2, b"", boot, source), "fe80::1", PUBLIC)


def test_every_flipped_bit_is_caught():
    writer, reader = seals()
    data = writer.sign(2, b"body", reader.boot, "")
    for bit in range(8 * len(data)):
        with pytest.raises(RefusedError):
            reader.verify((int.from_bytes(data) ^ 1 << bit).to_bytes(len(data)), "", PUBLIC)


def test_any_listed_key_verifies_and_no_other():
    writer, reader = seals(OTHER_KEY, KEY)
    data = writer.sign(PUBLIC, b"", EVERYONE, "")
    assert reader.verify(data, "", PUBLIC).counter == 1
    reader.keys = (OTHER_KEY,)
    with pytest.raises(RefusedError, match="wrong key"):
        reader.verify(data, "", PUBLIC)


def test_an_oversized_frame_is_refused_though_it_is_authentic():
    writer, reader = seals()
    with pytest.raises(RefusedError, match="size"):
        reader.verify(writer.sign(2, bytes(MAX_FRAME_BYTES), reader.boot, ""), "", PUBLIC)


@given(st.lists(st.integers(0, 1500)))
def test_the_window_admits_each_later_counter_once_in_any_order(counters):
    window = ReplayWindow(100)
    admitted = [counter for counter in counters if window.admit(counter)]
    assert admitted == list(dict.fromkeys(counter for counter in counters if counter > 100))


def test_a_counter_far_behind_is_refused():
    window = ReplayWindow(0)
    assert window.admit(2**39) and not window.admit(5)
