"""A full disk, a damaged history and absurd figures each get a plain answer."""

import json
import shlex
import sqlite3
import subprocess
import sys
import time

import pytest

from meshtune_agent.errors import HostError, InputError
from meshtune_agent.telemetry.topics import compact
from meshtune_controller.monitor.assessment import assess
from meshtune_controller.monitor.log_filter import LogFilter
from meshtune_controller.monitor.store import Note, Store
from tests.controller.monitor.rig import RunningController, fetch, moment, status, uplink
from tests.emulation.inside import MESHTUNE

PAGE_BYTES = 4096


def history(path, **changes):
    store, now = Store(path, 86_400), time.time()
    hub = status("hub", mode="observe", **changes)
    store.write(
        [moment(now - 60 * age, "hub", mode="observe", **changes) for age in range(9, 0, -1)]
    )
    store.write([Note(now, "hub", "info", "something", {})])
    return store, hub


def ruin(path, table):
    db = sqlite3.connect(path)
    query = "SELECT rootpage FROM sqlite_schema WHERE tbl_name = ? AND rootpage"
    pages = [page for (page,) in db.execute(query, (table,))]
    db.close()
    with path.open("r+b") as file:
        for page in pages:
            file.seek((page - 1) * PAGE_BYTES)
            file.write(b"\xa5" * PAGE_BYTES)


def test_a_controller_with_damaged_history_says_so_and_still_shows_the_mesh(tmp_path):
    history(tmp_path / "history.db")[0].close()
    for table in ("events", "samples"):
        ruin(tmp_path / "history.db", table)
    with RunningController(tmp_path) as controller:
        for path in ("events", "report", "router?name=hub&span_s=600", "status?at=1e9"):
            code, text = fetch(f"{controller.url}/api/{path}")
            assert code == 503 and "history.db" in text and "damaged" in text
        assert list(controller.routers()) == ["hub"]


def test_damage_is_named_wherever_it_is_met(tmp_path):
    store, _ = history(path := tmp_path / "history.db")
    store.close()
    with sqlite3.connect(path) as db:
        db.execute("UPDATE events SET fields = '{\"cut'")
    db.close()
    ruin(path, "routers")
    store = Store(path, 86_400)
    for read in (lambda: list(store.last_statuses()), lambda: store.events(LogFilter(), 9)):
        with pytest.raises(InputError, match="damaged, so move it away"):
            read()
    store.close()


def test_a_history_that_cannot_be_opened_is_not_called_damaged(tmp_path):
    with pytest.raises(HostError, match="full or read-only"):
        Store(tmp_path / "gone" / "history.db", 86_400)


@pytest.mark.parametrize("room", ["4k", "32k"])
def test_a_full_disk_at_the_start_is_one_line(tmp_path, room):
    """With a little room the passwords fit, and the history does not."""
    places = ["--data", str(tmp_path), "--listen", "0", "--broker-listen", "1883"]
    script = f"""ip link set lo up; mount -t tmpfs -o size={room} full {tmp_path}
        exec {shlex.join([*MESHTUNE, "controller", *places])}"""
    command = ["unshare", "-Urnm", "sh", "-ec", script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and ("No space left" in line or "disk full" in line)


def test_a_log_on_a_full_disk_costs_only_its_lines():
    program = """import os, structlog; from meshtune_agent import logs
from meshtune_agent.config.schema import LogConfig
logs.configure(LogConfig()); structlog.get_logger().info("lost"); os._exit(7)"""
    with open("/dev/full", "w") as full:  # noqa: PTH123
        assert subprocess.run([sys.executable, "-c", program], stdout=full).returncode == 7


def test_a_tiny_capacity_leaves_the_report_valid_json(tmp_path):
    store, hub = history(tmp_path / "history.db", gateway=uplink(capacity_mbps=5e-324))
    report = assess([hub], [("hub", store.samples("hub", 0))], [])
    store.close()
    assert json.loads(json.dumps(report, allow_nan=False))["uplink_is_bottleneck"]
    assert compact({"a": [float("inf"), float("nan"), 1.5]}) == '{"a":[null,null,1.5]}'
