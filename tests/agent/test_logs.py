import pytest

from meshtune_agent.logs import sentence


@pytest.mark.parametrize(
    ("fields", "figures"),
    [
        ({"channel": 44, "was": 40}, "channel=44 was=40"),
        (
            {"channel": 149, "was": 36, "width_mhz": 20, "was_width_mhz": 80},
            "channel=149 was=36/80",
        ),
        ({"channel": 5, "width_mhz": 160, "band": 6}, "channel=6g5/160"),
        ({"mode": "full", "was": "observe"}, "mode=full was=observe"),
    ],
)
def test_a_channel_is_written_with_its_width_and_band(fields, figures):
    assert sentence({"event": "moved", "why": "busy"} | fields) == f"moved: busy  {figures}"
