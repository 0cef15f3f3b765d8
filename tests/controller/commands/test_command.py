from meshtune_agent.control.commands import Verifier
from meshtune_agent.core.commands import Pause
from meshtune_agent.errors import HostError
from meshtune_controller.commands.command import everyone, give_to_all
from tests.controller.monitor.rig import status_fields

KEY = bytes(32)


def test_routers_that_were_not_reached_are_tried_again_while_others_get_through():
    obeyed, unanswered = [], {"near": 0, "far": 1, "farther": 2, "dead": 100}

    def router(name):
        status = status_fields(name)
        verifier = Verifier(name, status["boot"], lambda *_: obeyed.append(name))

        def ask(request):
            if unanswered[name]:
                unanswered[name] -= 1
                raise HostError("no answer")
            return (
                {"status": status}
                if request["ask"] == "status"
                else verifier.admit(request, [KEY], 0)
            )

        return ask

    results = give_to_all(Pause(True), KEY, {name: router(name) for name in unanswered})
    assert [result["outcome"] for result in results] == ["obeyed"] * 3 + ["not sent"]
    assert obeyed == ["near", "far", "farther"] and unanswered["dead"] == 96


def test_a_command_that_went_out_stays_unconfirmed_though_the_router_then_falls_silent():
    near = Verifier("near", "boot", lambda *_: None)
    statuses = [status_fields("far")]

    def ask_near(request):
        status = status_fields("near", boot="boot")
        return {"status": status} if request["ask"] == "status" else near.admit(request, [KEY], 0)

    def ask_far(_request):
        if not statuses:
            raise HostError("no answer")
        return {"status": statuses.pop()}

    results = give_to_all(Pause(True), KEY, {"near": ask_near, "far": ask_far})
    assert [result["outcome"] for result in results] == ["obeyed", "unconfirmed"]


def test_all_takes_in_a_router_that_has_not_reported_but_is_heard():
    statuses = [
        status_fields("hub", stale=False, neighbours={"shy": 90}),
        status_fields("old", stale=True, neighbours={"gone": 90}),
    ]
    assert everyone(statuses) == ["hub", "old", "shy"]
