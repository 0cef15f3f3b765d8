import asyncio

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.events import ClearChannel, Drain, Scan, Scanned, SetPower
from meshtune_agent.core.model.readings import Radio, Survey
from meshtune_agent.daemon.tuner import Tuner
from meshtune_agent.radio.driver import RadioError

OPEN, REFUSED = Channel(5, 36), Channel(5, 52)


class Listener:
    async def scan(self, interface, channel):
        if channel == REFUSED:
            raise RadioError(f"{interface} is busy")
        return Survey(0.25)


def test_every_scan_is_answered_even_if_the_radio_refuses():
    async def answers():
        events = asyncio.Queue()
        tuner = Tuner(Listener(), events.put_nowait)
        for channel in REFUSED, OPEN:
            tuner.submit(Scan("m0", channel))
        return [await events.get(), await events.get()]

    expected = [Scanned("m0", REFUSED, None), Scanned("m0", OPEN, Survey(0.25))]
    assert asyncio.run(answers()) == expected


def test_an_anchor_that_stays_gets_its_power_back_and_is_otherwise_not_touched():
    anchor, powers = (
        Radio(
            interface="m0",
            mac="",
            channel=OPEN,
            mesh_id="village",
            power_dbm=23,
            channels=(OPEN,),
            min_power_dbm=10,
            max_power_dbm=23,
            curves={},
        ),
        [],
    )

    class Driver:
        async def set_power(self, interface, power_dbm):
            powers.append(power_dbm)

    async def run():
        tuner = Tuner(Driver(), print)
        assert await tuner.restore_power(anchor)
        tuner.submit(SetPower("m0", 10))
        assert await tuner.restore_power(anchor)

    asyncio.run(run())
    assert powers == [10, 23]


def test_a_stop_ends_the_drains_that_are_still_in_force():
    calls = []

    class Driver:
        async def drain(self, interface, draining):
            calls.append((interface, draining))

        async def clear(self, interface, channel):
            calls.append((interface, channel))

    orders = [Drain("m0", True), Drain("m0", False), ClearChannel("m0", REFUSED), Drain("m1", True)]

    async def run():
        tuner = Tuner(Driver(), print)
        for order in orders:
            tuner.submit(order)
        assert await tuner.end_drains()

    asyncio.run(run())
    assert sorted(calls[:-1], key=lambda call: call[0]) == orders
    assert calls[-1] == ("m1", False)
