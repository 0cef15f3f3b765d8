"""The hosts of one run: what each was found to be, and what has become of it."""

import asyncio
import contextlib
import sys
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import TypeVar

from meshtune_agent.errors import InputError, printable
from meshtune_agent.radio.config import RadioConfig
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.hosts import Host, parse_host
from meshtune_controller.fleet.outcomes import Outcome, Result
from meshtune_controller.fleet.records import Records
from meshtune_controller.fleet.ssh import RouterError, Ssh, UnreachableError

_T = TypeVar("_T")

# For a script that only reads, and for one that may fetch packages and compile on a slow CPU.
READ_S, WORK_S = 45.0, 900.0
WIPED = "meshtune is gone from it, as after a sysupgrade"


class Fleet:
    def __init__(
        self, hosts: Sequence[Host], ssh: Ssh, records: Records, at_once: int, allowed: RadioConfig
    ) -> None:
        self.ssh = ssh
        self.records = records
        self.outcomes = {host: Outcome(host) for host in hosts}
        self.notes: list[str] = []
        self.gave_up = False
        self.at_once = at_once
        self._turn = asyncio.Semaphore(at_once)
        self._allowed = allowed

    def __getitem__(self, router: Router) -> Outcome:
        return self.outcomes[router.host]

    async def survey(self) -> list[Router]:
        """Those that answer, each once."""
        answered = 0

        async def visit(host: Host) -> Router | None:
            nonlocal answered
            try:
                async with self._turn:
                    return await self.look_at(host)
            except RouterError as error:
                self.fail(host, error)
                return None
            finally:
                answered += 1
                if answered % 10 == 0 and answered < len(self.outcomes):
                    say(f"  {answered} of {len(self.outcomes)}")

        say(f"Looking at {len(self.outcomes)} host{'s' * (len(self.outcomes) > 1)}")
        routers: dict[object, Router] = {}
        for router in filter(None, await asyncio.gather(*map(visit, self.outcomes))):
            identity = (router.text("hostname"), *(radio.mac for radio in router.all_radios))
            first = routers.setdefault(identity if router.all_radios else router, router)
            if first is not router:
                self[router].set("skipped", f"it is the same router as {first.host}")
        return list(routers.values())

    async def look_at(self, host: Host) -> Router:
        router = Router.surveyed(host, await self.ssh.run(host, "survey", READ_S), self._allowed)
        outcome = self.outcomes[host]
        outcome.name, outcome.runs = printable(router.default_name), router.runs
        outcome.version, outcome.mode = router.version, None
        if router.runs == "agent":
            with contextlib.suppress(RouterError):
                outcome.mode = router.config.mode
                outcome.name = router.config.name or outcome.name
        return router

    async def each(
        self, routers: Iterable[Router], work: Callable[[Router], Awaitable[_T]]
    ) -> dict[Router, _T]:
        """Side by side. A router that fails has that as its outcome, and is left out."""
        results: dict[Router, _T] = {}

        async def attempt(router: Router) -> None:
            try:
                async with self._turn:
                    results[router] = await work(router)
            except RouterError as error:
                self.fail(router.host, error)

        routers = list(routers)
        await asyncio.gather(*map(attempt, routers))
        return {router: results[router] for router in routers if router in results}

    async def faults_of(
        self, routers: Iterable[Router], work: Callable[[Router], Awaitable[object]]
    ) -> dict[Router, str]:
        """The same, for the failures. No outcome is changed."""
        faults = {}

        async def attempt(router: Router) -> None:
            try:
                await work(router)
            except RouterError as error:
                faults[router] = str(error)

        await self.each(routers, attempt)
        return faults

    def begin(self, router: Router, doing: str, if_cut_off: str = "run it again") -> None:
        self[router].set("interrupted", if_cut_off)
        say(f"  {router.host}: {doing}")

    def fail(self, host: Host, error: RouterError) -> None:
        result: Result = "unreachable" if isinstance(error, UnreachableError) else "failed"
        self.outcomes[host].set(result, str(error))
        say(f"  {host}: {result}: {error}")

    def is_wiped(self, router: Router) -> bool:
        """A sysupgrade keeps the agent's config, unless it was told to keep nothing."""
        had_it = router.host in self.records or bool(router.said.get("config"))
        return had_it and not router.runs and not router.has("unfinished")

    def give_up(self, why: str) -> None:
        """For a failure that is no router's."""
        self.gave_up = True
        self.notes.append(why)

    def named(self, texts: Sequence[str], option: str) -> list[Host]:
        """The hosts that an option names, with or without their users."""
        by_place = {host.place: host for host in self.outcomes}
        for text in texts:
            if parse_host(text).place not in by_place:
                raise InputError(f"{option}: {text} is not among the hosts")
        return [by_place[parse_host(text).place] for text in texts]

    def only(self, routers: Sequence[Router], hosts: Sequence[Host]) -> list[Router]:
        chosen = [router for router in routers if not hosts or router.host in hosts]
        for router in set(routers).difference(chosen):
            self[router].set("skipped", "not named by --only")
        return chosen


def say(progress: str) -> None:
    print(printable(progress), file=sys.stderr, flush=True)
