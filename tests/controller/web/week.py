"""A week's history of the lane, with four bad minutes on one evening."""

import contextlib
import time
from datetime import datetime, timedelta

from meshtune_agent.telemetry.schema import Events
from meshtune_controller.monitor.incidents import Incident
from meshtune_controller.monitor.picture import Picture
from meshtune_controller.monitor.store import Heard, Store, Totals
from tests.controller.monitor.lane import clients, lane, onward, radios

EVENING = (datetime.now() - timedelta(days=3)).replace(hour=20, minute=0, second=0, microsecond=0)
EVENING_AT = EVENING.timestamp()
OUTAGE_AT = EVENING_AT + 86_400
BAD_S = range(180, 420)
# Since that evening, barn has been on another channel.
MOVED = {
    "barn": {"radios": radios(36, 149), "links": [onward("mill", 149)]},
    "mill": {"radios": radios(36, 149, 44)},
}
CHATTER = 150


def write_week(path):
    now, picture, news = time.time(), Picture(), []
    at = now // 600 * 600 - 7 * 86_400
    while at < now - 600:
        since_s = at - EVENING_AT
        step_s = 10 if 0 <= since_s < 600 else 600
        changes = dict(MOVED) if since_s >= BAD_S.stop else {}
        busy_mbps = 8 if 17 <= datetime.fromtimestamp(at).hour < 23 else 2
        changes["barn"] = changes.get("barn", {}) | {"clients": clients(busy_mbps)}
        every = {"interval_s": step_s, "mode": "observe" if since_s < BAD_S.stop else "full"}
        news += [picture.learn(each, at) for each in lane(since_s in BAD_S, every, **changes)]
        news.append(Totals(picture.totals(at)._replace(seconds=step_s)))
        at += step_s
    facts = {"state": "down", "why": "It is down.", "help": None, "cause": "down", "at": "mill"}
    foreign = {"why": "It takes 80% of channel 40 at barn."}
    jam = (EVENING_AT + BAD_S.start, EVENING_AT + BAD_S.stop)
    news.append(Incident("barn", "foreign", "40", *jam, foreign, open=False))
    news.append(Incident("mill", "outage", "mill", OUTAGE_AT, OUTAGE_AT + 420, facts, open=False))
    move = {"level": "info", "event": "link moved", "channel": 149, "was": 40, "peers": ["mill"]}
    move |= {
        "plan": "0a",
        "interface": "mesh1",
        "gain_mbps": 6.0,
        "cut_s": 1.4,
        "why": "40 is jammed",
    }
    checked = {"level": "info", "event": "plan checked", "plan": "0a", "gained_mbps": 5.5}
    news.append(logged(EVENING_AT + BAD_S.stop, 1, [move, checked]))
    news.append(
        logged(
            EVENING_AT + BAD_S.stop, 1, [move | {"event": "cell opened", "gain_mbps": None}], "mill"
        )
    )
    chatter = [{"level": "info", "event": "power set", "n": n} for n in range(CHATTER)]
    news.append(logged(now - 3600, 3, chatter))
    with contextlib.closing(Store(path, 14 * 86_400)) as store:
        store.write(news)
        while store.prune(now, 8 * 86_400):
            pass


def logged(at, first, records, router="barn"):
    events = [(0, record) for record in records]
    return Heard(at, Events(router=router, boot="a" * 16, uptime_s=0, first=first, events=events))
