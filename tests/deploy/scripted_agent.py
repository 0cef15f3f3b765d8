"""An agent's real telemetry, commands and broker, with a made-up status in place of its core."""

import asyncio
import threading
from contextlib import contextmanager, suppress

from meshtune_agent.config.file import read_config
from meshtune_agent.config.keys import read_keys
from meshtune_agent.control.commands import Verifier
from meshtune_agent.telemetry.feed import Feed, Source
from meshtune_agent.telemetry.journal import Journal
from meshtune_agent.telemetry.topics import LOCAL_ASK
from meshtune_agent.transport.broker import Broker, local_port
from meshtune_agent.transport.mqtt_client import Client
from tests.controller.monitor import rig

BOOT = "0123456789abcdef"
_WIDE = {"interface": "m0", "channel": 36, "band": 5, "width_mhz": 80}
_RADIO = rig.radio() | _WIDE | {"power_dbm": 23, "busy": 0.62, "airtime": 0.2, "stays": None}
_LINK = rig.link("barn") | _WIDE | {"rate_mbps": 390, "signal_dbm": -61}
PLAN = {"id": "00c0ffee", "routers": 2, "why": "36 is busy", "gain_mbps": 41, "cut_s": 1.5}
PLAN |= {"waits_for": "approval", "needs_approval": True}
PLAN["changes"] = [{"router": "roof", "interface": "m0", "was": "36/80", "channel": "149/80"}]


class ScriptedAgent:
    def __init__(self, config):
        self.radios, self.links, self.plans = [dict(_RADIO)], [dict(_LINK)], [dict(PLAN)]
        self.obeyed, self._journal, self._config = [], Journal(), config
        self._verifier = Verifier("roof", BOOT, self._obey)

    def log(self, event, **fields):
        self._loop.call_soon_threadsafe(
            self._journal.tap, None, "info", {"level": "info", "event": event, **fields}
        )

    def _obey(self, command, by):
        self.obeyed.append(command)
        self.plans = []

    def _status(self):
        journal = self._journal
        now = {"uptime_s": journal.uptime_s, "journal": (journal.oldest, journal.newest)}
        now |= {"radios": self.radios, "links": self.links, "plans": self.plans}
        status = rig.status("roof", boot=BOOT, commands=self._verifier.counter, **now)
        return status.model_dump(mode="json")

    def _answer(self, request):
        if request["ask"] == "status":
            return {"status": self._status()}
        keys = read_keys(self._config.key_file)
        return self._verifier.admit(request, keys, self._journal.uptime_s)

    async def run(self, folder, is_ready):
        self._loop, port = asyncio.get_running_loop(), local_port(self._config.broker)
        broker = Broker("mosquitto", f"listener {port} 127.0.0.1\nallow_anonymous true\n", folder)

        def status():
            is_ready.set()
            return self._status()

        source = Source("roof", BOOT, self._journal, status, self._answer)
        feed = Feed(source, lambda: Client("127.0.0.1", port), LOCAL_ASK, 30, 30)
        self._jobs = asyncio.gather(broker.supervise(), feed.run(), return_exceptions=True)
        with suppress(asyncio.CancelledError):
            await self._jobs

    def stop(self):
        self._loop.call_soon_threadsafe(self._jobs.cancel)


@contextmanager
def running(config_file):
    agent, is_ready = ScriptedAgent(read_config(config_file)), threading.Event()
    thread = threading.Thread(target=asyncio.run, args=[agent.run(config_file.parent, is_ready)])
    thread.start()
    try:
        assert is_ready.wait(60)
        yield agent
    finally:
        agent.stop()
        thread.join()
