"""Clients of the two brokers that telemetry goes to: the router's own, and the controller's."""

import ssl
from pathlib import Path

from meshtune_agent.config.schema import ControllerConfig
from meshtune_agent.errors import InputError
from meshtune_agent.textfile import read_text
from meshtune_agent.transport.mqtt_client import Client

TIMEOUT_S = 8.0
_MAX_SECRET_BYTES = 4096


def read_secret(path: Path) -> str:
    secret = read_text(path, _MAX_SECRET_BYTES).strip()
    if not secret or not secret.isprintable():
        raise InputError(f"{path}: it must hold one line of text")
    return secret


def tls_context(config: ControllerConfig) -> ssl.SSLContext | None:
    if not config.tls and not config.ca_file:
        return None
    try:
        return ssl.create_default_context(cafile=config.ca_file)
    except OSError as error:
        raise InputError(f"{config.ca_file}: cannot load certificates: {error}") from None


def client_of(config: ControllerConfig, max_unread: int) -> Client:
    """The files are read at each connection, so a new password needs no restart."""
    password = read_secret(config.password_file) if config.password_file else None
    tls = tls_context(config)
    return Client(
        config.host,
        config.port or (8883 if tls else 1883),
        username=config.username if password else None,
        password=password,
        tls_context=tls,
        timeout=TIMEOUT_S,
        max_queued_incoming_messages=max_unread,
    )
