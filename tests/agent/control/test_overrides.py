from functools import reduce

from meshtune_agent.control.overrides import Overrides
from meshtune_agent.core.commands import Ban, ChangeMode, MoveAnchor, Pause, Pin
from meshtune_agent.daemon.state_file import State, load_state, save_state


def after(*commands):
    return reduce(lambda held, each: held.after(each, "observe"), commands, Overrides())


def test_commands_come_back_from_flash(tmp_path):
    given = [Pause(True), Ban(52, True), Pin("mesh1", 44)]
    save_state(tmp_path, State(overrides=after(*given, ChangeMode("full"), MoveAnchor(149))))
    overrides = load_state(tmp_path).overrides
    assert overrides.restrictions() == given
    assert overrides.mode_or("observe") == "full"


def test_commands_that_are_taken_back_leave_nothing():
    given = [Pause(True), Ban(52, True), Ban(52, True), Pin("mesh1", 44), ChangeMode("full")]
    undone = [Pause(False), Ban(52, False), Pin("mesh1", None), ChangeMode("observe")]
    assert after(*given, *undone) == Overrides()


def test_a_new_mode_in_the_configuration_ends_a_commanded_one_for_good():
    overrides = after(ChangeMode("full"))
    assert overrides.mode_or("radios") == "radios"
    assert overrides.under("radios").mode_or("observe") == "observe"
    assert overrides.under("observe") == overrides
