"""Files as release 0.1.0 wrote or took them open whole. `as_read.json` is what it read."""

import contextlib
import gzip
import json
from pathlib import Path

import pytest

from meshtune_agent.config.file import read_config
from meshtune_agent.daemon.state_file import load_state, save_state
from meshtune_controller.monitor.assessment import assess
from meshtune_controller.monitor.log_filter import LogFilter
from meshtune_controller.monitor.past import picture_at
from meshtune_controller.monitor.picture import Picture
from meshtune_controller.monitor.store import MESH, Store
from meshtune_controller.snapshot import read_snapshot, snapshot_json

HERE = Path(__file__).parent
AS_READ = json.loads((HERE / "as_read.json").read_text())


def cut_to(today, released):
    """Without the keys that have been added since."""
    if isinstance(released, dict):
        return {key: cut_to(today[key], value) for key, value in released.items()}
    if isinstance(released, list):
        return [cut_to(*pair) for pair in zip(today, released, strict=True)]
    return today


@pytest.mark.parametrize("name", ["agent.toml", "agent.uci"])
def test_a_config(name):
    config = read_config(HERE / name).model_dump(mode="json")
    assert cut_to(config, AS_READ[name]) == AS_READ[name]


def test_the_state_is_read_and_written_alike(tmp_path):
    state = load_state(HERE)
    assert (state.proven_mode, state.announcement.primary) == ("radios", 149)
    assert state.overrides.mode_or("radios") == "full" and len(state.overrides.restrictions()) == 3
    save_state(tmp_path, state)
    assert (tmp_path / "state.json").read_text() == (HERE / "state.json").read_text()


def test_a_snapshot():
    written = json.loads((HERE / "snapshot.json").read_text())
    read = json.loads(snapshot_json(read_snapshot(HERE / "snapshot.json")))
    assert cut_to(read, written) == written


def test_a_history_is_read_and_goes_on(tmp_path):
    (path := tmp_path / "history.db").write_bytes(
        gzip.decompress((HERE / "history.db.gz").read_bytes())
    )
    with contextlib.closing(Store(path, 86_400)) as store:
        ((at, hub, _),) = store.last_statuses()
        read = {
            "statuses": [[at, hub.model_dump(mode="json")]],
            "events": store.events(LogFilter(), 99),
            "samples": [sample._asdict() for sample in store.samples("hub", 0)],
        }
        assert cut_to(read, AS_READ["history.db.gz"]) == AS_READ["history.db.gz"]
        assert [sample.uplink_mbps for sample in store.samples(MESH, 0)] == [5.0]
        store.write([Picture().learn(hub, at + 10)])
        for now in (at + 10, at + 86_000):
            store.prune(now, now - at)
            report = assess([hub], [("hub", store.samples("hub", 0))], [])
            assert (report["observing"]["seconds"], report["observing"]["mean_mbps"]) == (140, 5)
            past = picture_at(store, at - 30, {"hub": hub})
            (then,) = past.live(at - 30)
            assert [radio.channel for radio in then.radios] == [36, 40]
            assert past.uplink_mbps(at - 30) == 5 and then.links == []


def test_a_history_of_version_2_opens_whole(tmp_path):
    """It was kept with a long retention, and has a router that ran the release before."""
    as_read = json.loads((HERE / "history-2.json").read_text())
    path = tmp_path / "history.db"
    path.write_bytes(gzip.decompress((HERE / "history-2.db.gz").read_bytes()))
    with contextlib.closing(Store(path)) as store:
        assert len(list(store.last_statuses())) == 4
        store.prune(1_800_000_000.0, 60)
        read = {
            "events": store.events(LogFilter(), 99),
            "samples": {"barn": [sample._asdict() for sample in store.samples("barn", 0)]},
            "past": [[at, as_shown(picture_at(store, at, {}))] for at, _ in as_read["past"]],
        }
    assert cut_to(read, as_read) == as_read


def as_shown(picture):
    return {
        name: {"health": e.health.document(), "channels": [r.channel for r in e.status.radios]}
        for name, e in picture.entries.items()
    }
