import pytest

from meshtune_agent.control.commands import (
    LIFE_S,
    CommandRejectedError,
    Verifier,
    is_authentic,
    sign,
)
from meshtune_agent.core.commands import Ban, ChangeMode, MoveAnchor, OrderRefusedError, Pause, Pin

KEY, OTHER_KEY = b"k" * 32, b"x" * 32
STATUS = {"router": "mill", "boot": "aa", "commands": 0, "uptime_s": 100.0}


@pytest.fixture
def executed():
    return []


@pytest.fixture
def verifier(executed):
    return Verifier("mill", "aa", lambda command, by: executed.append(command))


def signed(command, key=KEY, **changes):
    return sign(command, STATUS | changes, key, "ada")


@pytest.mark.parametrize(
    "command",
    [
        Pause(True),
        ChangeMode("radios"),
        Pin("mesh1", 44),
        Pin("mesh1", None),
        Ban(52, True),
        MoveAnchor(149),
    ],
)
def test_every_command_arrives_as_it_was_given(verifier, executed, command):
    request = signed(command)
    verdict = verifier.admit(request, [OTHER_KEY, KEY], 101)
    assert executed == [command] and type(executed[0]) is type(command)
    assert verdict["refusal"] is None and is_authentic(verdict, request, KEY)


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (signed(Pause(True), OTHER_KEY), "not signed"),
        (signed(Pause(True)) | {"body": signed(Pause(False))["body"]}, "not signed"),
        ({"body": ["\ud800"], "mac": "\ud800é"}, "not signed"),
        ({}, "not signed"),
        (signed(Pause(True), router="forge"), "another router"),
        (signed(Pause(True), boot="bb"), "before a restart"),
        (signed(Pause(True), commands=5), "replay"),
        (signed(Pause(True), uptime_s=100 - LIFE_S), "too late"),
    ],
)
def test_a_forged_or_misplaced_command_has_no_effect(verifier, executed, request_, cause):
    with pytest.raises(CommandRejectedError, match=cause):
        verifier.admit(request_, [KEY], 101)
    assert (executed, verifier.counter) == ([], 0)


def test_a_repeat_gets_the_same_verdict_and_an_older_command_is_rejected(verifier, executed):
    pause, resume = signed(Pause(True)), signed(Pause(False), commands=1)
    assert verifier.admit(pause, [KEY], 101) == verifier.admit(pause, [KEY], 102)
    verifier.admit(resume, [KEY], 103)
    with pytest.raises(CommandRejectedError, match="replay"):
        verifier.admit(pause, [KEY], 104)
    assert executed == [Pause(True), Pause(False)]


def test_a_refusal_cannot_be_passed_off_as_obedience():
    def refuse(command, by):
        raise OrderRefusedError("it has no radio")

    request = signed(MoveAnchor(44))
    verdict = Verifier("mill", "aa", refuse).admit(request, [KEY], 101)
    assert verdict["refusal"] == "it has no radio" and is_authentic(verdict, request, KEY)
    assert not is_authentic(verdict | {"refusal": None}, request, KEY)
    assert not is_authentic(verdict, signed(MoveAnchor(48)), KEY)


@pytest.mark.parametrize("command", [ChangeMode("turbo"), Ban(999, True)])
def test_a_signed_command_that_makes_no_sense_is_refused(verifier, executed, command):
    assert verifier.admit(signed(command), [KEY], 101)["refusal"]
    assert executed == []
