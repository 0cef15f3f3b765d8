import pytest
from structlog.testing import capture_logs

from meshtune_agent.core.events import Backlog, Datagram, SendDatagram
from meshtune_agent.daemon.anchors import AnchorCheck, last_anchor
from meshtune_agent.daemon.state_file import State
from meshtune_agent.radio.channels import FIRST_BY_NAME
from tests.agent.core.meshes import AT_36, IN_2GHZ, ac_mesh


def warnings(b_is_reversed, change=bytes):
    """What `a` says of all that `b` sends. On a bridge, it all arrives on the first interface."""
    mesh = ac_mesh("ab", IN_2GHZ + AT_36)
    radios = mesh.settings_of(mesh.by_name["b"]).radios
    mesh.settings["b"] = {"radios": radios[::-1] if b_is_reversed else radios}
    mesh.watchers.pop()
    check, node = AnchorCheck(mesh.run(6).agent("a")), mesh.by_name["b"].node
    heard = [
        Datagram("mesh0", mesh.wiring.ends[node, sent.interface].address, change(sent.data))
        for sent in mesh.did(SendDatagram, "b")
    ]
    assert len(heard) > 1
    with capture_logs() as logs:
        check.overhear(Backlog(heard), mesh.now)
    return [(log["event"], log["ours"], log["theirs"]) for log in logs]


def test_a_neighbour_whose_anchor_is_in_another_band_is_named_once():
    assert warnings(b_is_reversed=True) == [("anchors differ", 2, 5)]


def test_one_that_agrees_or_has_another_key_is_not():
    assert warnings(b_is_reversed=False) == []
    assert warnings(b_is_reversed=True, change=lambda data: data[:-4] + bytes(4)) == []


@pytest.mark.parametrize(
    ("stored", "was"),
    [({}, None), ({"anchor": "m1"}, "m1"), ({"proven_mode": "radios"}, FIRST_BY_NAME)],
)
def test_the_last_anchor_is_known_from_every_state_file(stored, was):
    assert last_anchor(State(**stored)) == was
