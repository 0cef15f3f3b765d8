from random import Random

from meshtune_agent.core.events import Datagram, Delivery, Forwarding, Join, Publish, SendDatagram
from meshtune_agent.core.view import Choice, Plan
from meshtune_agent.core.wire import auth
from meshtune_agent.policies.auto import Auto
from tests.agent.core.meshes import Mesh, line

NEW_KEY = b"n" * 32


def recording(mesh, name):
    """All that `name` has sent, as its neighbour would receive it."""
    node = mesh.by_name[name].node
    return [
        Delivery(a.data)
        if isinstance(a, Publish)
        else Datagram(a.interface, node.link_local(a.interface), a.data)
        for a in mesh.did(SendDatagram | Publish, name)
    ]


def rekey(mesh, name, *keys):
    mesh.agent(name).reconfigure(keys, Auto(), "full", mesh.now)


def test_agents_in_range_meet_and_others_do_not():
    mesh = Mesh(line(3)).run(3)
    assert [set(mesh.agent(name).neighbours) for name in "abc"] == [{"b"}, {"a", "c"}, {"b"}]


def test_a_router_with_another_key_is_ignored_and_reported():
    mesh = Mesh(line(2))
    mesh.cut("a", "b")
    rekey(mesh.run(1), "b", NEW_KEY)
    mesh.wiring.cuts.clear()
    mesh.run(8)
    assert not mesh.agent("a").neighbours
    assert "wrong key" in mesh.logs("messages refused")[0]["causes"]


def test_a_replay_of_everything_changes_nothing_before_or_after_a_reboot():
    mesh = Mesh(line(2), [("b", "gateway", 25)]).run(12)
    assert mesh.logs("cell opened")
    tape, a = recording(mesh, "b"), mesh.by_name["a"]
    mesh.set_powered(mesh.by_name["b"], False)
    mesh.run(3)
    for reboot in (False, True):
        if reboot:
            mesh.set_powered(a, False)
            mesh.set_powered(a, True)
            mesh.run(3)
        mesh.actions.clear()
        for event in tape:
            mesh.handle(a, event)
        assert not mesh.did(Join) and not mesh.did(Forwarding) and not a.agent.upstream.table
    assert not a.agent.neighbours


def test_a_flood_of_forgeries_and_replays_does_not_keep_a_neighbour_out():
    mesh, rng = Mesh(line(2)).run(3), Random(1)
    tape, a = recording(mesh, "b"), mesh.by_name["a"]
    mesh.kill_agent(mesh.by_name["b"])
    mesh.start_agent(mesh.by_name["b"])
    for _ in range(400):
        for _ in range(10):
            mesh.handle(a, rng.choice(tape))
            mesh.handle(a, Datagram("mesh0", "fe80::99", b"\1\1" + rng.randbytes(60)))
        mesh.run(0.01)
    assert mesh.next_hops("b") == {"a"}
    assert len(mesh.logs("messages refused")) <= 2


def test_keys_rotate_in_three_steps_without_losing_a_route():
    mesh = Mesh(line(3), [("c", "gateway", 2)]).run(6)
    old = mesh.agent("a").auth.keys[0]
    for keys in ((old, NEW_KEY), (NEW_KEY, old), (NEW_KEY,)):
        for name in "cab":
            rekey(mesh.run(2), name, *keys)
    mesh.run(5)
    assert not mesh.logs("route lost", "link lost", "neighbour lost")
    assert NEW_KEY.hex() not in repr([mesh.logs(), mesh.agent("a").settings])


def test_an_agent_of_another_version_is_named_once_and_counts_as_no_agent(monkeypatch):
    mesh = Mesh(line(3)).run(0.99)
    sign = mesh.agent("c").auth.sign

    def sign_as_version_1(*message):
        with monkeypatch.context() as patch:
            patch.setattr(auth, "VERSION", 1)
            return sign(*message)

    mesh.agent("c").auth.sign = sign_as_version_1
    b, address = mesh.run(30).agent("b"), mesh.by_name["c"].node.link_local("mesh0")
    assert [(log["router"], log["address"]) for log in mesh.logs("other version")] == [
        ("b", address)
    ]
    assert list(b.discovery.other_versions) == [address] and list(b.neighbours) == ["a"]
    assert not mesh.logs("messages refused")


def test_a_silent_neighbour_is_forgotten():
    mesh = Mesh(line(2)).run(4)
    mesh.cut("a", "b")
    assert not mesh.run(15).agent("a").neighbours


def test_a_neighbour_whose_multicast_is_lost_is_asked_directly():
    mesh = Mesh(line(2, b={"gateway": True, "exit_group": "east"})).run(4)
    mesh.wiring.audience = lambda end: []
    assert mesh.run(60).agent("a").neighbours["b"].hello_at > mesh.now - 9
    assert not mesh.logs("neighbour lost")


def test_state_is_read_again_from_a_neighbour_that_had_forgotten_us():
    mesh = Mesh(line(2), [("gateway", "b", 25)]).run(30)
    a, b = (mesh.by_name[name].node for name in "ab")
    mesh.wiring.cuts.add((a, b))
    mesh.run_to(lambda: not mesh.agent("b").neighbours, 15)
    mesh.wiring.cuts.clear()
    assert mesh.run(8).by_name["a"].installed.downloads


def test_an_idle_next_hop_is_told_that_its_share_has_changed():
    class Split:
        shares = (1, 1)

        def decide(self, view, rng):
            ready = [pair for pair in view.pairs if not pair.needs_move]
            return Plan([Choice(pair, self.shares[pair.anchor]) for pair in ready])

    mesh = Mesh(line(2), policy=Split).run(30)
    Split.shares = (4, 1)
    claims = mesh.run(15).agent("a").upstream.claims()
    assert sorted(claim.share for _, claim in claims) == [0.2, 0.8]
