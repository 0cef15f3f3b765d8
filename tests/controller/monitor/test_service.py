"""A real controller and Mosquitto, fed by the agent's real feed."""

import subprocess
from functools import partial

import pytest
import structlog.testing

from meshtune_agent.programs import find_program
from meshtune_agent.telemetry.connection import client_of
from meshtune_agent.telemetry.topics import encode, topic
from meshtune_controller.monitor.certificate import own_certificate
from meshtune_emulation.cli import main
from tests.controller.monitor.rig import (
    MESHTUNE,
    Routers,
    RunningController,
    fetch,
    free_port,
    status_fields,
    until,
)

pytestmark = pytest.mark.live


@pytest.fixture
def routers():
    with Routers() as routers:
        yield routers


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    with RunningController(tmp_path_factory.mktemp("data")) as controller:
        until(lambda: controller.api("overview")["connected"])
        yield controller


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    words = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    files = "-addext subjectAltName=IP:127.0.0.1 -out cert.pem -keyout key.pem"
    subprocess.run(f"openssl {words} {files}".split(), cwd=folder, check=True, capture_output=True)
    return folder / "cert.pem", folder / "key.pem"


def numbers(controller):
    return [event["n"] for event in controller.events("event=counted")]


def test_kill_9_loses_no_event_stored_before_it_or_published_after(tmp_path, routers):
    with RunningController(tmp_path) as controller:
        early, mill = (routers.start(controller.way_in(), name) for name in ("early", "mill"))
        routers.call(early.log, "counted", n=0)
        until(lambda: numbers(controller) == [0] and len(controller.routers()) == 2)
        # Only the store has this one now.
        routers.stop(early)
        for n in range(1, 200):
            routers.call(mill.log, "counted", n=n)
        controller.kill()
        # The broker outlives the controller, and takes these for nobody.
        for n in range(200, 400):
            routers.call(mill.log, "counted", n=n)
        sent = mill.statuses
        until(lambda: mill.statuses > sent + 1)
        controller.__enter__()
        until(lambda: len(numbers(controller)) >= 400)
        assert sorted(numbers(controller)) == list(range(400))
        assert set(controller.routers()) == {"early", "mill"}


def test_another_broker_is_reached_by_tls_and_password_and_may_start_late(
    tmp_path, routers, certificate
):
    (tmp_path / "password").write_text("open sesame\r\n")
    logins, port = tmp_path / "logins", free_port()
    logins.touch()
    for user in ("router", "ops"):
        subprocess.run(["mosquitto_passwd", "-b", logins, user, "open sesame"], check=True)
    (tmp_path / "conf").write_text(
        f"user root\npassword_file {logins}\nlistener {port} 127.0.0.1\n"
        f"certfile {certificate[0]}\nkeyfile {certificate[1]}\n"
    )
    options = ("--password-file", tmp_path / "password", "--ca-file", certificate[0])
    url = f"mqtts://ops@127.0.0.1:{port}"
    with RunningController(tmp_path / "data", "--broker", url, *options) as controller:
        way_in = controller.way_in(port=port, password_file=options[1], ca_file=certificate[0])
        mill = routers.start(way_in, "mill")
        routers.start(way_in.model_copy(update={"ca_file": None, "tls": True}), "distrustful")
        routers.call(mill.log, "counted", n=1)
        with subprocess.Popen([find_program("mosquitto"), "-c", tmp_path / "conf"]) as broker:
            try:
                until(lambda: numbers(controller) == [1] and controller.routers())
                assert set(controller.routers()) == {"mill"}
            finally:
                broker.terminate()


def test_its_own_broker_and_page_speak_tls(tmp_path, routers, certificate, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate[0]))
    with RunningController(tmp_path, "--tls", *certificate) as controller:
        controller.url = controller.url.replace("http", "https")
        routers.start(controller.way_in(ca_file=certificate[0]), "mill")
        until(lambda: "mill" in controller.routers())


