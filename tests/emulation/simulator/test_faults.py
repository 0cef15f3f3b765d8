import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.events import Join, SetPower
from meshtune_agent.core.mode import ModeTrial
from meshtune_agent.core.model.peers import Peers
from meshtune_agent.core.move.reconcile import Reconciler
from meshtune_agent.core.outbox import Permissions
from meshtune_agent.core.routing import table
from meshtune_agent.core.routing.feasibility import Feasibility
from meshtune_agent.core.routing.table import Routes
from meshtune_agent.core.routing.upstream import UpstreamLinks
from meshtune_agent.core.wire.messages import UNREACHABLE
from meshtune_emulation.simulator import faults
from meshtune_emulation.simulator.faults import Schedule
from meshtune_emulation.simulator.harm import Harm
from meshtune_emulation.simulator.invariants import Invariants, ViolationError
from tests.agent.core.meshes import AT_36, AT_52, AT_149, Mesh, ac_mesh, line

# The last five: a reading is older than a retune, an observer's veto crosses a follower, an 802.11a
# follower misses a move, an agent restarts while its radio retunes, and a relay's withdrawal of a
# prefix is lost.
SEEDS = [*range(50), 730, 821, 3575, 4997, 6514]


@pytest.mark.parametrize("seed", SEEDS)
def test_no_invariant_is_broken(seed):
    schedule = Schedule(seed)
    schedule.run()
    assert schedule.tally["route found"]


@pytest.mark.parametrize("seed", range(14))
def test_no_invariant_is_broken_on_802_11ac(seed):
    schedule = Schedule(seed, "ac")
    schedule.run()
    assert schedule.tally["route found"]


@pytest.mark.parametrize(
    ("orders", "cause"),
    [
        ([Join("mesh0", "mesh", Channel(5, 149)), SetPower("mesh0", 20)], "set 20 dBm"),
        ([Join("mesh0", "cell", Channel(5, 44))], "out of its mesh"),
        (
            [Join("mesh0", "mesh", Channel(5, 52)), Join("mesh1", "mesh-149-0", Channel(5, 60))],
            "silenced mesh0 and mesh1",
        ),
    ],
)
def test_the_checks_catch_orders_that_break_the_law_a_bridge_or_both_radios(orders, cause):
    keys = {"standard": "ac", "channels": [36, 149, 44, 52, 60], "country": "DE"}
    mesh = Mesh(line(1), **keys, base_routing="bridged")
    invariants, host = Invariants(mesh), mesh.by_name["a"]
    for order in orders[:-1]:
        invariants.check_action(host, order)
        mesh._act(host, order)
    with pytest.raises(ViolationError, match=cause):
        invariants.check_action(host, orders[-1])


@pytest.mark.parametrize(("seed", "standard"), [(7, "a"), (26, "ac")])
def test_a_seed_replays_exactly(seed, standard):
    first, second = Schedule(seed, standard), Schedule(seed, standard)
    first.run()
    second.run()
    assert first.story == second.story


def test_the_checks_catch_a_router_that_ignores_its_promises(monkeypatch):
    monkeypatch.setattr(UpstreamLinks, "least_promise", lambda self: UNREACHABLE)
    monkeypatch.setattr(Feasibility, "be_wary", lambda *_: None)
    with pytest.raises(ViolationError, match="loop"):
        for seed in range(300):
            Schedule(seed).run()


def test_the_checks_catch_a_move_that_is_not_rolled_back(monkeypatch):
    place = Reconciler.place

    def only_outward(self, cell, now, *_):
        if self._port.heading:
            place(self, cell, now)

    monkeypatch.setattr(Reconciler, "place", only_outward)
    with pytest.raises(ViolationError, match="roll"):
        for seed in range(300):
            Schedule(seed).run()


def test_the_checks_catch_an_only_radio_that_is_silenced_in_use():
    mesh = ac_mesh("ab", AT_36 + AT_52, [("gateway", "b", 20)]).run(10)
    with pytest.raises(ViolationError, match="silenced its only radio"):
        Harm(mesh).check_action(mesh.by_name["b"], Join("mesh0", "mesh", Channel(5, 52)))


def test_the_checks_catch_a_router_that_is_left_behind(monkeypatch):
    monkeypatch.setattr(Reconciler, "observe", lambda *_: None)
    mesh = ac_mesh("ab", AT_36 + AT_149).run(10)
    harm, antenna = Harm(mesh), mesh.antenna("b", 0)
    mesh._act(mesh.by_name["b"], Join("mesh0", "another", antenna.channel))
    with pytest.raises(ViolationError, match="b has been cut off needlessly"):
        for _ in range(30):
            mesh.run(1)
            harm.check_cuts(1)


def forget_everyone(monkeypatch):
    monkeypatch.setattr(Peers, "dependent_on", lambda *_: set())


def take_all_ipv6(monkeypatch):
    monkeypatch.setattr(Routes, "_ipv6_sources", lambda *_: ("::/0",))


def believe_every_prefix(monkeypatch):
    learn = Routes.learn
    monkeypatch.setattr(table, "conflicts_among", lambda _: [])
    monkeypatch.setattr(
        Routes, "learn", lambda self, read, now: learn(self, read._replace(held_prefixes=None), now)
    )


def permit_everything(monkeypatch):
    monkeypatch.setattr(ModeTrial, "_permissions", lambda _: Permissions(True, True, None))


@pytest.mark.parametrize(
    ("sabotage", "quirk", "cause"),
    [
        (forget_everyone, None, "left by"),
        (take_all_ipv6, "single-family gateway", "IPv6"),
        (believe_every_prefix, "copied prefixes", "loop toward"),
        (permit_everything, "observers", "only observes"),
    ],
)
def test_the_checks_catch_a_router_that_ignores_others(monkeypatch, sabotage, quirk, cause):
    sabotage(monkeypatch)
    monkeypatch.setattr(faults, "_RECOVERY_S", 90.0)
    with pytest.raises(ViolationError, match=cause):
        for schedule in map(Schedule, range(300)):
            bare = not all(node.agent or node.follower for node in schedule.simulation.hosts)
            if schedule.tally[quirk] if quirk else bare:
                schedule.run()
