"""Gives an agent in the VM a signed command, without the controller's slow imports."""

from pathlib import Path

from meshtune_agent.config.file import read_config
from meshtune_agent.config.keys import read_keys
from meshtune_agent.control.commands import sign
from meshtune_agent.control.console import ask_agent
from meshtune_agent.core.commands import Command
from meshtune_agent.transport.broker import local_port
from meshtune_emulation.vm import guest


def is_obeyed(router_pid: int, config_file: str, command: Command) -> bool:
    """Call it in the guest."""

    def run() -> int:
        config = read_config(Path(config_file))
        broker = "127.0.0.1", local_port(config.broker)
        status = ask_agent(*broker, {"ask": "status"})["status"]
        request = sign(command, status, read_keys(config.key_file)[0], "the lab")
        return int(ask_agent(*broker, request)["refusal"] is not None)

    return guest.exit_status(guest.fork(router_pid, run)) == 0
