import json

import pytest

from meshtune_agent.errors import InputError
from meshtune_controller.scenario import Scenario
from meshtune_controller.snapshot import parse_snapshot, snapshot_json

ROUTERS = [{"id": "g", "x": 0, "y": 0, "gateway": True}, {"id": "r", "x": 90, "y": 0}]
FLOW = {"source": "r", "mbps": 10}
RADIO = {"channel": 36, "power_dbm": 20}


def _document(via="g", radios=(RADIO,)):
    settings = {"radios": list(radios), "routes": {"gateway": [{"via": via, "channel": 36}]}}
    return {"routers": [ROUTERS[0], ROUTERS[1] | settings], "flows": [FLOW | {"admitted_mbps": 8}]}


def test_a_snapshot_survives_being_written_and_carries_a_version():
    snapshot = parse_snapshot(_document(), "s.json")
    written = json.loads(snapshot_json(snapshot))
    assert written["version"] == 1
    assert parse_snapshot(written, "s.json") == snapshot


def test_a_snapshot_gives_back_its_scenario():
    plain = Scenario.model_validate({"routers": ROUTERS, "flows": [FLOW]})
    assert parse_snapshot(_document(), "s.json").scenario() == plain


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (_document(via="x"), r"routers\[1\].routes: there is no router 'x'"),
        (_document(radios=[RADIO, RADIO]), "list each channel once"),
        ({"routers": ROUTERS}, "have radios and routes"),
    ],
)
def test_a_wrong_snapshot_is_refused_with_the_cause(document, cause):
    with pytest.raises(InputError, match=cause):
        parse_snapshot(document, "s.json")
