"""A real controller in a process of its own, and routers that are only a feed and a journal."""

import asyncio
import json
import secrets
import socket
import subprocess
import sys
import threading
import urllib.error
import urllib.request
from functools import partial

from meshtune_agent.config.schema import ControllerConfig
from meshtune_agent.telemetry.connection import client_of
from meshtune_agent.telemetry.feed import MAX_UNREAD, Feed, Source
from meshtune_agent.telemetry.journal import Journal
from meshtune_agent.telemetry.schema import Status
from meshtune_agent.telemetry.topics import topic
from meshtune_controller.monitor.picture import Picture
from tests.emulation.inside import wait_for

MESHTUNE = [sys.executable, "-m", "meshtune_emulation"]
HOSTILE = '<img src=x onerror="window.hit=1">\x1b[2J\x9b\n[bold]/+#\\\'\u202e'
CHANNELS = [36, 40, 44, 48, 52, 56, 60, 64, 149, 153, 157, 161]


def radio(number=0, channel=36, **changes):
    return {
        "interface": f"mesh{number}",
        "channel": channel,
        "band": 2 if channel <= 14 else 5,
        "width_mhz": 20,
        "widest_mhz": changes.get("width_mhz", 20),
        "power_dbm": 20,
        "up": True,
        "retuning": False,
        "mean_busy": None,
        "sending": None,
        "dropped": None,
        "moves_with_band": False,
        "busy": 0.4,
        "airtime": 0.3,
        "strained": False,
        "best_mbps": 20.0,
        "stays": None if number else "it is the anchor",
        "pinned": None,
        "channels": CHANNELS,
    } | changes


def link(neighbour, channel=36, **changes):
    figures = {"mbps": 5.0, "share": 1.0, "rate_mbps": 20.0, "signal_dbm": -70, "retry_share": 0.2}
    figures |= {"onward": changes.get("share", 1.0), "round_trip_ms": None, "ping_loss": None}
    figures |= {"band": channel and (2 if channel <= 14 else 5), "width_mhz": channel and 20}
    return {"neighbour": neighbour, "interface": "mesh0", "channel": channel} | figures | changes


def uplink(**changes):
    rates = {"capacity_mbps": 100.0, "sent_mbps": 4.0, "received_mbps": 1.0}
    rates["capacity_up_mbps"] = changes.get("capacity_mbps", 100.0)
    return {"group": "town", "up": True} | rates | changes


def status_fields(name, **changes):
    return {
        "router": name,
        "agent_version": "0.2.0",
        "boot": "0123456789abcdef",
        "uptime_s": 100.0,
        "commands": 0,
        "commands_rejected": 0,
        "journal": (1, 0),
        "mode": "full",
        "on_trial": False,
        "paused": False,
        "policy": "auto",
        "routed": True,
        "standing_aside": None,
        "gateway": None,
        "demand_mbps": 5.0,
        "capacity_mbps": 12.0,
        "upload_mbps": 5.0,
        "download_mbps": 0.0,
        "upload_limit_mbps": None,
        "clients": None,
        "plans": [],
        "other_versions": [],
        "heard_s": {},
        "foreign_age_s": dict.fromkeys(changes.get("foreign", ["36"]), 1),
        "moves": 0,
        "refused": 0,
        "anchor_stage": "steady",
        "banned": [],
        "radios": [radio(), radio(1, 40)],
        "links": [],
        "neighbours": {},
        "foreign": {"36": 0.0},
    } | changes


def status(name, **changes):
    return Status.model_validate(status_fields(name, **changes))


def moment(at, name, **changes):
    """A status as the controller takes it in, with no other router known."""
    return Picture().learn(status(name, **changes), at)


_GIVEN_PORTS = set()


def free_port():
    """The kernel may offer a port again, until whoever was given it has begun to listen."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as server:
            if (port := server.getsockname()[1]) not in _GIVEN_PORTS:
                _GIVEN_PORTS.add(port)
                return port


def fetch(url, body=None, headers=()):
    """The status and the text, whatever the status."""
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(
        url, data, {"Content-Type": "application/json", **dict(headers)}
    )
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


class Client:
    def __init__(self, url):
        self.url = url

    def api(self, path, body=None):
        code, text = fetch(f"{self.url}/api/{path}", body)
        assert code == 200, text
        return json.loads(text)

    def routers(self):
        return {router["router"]: router for router in self.api("status")["routers"]}

    def events(self, query=""):
        return self.api(f"events?limit=100000&{query}")["events"]


class RunningController(Client):
    def __init__(self, folder, *options):
        self.folder, self.port, self.broker_port = folder, free_port(), free_port()
        super().__init__(f"http://127.0.0.1:{self.port}")
        broker = [] if "--broker" in options else ["--broker-listen", str(self.broker_port)]
        places = ["--data", str(folder), "--listen", str(self.port), *broker]
        self.command = [*MESHTUNE, "controller", *places, *map(str, options)]

    def __enter__(self):
        self.process = subprocess.Popen(self.command, stderr=subprocess.PIPE, text=True)
        first = self.process.stderr.readline()
        assert first.startswith("The page is at"), first + self.process.stderr.read()
        return self

    def __exit__(self, *_):
        self.process.terminate()
        _, complaints = self.process.communicate(timeout=20)
        assert self.process.returncode == 0 and "Traceback" not in complaints, complaints

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stderr.close()

    def way_in(self, **changes):
        password = self.folder / "router.password"
        fields = {"host": "127.0.0.1", "port": self.broker_port, "password_file": password}
        return ControllerConfig(**fields | changes)


class Reporter:
    def __init__(self, config, name, interval_s=0.5, **changes):
        self.journal, self.statuses = Journal(), 0
        self.fields = status_fields(name, boot=secrets.token_hex(8), **changes)
        self.answer = {"error": "it is only a test"}
        source = Source(
            name, self.fields["boot"], self.journal, self._status, lambda _: self.answer
        )
        connect = partial(client_of, config, MAX_UNREAD)
        self.feed = Feed(source, connect, topic(name, "ask"), interval_s, 0.0)

    def _status(self):
        self.statuses += 1
        return self.fields | {"journal": (self.journal.oldest, self.journal.newest)}

    def log(self, event, level="info", **fields):
        self.journal.tap(None, level, {"level": level, "event": event, **fields})


class Routers:
    """Runs reporters in a thread, so that tests can block."""

    def __enter__(self):
        self._loop, self._tasks = asyncio.new_event_loop(), {}
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        return self

    def __exit__(self, *_):
        for reporter in list(self._tasks):
            self.stop(reporter)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def call(self, function, *args, **kwargs):
        async def work():
            result = function(*args, **kwargs)
            return await result if asyncio.iscoroutine(result) else result

        return asyncio.run_coroutine_threadsafe(work(), self._loop).result()

    def start(self, *args, **changes):
        reporter = Reporter(*args, **changes)
        self._tasks[reporter] = self.call(asyncio.create_task, reporter.feed.run())
        return reporter

    def stop(self, reporter):
        task = self._tasks.pop(reporter)
        self.call(task.cancel)
        self.call(asyncio.wait, [task])


def until(condition, seconds=20):
    return wait_for(condition, seconds)
