"""The controller's own Mosquitto. Routers may report and be asked, and may not read each other."""

import base64
import hashlib
import os
import pwd
import secrets
import socket
import ssl
from pathlib import Path

from meshtune_agent.config.schema import ControllerConfig
from meshtune_agent.errors import InputError
from meshtune_agent.telemetry.topics import MAX_PAYLOAD_BYTES, every
from meshtune_agent.textfile import write_own_file
from meshtune_agent.transport.broker import Broker
from meshtune_controller.monitor.access import Address, listen, secret_in

ROUTER_PASSWORD = "router.password"
_ACCESS = f"""user router
topic write {every("status")}
topic write {every("events")}
topic write {every("answer")}
topic read {every("ask")}

user controller
topic readwrite meshtune/#
"""
# The passwords are random and long, and a whole mesh logs in at once. This is Mosquitto's default.
_HASH_ROUNDS = 101


def own_broker(
    folder: Path, address: Address, tls: tuple[Path, Path] | None
) -> tuple[Broker, ControllerConfig]:
    """The broker, not yet started, and the controller's way in. `tls` is a certificate and key."""
    passwords = {"router": folder / ROUTER_PASSWORD, "controller": folder / "controller.password"}
    logins = [f"{user}:{_hashed(secret_in(path))}\n" for user, path in passwords.items()]
    write_own_file(folder / "mosquitto.passwd", "".join(logins))
    write_own_file(folder / "mosquitto.acl", _ACCESS)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        local_port = probe.getsockname()[1]
    lines = [
        # Started by root, Mosquitto would become a user who cannot read this folder.
        *([f"user {pwd.getpwuid(0).pw_name}"] if os.geteuid() == 0 else []),
        "persistence false",
        "retain_available false",
        "log_dest stderr",
        "log_type error",
        "sys_interval 0",
        "set_tcp_nodelay true",
        f"max_packet_size {MAX_PAYLOAD_BYTES + 2048}",
        "max_queued_messages 0",
        f"max_queued_bytes {128 * 2**20}",
        "allow_anonymous false",
        f"password_file {folder / 'mosquitto.passwd'}",
        f"acl_file {folder / 'mosquitto.acl'}",
        f"listener {local_port} 127.0.0.1",
        f"listener {address.port} {address.host}",
        *([f"certfile {tls[0].resolve()}", f"keyfile {tls[1].resolve()}"] if tls else []),
    ]
    broker = Broker("mosquitto", "\n".join(lines) + "\n", folder)
    way_in = ControllerConfig(
        host="127.0.0.1",
        port=local_port,
        username="controller",
        password_file=passwords["controller"],
    )
    # A busy port gets a clear refusal now, rather than a broker that dies over and over.
    listen(address, "--broker-listen", patience_s=2.0 if broker.end_orphan() else 0.0).close()
    return broker, way_in


def server_tls(certificate: Path, key: Path) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(f"{certificate}, {key}: not a certificate and its key: {error}") from None
    return context


def _hashed(password: str) -> str:
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ROUNDS)
    return (
        f"$7${_HASH_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"
    )
