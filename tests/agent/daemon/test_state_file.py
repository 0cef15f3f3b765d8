import pytest

from meshtune_agent.daemon.state_file import State, last_anchor
from meshtune_agent.radio.channels import FIRST_BY_NAME


@pytest.mark.parametrize(
    ("stored", "was"),
    [({}, None), ({"anchor": "m1"}, "m1"), ({"proven_mode": "radios"}, FIRST_BY_NAME)],
)
def test_the_last_anchor_is_known_from_every_state_file(stored, was):
    assert last_anchor(State(**stored)) == was
