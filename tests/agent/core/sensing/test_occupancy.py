"""Telling foreign senders from agents."""

import pytest

from meshtune_agent.core.sensing.occupancy import Occupancy
from tests.agent.core.meshes import Mesh, line


@pytest.mark.parametrize(("hellos_lost_s", "readings"), [(0, 3), (3, 4), (60, 7)])
def test_an_excess_is_foreign_only_once_it_has_outlasted_the_lost_hellos(hellos_lost_s, readings):
    router = Mesh(line(2)).run(10).agent("a")
    port, neighbour, occupancy = router.radios[0], router.neighbours["b"], Occupancy("a")
    port.reading = port.reading._replace(busy=0.6)
    found = []
    for second in range(8):
        now = 100 + second
        if second >= hellos_lost_s:
            neighbour.learn_hello(neighbour.hello, neighbour.hello_counter, now)
        occupancy.update([port], [neighbour], now)
        found.append(occupancy.foreign_at(port.channel.subchannel) > 0.5)
    assert found.index(True) + 1 == readings
