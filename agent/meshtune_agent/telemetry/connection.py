"""Clients of the two brokers that telemetry goes to: the router's own, and the controller's."""

import contextlib
import socket
import ssl
from functools import partial
from pathlib import Path

from meshtune_agent.config.schema import ControllerConfig
from meshtune_agent.errors import InputError
from meshtune_agent.textfile import read_text
from meshtune_agent.transport.datagrams import TRAFFIC_CLASS
from meshtune_agent.transport.mqtt_client import Client

TIMEOUT_S = 8.0
_CONNECT_S = 5.0
_MAX_SECRET_BYTES = 4096
# A class of no qdisc. The shaper leaves alone whatever has a class already.
_UNSHAPED = 0x6D75_0006


def read_secret(path: Path) -> str:
    secret = read_text(path, _MAX_SECRET_BYTES).strip()
    if not secret or not secret.isprintable():
        raise InputError(f"{path}: it must hold one line of text")
    return secret


def tls_context(config: ControllerConfig) -> ssl.SSLContext | None:
    if not config.tls and not config.ca_file:
        return None
    return trusting(config.ca_file)


def trusting(ca_file: Path | None) -> ssl.SSLContext:
    """A file with no authority in it pins one server, which may then have any name or address."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{ca_file}: cannot load certificates: {error}") from None
    context.check_hostname = ca_file is None or context.cert_store_stats()["x509_ca"] > 0
    return context


def client_of(config: ControllerConfig, max_unread: int) -> Client:
    """The files are read at each connection, so a new password needs no restart."""
    password = read_secret(config.password_file) if config.password_file else None
    tls = tls_context(config)
    port = config.port or (8883 if tls else 1883)
    client = Client(
        config.host,
        port,
        username=config.username if password else None,
        password=password,
        tls_context=tls,
        timeout=TIMEOUT_S,
        max_queued_incoming_messages=max_unread,
    )
    client.connect_by(partial(_dial_as_network_control, config.host, port))
    return client


def _dial_as_network_control(host: str, port: int) -> socket.socket:
    """Telemetry must not lose to the congestion that it reports. A far end may mirror the SYN."""
    failure = OSError(f"{host} has no address")
    for family, kind, _, _, place in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM):
        try:
            with contextlib.ExitStack() as unless_connected:
                connection = unless_connected.enter_context(socket.socket(family, kind))
                _mark(connection)
                connection.settimeout(_CONNECT_S)
                connection.connect(place)
                unless_connected.pop_all()
                return connection
        except OSError as error:
            failure = error
    raise failure


def _mark(connection: socket.socket) -> None:
    """A laptop may refuse any of these, and needs none."""
    with contextlib.suppress(OSError, AttributeError):
        if connection.family == socket.AF_INET6:
            connection.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, TRAFFIC_CLASS)
        else:
            connection.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, TRAFFIC_CLASS)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, _UNSHAPED)
