"""`meshtune-agent check`: all that can be told of a configuration without its router."""

from collections.abc import Iterator
from pathlib import Path

from meshtune_agent.config.file import read_config
from meshtune_agent.config.keys import read_keys
from meshtune_agent.config.schema import Config
from meshtune_agent.daemon.state_file import WITHOUT_STATE, load_state
from meshtune_agent.errors import HostError, InputError
from meshtune_agent.follower.ssh import client_for
from meshtune_agent.policies.catalogue import load_policy
from meshtune_agent.programs import find_program
from meshtune_agent.telemetry import connection
from meshtune_agent.transport import mqtt


def check(path: Path) -> list[str]:
    """The lines of the verdict. Raises InputError for what would keep the agent from working."""
    config = read_config(path)
    keys = read_keys(config.key_file)
    try:
        _check_the_rest(config)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    role = "a gateway" if config.gateway else "not a gateway"
    return [
        f"{path} is valid: mode {config.mode}, policy {config.policy}, {role}",
        f"{config.key_file} holds {len(keys)} {'key' if len(keys) == 1 else 'keys'}",
        *(f"note: {note}" for note in _notes(config)),
    ]


def _check_the_rest(config: Config) -> None:
    load_policy(config.policy)
    if config.radios.driver == "none" and not (config.cables or config.followers):
        raise InputError("radios.driver is none and there are no cables, so it has no links")
    if config.followers:
        client_for(config.ssh.key_file)
    if config.broker.tls:
        mqtt.tls_context(config.broker.tls)


def _notes(config: Config) -> Iterator[str]:
    if config.mode == "full" and not config.prefixes:
        yield "with no prefixes, this router's own traffic is neither counted nor routed back"
    try:
        load_state(config.state_dir)
    except InputError as error:
        yield f"{error}; {WITHOUT_STATE}"
    try:
        if not config.broker.external:
            find_program(config.broker.program)
    except HostError as error:
        yield f"on this machine, {error}"
    try:
        if far := config.controller:
            connection.tls_context(far)
            if far.password_file:
                connection.read_secret(far.password_file)
    except InputError as error:
        yield f"no telemetry will be sent: {error}"
