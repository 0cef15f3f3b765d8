"""The agent's configuration. Every key is described in docs/configuration.md."""

import re
from base64 import b64decode
from contextlib import suppress
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from meshtune_agent.core.events import Level
from meshtune_agent.core.settings import QUIET_HOURS, AnchorMoves, Mode, span_s
from meshtune_agent.core.wire.fields import Name, client_prefix
from meshtune_agent.core.wire.messages import MAX_PREFIXES
from meshtune_agent.radio.config import InterfaceName, RadioConfig

MAX_CABLES = 200
MAX_FOLLOWERS = 128

_Port = Annotated[int, Field(ge=1, le=65534)]
_Mbps = Annotated[float, Field(gt=0, le=1e6)]
QuietHours = Annotated[str, AfterValidator(lambda hours: span_s(hours) and hours)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class PlanConfig(Table):
    # Local time in which an idle mesh may make moves that people would notice.
    quiet_hours: QuietHours = QUIET_HOURS
    # Plans wait for the operator. Flight from radar does not.
    approve: bool = False


class CableConfig(Table):
    interface: InterfaceName
    mbps: _Mbps = 1000.0


class GatewayConfig(Table):
    # In each direction, unless the one toward the internet is given too. None, or `auto`: learnt.
    uplink_mbps: Annotated[_Mbps | None, BeforeValidator(lambda v: None if v == "auto" else v)] = (
        None
    )
    uplink_up_mbps: _Mbps | None = None
    # None: a group of its own, as a gateway that does its own NAT needs.
    group: Name | None = None
    # None: wherever the default route leaves the mesh.
    interface: InterfaceName | None = None
    # The uplink works while any of these answers a ping. Empty: judged by its traffic.
    probe: Annotated[tuple[IPv4Address, ...], Field(max_length=4)] = ()


class TlsConfig(Table):
    ca_file: Path
    cert_file: Path
    key_file: Path


class BrokerConfig(Table):
    # For neighbours. The agent reads its own broker on loopback, at the next port up.
    port: _Port = 1884
    # Use a broker that is already listening on `port`, and start none.
    external: bool = False
    program: str = "mosquitto"
    # Who Mosquitto runs as. None: its own default.
    user: Annotated[str, Field(pattern=r"^[a-z_][a-z0-9_-]{0,31}$")] | None = None
    tls: TlsConfig | None = None


class RoutingConfig(Table):
    # Downloads go in this table, and the default route in the next.
    table: Annotated[int, Field(ge=1, le=251)] = 201
    protocol: Annotated[int, Field(ge=5, le=255)] = 201
    # Of the first of four rules. None: just before the main table, after the operator's own.
    priority: Annotated[int, Field(ge=1, le=32762)] | None = None
    # The bit of the packet mark that carries the lease.
    mark_bit: Annotated[int, Field(ge=0, le=31)] = 27
    # The kernel's fib_multipath_hash_fields: addresses, protocol and ports.
    hash_fields: Annotated[int, Field(ge=1, le=0xFFF)] = 0x37


class AnchorConfig(Table):
    moves: AnchorMoves = "on_command"
    # Where the whole mesh goes on radar. Give every router the same one.
    fallback: Annotated[int, Field(ge=1, le=233)] | None = None


class ControllerConfig(Table):
    """The broker that telemetry goes to: the controller's own, or any other."""

    host: Annotated[str, Field(pattern=r"^[A-Za-z0-9._:%-]{1,253}$")]
    # None: 1883, or 8883 with TLS.
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    username: Name = "router"
    # None: connect with no user name.
    password_file: Path | None = None
    # Trusts the system's authorities. `ca_file` turns it on too, and trusts only those.
    tls: bool = False
    ca_file: Path | None = None
    # Between statuses. Events are sent at once.
    interval_s: Annotated[float, Field(ge=1, le=600)] = 10.0


def _host_key(blob: str) -> str:
    key_type(blob)
    return blob


def key_type(blob: str) -> str:
    """An SSH public key begins with the name of its type (RFC 4253, 6.6)."""
    with suppress(ValueError):
        key = b64decode(blob, validate=True)
        name = key[4 : 4 + int.from_bytes(key[:4])].decode()
        if re.fullmatch(r"(ssh|ecdsa)-[a-z0-9-]{1,32}", name):
            return name
    raise ValueError("give only the word of the key that begins with AAAA")


class FollowerConfig(Table):
    name: Name
    host: Annotated[str, Field(pattern=r"^[A-Za-z0-9:][A-Za-z0-9._:%-]{0,252}$")]
    port: Annotated[int, Field(ge=1, le=65535)] = 22
    user: Annotated[str, Field(pattern=r"^[a-z_][a-z0-9_-]{0,31}$")] = "root"
    # It is believed only if it has one of these.
    host_keys: Annotated[
        tuple[Annotated[str, Field(max_length=2048), AfterValidator(_host_key)], ...],
        Field(min_length=1, max_length=4),
    ]
    # For its radios that have no access point. None: as configured.
    max_power_dbm: Annotated[int, Field(ge=0, le=40)] | None = None


class SshConfig(Table):
    # One in OpenSSH's format is used by `ssh`, and one in dropbear's by `dbclient`.
    key_file: Path = Path("/etc/meshtune/follower.key")


class LogConfig(Table):
    # `auto` is `text` on a terminal, and `json` elsewhere.
    format: Literal["auto", "text", "json", "syslog"] = "auto"
    level: Level = "info"


class Config(Table):
    version: Literal[1] = 1
    # None: the host name, and the end of the anchor's MAC address.
    name: Name | None = None
    mode: Mode = "observe"
    policy: str = "auto"
    key_file: Path = Path("/etc/meshtune/mesh.key")
    prefixes: Annotated[
        tuple[Annotated[str, AfterValidator(client_prefix)], ...], Field(max_length=MAX_PREFIXES)
    ] = ()
    discovery_port: _Port = 6698
    # In RAM, and in flash. The second is written only on a new mode, anchor or command.
    run_dir: Path = Path("/var/run/meshtune")
    state_dir: Path = Path("/etc/meshtune")
    radios: RadioConfig = RadioConfig()
    anchor: AnchorConfig = AnchorConfig()
    plan: PlanConfig = PlanConfig()
    cables: Annotated[tuple[CableConfig, ...], Field(max_length=MAX_CABLES)] = ()
    followers: Annotated[tuple[FollowerConfig, ...], Field(max_length=MAX_FOLLOWERS)] = ()
    ssh: SshConfig = SshConfig()
    gateway: GatewayConfig | None = None
    broker: BrokerConfig = BrokerConfig()
    routing: RoutingConfig = RoutingConfig()
    log: LogConfig = LogConfig()
    # None: no telemetry leaves the router.
    controller: ControllerConfig | None = None

    @model_validator(mode="after")
    def _interfaces_are_listed_once(self) -> Self:
        names = [*self.radios.interfaces, *(cable.interface for cable in self.cables)]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"cables: the interface {name} is listed twice")
        return self

    @model_validator(mode="after")
    def _followers_have_names_of_their_own(self) -> Self:
        names = [self.name, *(follower.name for follower in self.followers)]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"followers: the name {name!r} is used twice")
        return self

    @model_validator(mode="after")
    def _emulated_radios_have_a_medium(self) -> Self:
        if self.radios.driver == "emulated" and not (self.name and self.radios.medium_socket):
            raise ValueError("the emulated driver needs name and radios.medium_socket")
        return self