def test_its_own_certificate_is_pinned_at_any_address_and_no_other_will_do(
    tmp_path, routers, monkeypatch, capsys
):
    own, other = own_certificate(tmp_path), own_certificate(tmp_path / "other")
    assert own[1].stat().st_mode & 0o077 == 0
    # The certificate does not name this address.
    host = "127.0.0.9"
    places = ("--broker-listen", f"{host}:{free_port()}", "--listen", f"{host}:{free_port()}")
    with RunningController(tmp_path, "--tls", *own, *places) as controller:
        way_in = partial(controller.way_in, host=host, port=int(places[1].split(":")[1]))
        with structlog.testing.capture_logs() as logged:
            routers.start(way_in(ca_file=other[0]), "misled")
            until(lambda: any("verify failed" in each.get("cause", "") for each in logged))
        routers.start(way_in(ca_file=own[0]), "mill")
        words = ["status", "--controller", f"https://{places[3]}"]
        monkeypatch.setenv("MESHTUNE_CA_FILE", str(other[0]))
        assert main(words) == 1 and "is not trusted" in capsys.readouterr().err
        monkeypatch.setenv("MESHTUNE_CA_FILE", str(own[0]))
        until(lambda: main(words) == 0 and "1 of 1 routers" in capsys.readouterr().out)


def test_a_router_with_the_wrong_password_says_so(controller, routers, tmp_path):
    (tmp_path / "wrong").write_text("guess")
    with structlog.testing.capture_logs() as logged:
        routers.start(controller.way_in(password_file=tmp_path / "wrong"), "stranger")
        until(lambda: logged)
    assert logged[0]["event"] == "controller unreachable" and "authorized" in logged[0]["cause"]
    assert "stranger" not in controller.routers()


def test_faulty_messages_are_counted_and_routers_cannot_read_each_other(controller, routers):
    faulty = [
        b"\xff",
        b"[" * 100_000,
        encode(status_fields("other")),
        encode(status_fields("liar", demand_mbps=float("nan"))),
    ]

    async def publish():
        async with client_of(controller.way_in(), 10) as client:
            await client.subscribe("meshtune/1/+/status")
            for payload in [*faulty, encode(status_fields("liar"))]:
                await client.publish(topic("liar", "status"), payload, qos=1)
            await client.subscribe("meshtune/1/+/events")
            return len(client.messages)

    assert routers.call(publish) == 0
    until(lambda: "liar" in controller.routers())
    assert "other" not in controller.routers()
    assert 'meshtune_messages_total{kind="refused"} 4.0\n' in fetch(f"{controller.url}/metrics")[1]


def test_a_silent_router_goes_stale_and_only_then_can_be_forgotten(controller, routers):
    gone = routers.start(controller.way_in(), "gone", 0.1)
    until(lambda: "gone" in controller.routers())
    assert fetch(f"{controller.url}/api/forget", {"router": "gone"})[0] == 400
    routers.stop(gone)
    until(lambda: controller.events("router=gone&event=router+silent"))
    assert controller.routers()["gone"]["stale"]
    controller.api("forget", {"router": "gone"})
    assert "gone" not in controller.routers()


@pytest.mark.parametrize("clash", ["folder", "broker"])
def test_a_second_controller_is_refused_and_the_first_goes_on(controller, tmp_path, clash):
    folder = controller.folder if clash == "folder" else tmp_path
    words = ["--data", str(folder), "--listen", "0", "--broker-listen", str(controller.broker_port)]
    done = subprocess.run([*MESHTUNE, "controller", *words], capture_output=True, text=True)
    cause = "another controller" if clash == "folder" else "try --broker-listen"
    assert done.returncode == 1 and cause in done.stderr and "Traceback" not in done.stderr
    assert controller.api("overview")["connected"]


def test_an_agent_of_another_version_is_named_and_is_not_called_down(controller, routers, capsys):
    inn = routers.start(controller.way_in(), "inn", 0.1, agent_version="9.9")
    routers.start(controller.way_in(), "forge", other_versions=["fe80::7"])
    until(lambda: {"inn", "forge"} <= controller.routers().keys())
    del inn.fields["links"]
    until(lambda: "inn" not in controller.routers())
    assert main(["status", "--controller", controller.url]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "inn runs version 9.9, whose reports this controller cannot read." in said
    assert "The agent at fe80::7, beside forge, is of another version" in said
    inn.fields["links"] = []
    until(lambda: len(controller.api("status")["other_versions"]) == 1)
