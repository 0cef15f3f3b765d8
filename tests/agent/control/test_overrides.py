from functools import reduce

from meshtune_agent.control.overrides import Overrides
from meshtune_agent.core.commands import Ban, ChangeMode, MoveAnchor, Pause, Pin
from meshtune_agent.daemon.state_file import Memory, recall, remember


def after(*orders):
    return reduce(lambda held, order: held.after(order, "observe"), orders, Overrides())


def test_orders_come_back_from_flash(tmp_path):
    given = [Pause(True), Ban(52, True), Pin("mesh1", 44)]
    remember(tmp_path, Memory(orders=after(*given, ChangeMode("full"), MoveAnchor(149))))
    orders = recall(tmp_path).orders
    assert orders.restrictions() == given
    assert orders.mode_or("observe") == "full"


def test_orders_that_are_taken_back_leave_nothing():
    given = [Pause(True), Ban(52, True), Ban(52, True), Pin("mesh1", 44), ChangeMode("full")]
    undone = [Pause(False), Ban(52, False), Pin("mesh1", None), ChangeMode("observe")]
    assert after(*given, *undone) == Overrides()


def test_a_new_mode_in_the_configuration_ends_a_commanded_one_for_good():
    orders = after(ChangeMode("full"))
    assert orders.mode_or("radios") == "radios"
    assert orders.under("radios").mode_or("observe") == "observe"
    assert orders.under("observe") == orders
