import pytest

from meshtune_agent.core.channel import WIDTHS_MHZ, Channel, log_fields


@pytest.mark.parametrize(
    ("channel", "first", "last"),
    [
        (Channel(5, 44), 44, 44),
        (Channel(5, 40, 40), 36, 40),
        (Channel(5, 44, 40), 44, 48),
        (Channel(5, 48, 80), 36, 48),
        (Channel(5, 52, 80), 52, 64),
        (Channel(5, 64, 160), 36, 64),
        (Channel(5, 116, 160), 100, 128),
        (Channel(5, 144, 80), 132, 144),
        (Channel(5, 153, 40), 149, 153),
        (Channel(5, 161, 80), 149, 161),
        (Channel(5, 177, 160), 149, 177),
        (Channel(2, 1, 40), 1, 5),
        (Channel(2, 11, 40), 7, 11),
    ],
    ids=str,
)
def test_a_channel_covers_its_block_of_the_standard(channel, first, last):
    assert channel.subchannels == tuple(range(first, last + 1, 4))


def test_6_ghz_has_blocks_of_its_own():
    covered = [Channel.of(part) for part in Channel(6, 37, 160).subchannels]
    assert covered == [Channel(6, number) for number in range(33, 62, 4)]


def test_every_subchannel_of_every_band_has_a_byte_of_its_own():
    numbers = {2: range(1, 15), 5: [*range(36, 145, 4), *range(149, 178, 4)], 6: range(1, 234, 4)}
    channels = [Channel(band, number) for band in numbers for number in numbers[band]]
    assert [Channel.of(channel.subchannel) for channel in channels] == channels
    assert all(0 < channel.subchannel < 256 for channel in channels)


@pytest.mark.parametrize(
    ("one", "other", "overlap"),
    [
        (Channel(5, 36, 80), Channel(5, 48), True),
        (Channel(5, 36, 80), Channel(5, 52, 80), False),
        (Channel(5, 36, 160), Channel(5, 60, 40), True),
        (Channel(5, 36), Channel(5, 40), False),
        (Channel(5, 144, 80), Channel(5, 149, 80), False),
        (Channel(2, 1), Channel(2, 4), True),
        (Channel(2, 1), Channel(2, 5), False),
        (Channel(2, 1, 40), Channel(2, 6), True),
        (Channel(2, 1, 40), Channel(2, 11), False),
        (Channel(6, 1), Channel(2, 1), False),
        (Channel(6, 149, 80), Channel(5, 149, 80), False),
        (Channel(6, 1, 80), Channel(6, 13), True),
        (Channel(6, 1), Channel(6, 5), False),
    ],
    ids=str,
)
def test_channels_overlap_if_they_share_spectrum(one, other, overlap):
    assert one.overlaps(other) == other.overlaps(one) == overlap


def test_a_primary_has_its_frequency():
    channels = [Channel(2, 1), Channel(2, 14), Channel(5, 36, 80), Channel(6, 1), Channel(6, 233)]
    assert [channel.primary_mhz for channel in channels] == [2412, 2484, 5180, 5955, 7115]


def test_whatever_the_wire_can_name_is_a_channel_that_covers_its_primary():
    for subchannel in range(1, 256):
        for width_mhz in WIDTHS_MHZ:
            assert subchannel in Channel.of(subchannel, width_mhz).subchannels


def test_the_log_names_widths_and_bands_only_where_they_are_news():
    assert log_fields(Channel(5, 40), Channel(5, 36)) == {"channel": 40, "was": 36}
    assert log_fields(Channel(6, 37, 80)) == {"channel": 37, "width_mhz": 80, "band": 6}
    assert log_fields(Channel(5, 36), Channel(5, 36, 80))["was_width_mhz"] == 80
