import pytest

from meshtune_agent.control.commands import LIFE_S, CommandRejectedError, Gate, is_authentic, sign
from meshtune_agent.core.commands import Ban, ChangeMode, MoveAnchor, OrderRefusedError, Pause, Pin

KEY, OTHER_KEY = b"k" * 32, b"x" * 32
STATUS = {"router": "mill", "boot": "aa", "commands": 0, "uptime_s": 100.0}


@pytest.fixture
def obeyed():
    return []


@pytest.fixture
def gate(obeyed):
    return Gate("mill", "aa", lambda order, by: obeyed.append(order))


def command(order, key=KEY, **changes):
    return sign(order, STATUS | changes, key, "ada")


@pytest.mark.parametrize(
    "order",
    [
        Pause(True),
        ChangeMode("radios"),
        Pin("mesh1", 44),
        Pin("mesh1", None),
        Ban(52, True),
        MoveAnchor(149),
    ],
)
def test_every_order_arrives_as_it_was_given(gate, obeyed, order):
    request = command(order)
    verdict = gate.admit(request, [OTHER_KEY, KEY], 101)
    assert obeyed == [order] and type(obeyed[0]) is type(order)
    assert verdict["refusal"] is None and is_authentic(verdict, request, KEY)


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (command(Pause(True), OTHER_KEY), "not signed"),
        (command(Pause(True)) | {"body": command(Pause(False))["body"]}, "not signed"),
        ({"body": ["\ud800"], "mac": "\ud800é"}, "not signed"),
        ({}, "not signed"),
        (command(Pause(True), router="forge"), "another router"),
        (command(Pause(True), boot="bb"), "before a restart"),
        (command(Pause(True), commands=5), "replay"),
        (command(Pause(True), uptime_s=100 - LIFE_S), "too late"),
    ],
)
def test_a_forged_or_misplaced_command_has_no_effect(gate, obeyed, request_, cause):
    with pytest.raises(CommandRejectedError, match=cause):
        gate.admit(request_, [KEY], 101)
    assert (obeyed, gate.counter) == ([], 0)


def test_a_repeat_gets_the_same_verdict_and_an_older_command_is_rejected(gate, obeyed):
    pause, resume = command(Pause(True)), command(Pause(False), commands=1)
    assert gate.admit(pause, [KEY], 101) == gate.admit(pause, [KEY], 102)
    gate.admit(resume, [KEY], 103)
    with pytest.raises(CommandRejectedError, match="replay"):
        gate.admit(pause, [KEY], 104)
    assert obeyed == [Pause(True), Pause(False)]


def test_a_refusal_cannot_be_passed_off_as_obedience():
    def refuse(order, by):
        raise OrderRefusedError("it has no radio")

    request = command(MoveAnchor(44))
    verdict = Gate("mill", "aa", refuse).admit(request, [KEY], 101)
    assert verdict["refusal"] == "it has no radio" and is_authentic(verdict, request, KEY)
    assert not is_authentic(verdict | {"refusal": None}, request, KEY)
    assert not is_authentic(verdict, command(MoveAnchor(48)), KEY)


@pytest.mark.parametrize("order", [ChangeMode("turbo"), Ban(999, True)])
def test_a_signed_order_that_makes_no_sense_is_refused(gate, obeyed, order):
    assert gate.admit(command(order), [KEY], 101)["refusal"]
    assert obeyed == []
