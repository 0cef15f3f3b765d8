"""Holds an SSH session with each follower, and begins another whenever one ends."""

import asyncio
import contextlib
import time
from asyncio.subprocess import Process
from collections.abc import Callable

from meshtune_agent.config.schema import Config, FollowerConfig
from meshtune_agent.core.events import FollowerEvent, FollowerLost, Instruct
from meshtune_agent.core.followers import ANSWER_S
from meshtune_agent.errors import InputError, printable
from meshtune_agent.follower import protocol, ssh
from meshtune_agent.follower.protocol import Reply
from meshtune_agent.follower.radios import FollowerRadios

# For the key exchange on a slow processor, and the description of its radios.
_HELLO_S = 12.0
# It is tried again quickly at first, as after a move, and then ever more slowly.
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _PAUSE_SHARE = 1.0, 15.0, 0.05
_MAX_COMPLAINT_BYTES = 4096


class Sessions:
    def __init__(self, config: Config, report: Callable[[FollowerEvent], None]) -> None:
        self._sessions = {each.name: _Session(each, config, report) for each in config.followers}

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for session in self._sessions.values():
                group.create_task(session.run())

    def submit(self, action: Instruct) -> None:
        self._sessions[action.follower].requests.put_nowait(protocol.request(action.orders))


class _Session:
    def __init__(
        self, follower: FollowerConfig, config: Config, report: Callable[[FollowerEvent], None]
    ) -> None:
        self.requests: asyncio.Queue[str] = asyncio.Queue()
        self._follower, self._key_file, self._report = follower, config.ssh.key_file, report
        self._home = config.run_dir / "followers" / str(config.followers.index(follower))
        rules = config.radios.model_copy(update={"max_power_dbm": follower.max_power_dbm})
        self._radios = FollowerRadios(follower.name, rules)
        self._answered_at = time.monotonic()

    async def run(self) -> None:
        while True:
            self._report(FollowerLost(self._follower.name, printable(await self._hold())))
            silent_s = time.monotonic() - self._answered_at
            await asyncio.sleep(min(_FIRST_PAUSE_S + _PAUSE_SHARE * silent_s, _LONGEST_PAUSE_S))

    async def _hold(self) -> str:
        """One session. Returns why it ended."""
        try:
            client = await ssh.connect(self._follower, self._key_file, self._home)
        except (InputError, OSError) as error:
            return str(error)
        try:
            await self._converse(client)
        except TimeoutError:
            cause = "no answer"
        except (OSError, asyncio.IncompleteReadError):
            cause = "the connection was closed"
            # To signal a client that is ending anyway would take its exit status from asyncio.
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(client.wait(), _FIRST_PAUSE_S)
        except asyncio.LimitOverrunError:
            cause = f"its reply is over {protocol.MAX_REPLY_BYTES // 1024} KiB"
        except ValueError as error:
            cause = f"its reply cannot be read: {error}"
        finally:
            with contextlib.suppress(ProcessLookupError):
                client.kill()
            _, complaint = await client.communicate()
            # A request that it never read would otherwise be logged as an unhandled error.
            with contextlib.suppress(OSError):
                assert client.stdin
                client.stdin.close()
                await client.stdin.wait_closed()
        return ssh.explain(complaint[-_MAX_COMPLAINT_BYTES:].decode(errors="replace")) or cause

    async def _converse(self, client: Process) -> None:
        while True:
            reply = await self._ask(client, protocol.HELLO, _HELLO_S)
            self.requests = asyncio.Queue()
            self._report(self._radios.reached(reply))
            while True:
                reply = await self._ask(client, await self.requests.get(), ANSWER_S)
                if self._radios.have_changed(reply):
                    break
                self._report(self._radios.report(reply))
                self._answered_at = time.monotonic()

    async def _ask(self, client: Process, request: str, within_s: float) -> Reply:
        assert client.stdin and client.stdout
        async with asyncio.timeout(within_s):
            client.stdin.write(request.encode())
            return Reply(await client.stdout.readuntil(b"\n" + protocol.END))
