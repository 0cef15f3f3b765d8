"""Views for the paper's policies: made by hand, or drawn from a seed."""

from random import Random

from meshtune_agent.core.view import Onward, Pair, Step, View
from meshtune_controller.scenario import DEFAULT_CHANNELS


def pair(to, channel, *, loss_db=75.0, busy=0.0, spare_mbps=54.0, step=Step.READY, **fields):
    """By default it reaches 54 Mb/s at the least power, on a radio of its own."""
    figures = {"loss_db": loss_db, "min_power_dbm": 10, "max_power_dbm": 20} | fields
    usual = Pair(Onward(to, 500, spare_mbps, 0.0), channel, step, f"r{channel}", 30.0, 0, 0, 0)
    return usual._replace(busy=busy, free=1 - busy, **figures)


def view(demand_mbps, *pairs):
    return View(demand_mbps, 1.0, pairs)


def chosen(plan):
    return [(each.pair.onward.name, each.pair.channel, each.power_dbm) for each in plan.choices]


def random_view(seed, neighbours, channels, radios=4, cables=0):
    """Every neighbour on every channel. The radios sit on the first channels, and take turns at
    being the one that would move."""
    rng = Random(seed)
    pairs = [
        pair(f"n{n}", 0, spare_mbps=rng.uniform(0, 20), interface="eth0") for n in range(cables)
    ]
    for n in range(neighbours):
        link = {
            "loss_db": rng.uniform(78, 108),
            "noise_dbm": rng.choice((-94, -94, -91)),
            "spare_mbps": rng.choice((rng.uniform(0, 8), rng.uniform(0, 54))),
        }
        for i, channel in enumerate(DEFAULT_CHANNELS[:channels]):
            radio = i if i < radios else 1 + i % (radios - 1)
            pairs.append(
                pair(
                    f"n{n}",
                    channel,
                    busy=rng.random(),
                    step=Step.READY if i < radios else Step.OPEN,
                    interface=f"mesh{radio}",
                    min_power_dbm=10 if radio else 20,
                    **link,
                )
            )
    return view(rng.uniform(1, 60), *pairs)
