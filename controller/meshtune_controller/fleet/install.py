"""`fleet install`: brings each router to where it should be, from wherever it is.

Agents come first, since a follower needs their public keys. They are started last, since they need
the followers' host keys. A router that has meshtune keeps its version and its mode.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from meshtune_agent.config.edit import Setting
from meshtune_agent.config.schema import FollowerConfig
from meshtune_agent.setup.configure import Choices, allowances
from meshtune_controller.fleet import followers, health
from meshtune_controller.fleet.builds import Builds
from meshtune_controller.fleet.config_draft import ConfigDraft
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.fleet import WIPED, WORK_S, Fleet
from meshtune_controller.fleet.hosts import Host
from meshtune_controller.fleet.mesh import Mesh
from meshtune_controller.fleet.mesh_key import keys_to_bring, replace_key
from meshtune_controller.fleet.ssh import RouterError, Sections, one_line
from meshtune_controller.fleet.trial import Pace, settled

_PASSWORD_FILE = "/etc/meshtune/router.password"
_CA_FILE = "/etc/meshtune/controller-ca.pem"


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Reporting:
    """How agents reach the controller's broker."""

    host: str
    port: int
    password: str
    tls: bool
    authority: str


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Wishes:
    key: str | None
    key_copy: Path
    # Of the trial of a key that replaces another.
    pace: Pace
    reporting: Reporting | None
    gateways: Sequence[Host]
    uplink_mbps: float | None
    indoors: bool
    dfs: bool
    dry_run: bool


class Installation:
    def __init__(self, fleet: Fleet, builds: Builds, wishes: Wishes) -> None:
        self._fleet = fleet
        self._builds = builds
        self._wishes = wishes
        self._mesh = Mesh([])
        self._wiped: set[Host] = set()
        self._rekeyed: set[Router] = set()
        self._keys: dict[Router, str] = {}

    async def carry_out(self) -> None:
        fleet, wishes = self._fleet, self._wishes
        routers = await fleet.survey()
        if not wishes.dry_run:
            routers = await settled(fleet, routers)
            if wishes.key and not await replace_key(fleet, routers, wishes.key, wishes.pace):
                return
        self._rekeyed = {router for router in routers if fleet[router].result == "changed"}
        self._mesh = Mesh(routers, wishes.gateways)
        self._wiped = {router.host for router in routers if fleet.is_wiped(router)}
        agents, small = self._by_role(routers)
        self._keys = await keys_to_bring(fleet, agents, wishes.key, wishes.key_copy, wishes.dry_run)
        if wishes.dry_run:
            await fleet.each(self._keys, lambda agent: self._plan_agent(agent, small))
            for follower in self._drivable(small, list(self._keys)):
                self._plan_follower(follower)
            return

        # Each as it is with its agent, by what it was at first.
        now = await fleet.each(self._keys, self._bring_agent)
        ssh_keys = await fleet.each(now if small else (), lambda a: self._ssh_key(now[a], small))
        entries = await fleet.each(
            self._drivable(small, list(ssh_keys)),
            lambda follower: self._bring_follower(follower, list(ssh_keys.values())),
        )
        driver = followers.driver_among(list(ssh_keys), self._mesh) if ssh_keys else None

        async def start(agent: Router) -> None:
            theirs = entries if agent in ssh_keys else {}
            listed = followers.listed_by(agent, agent is driver, theirs, self._mesh)
            await self._start_agent(agent, now[agent], listed)

        started = await fleet.each(now, start)
        if driver in started:
            await fleet.each((r for r in entries if fleet[r].is_good), self._await_driver)

    def _by_role(self, routers: Sequence[Router]) -> tuple[list[Router], list[Router]]:
        agents, small = [], []
        for router in routers:
            if router.role == "follower":
                small.append(router)
            elif router.role is None:
                self._fleet[router].set("skipped", router.fitness.why)
            elif router.runs or router.has("openwrt"):
                agents.append(router)
            else:
                why = "it is not OpenWrt; install the agent by hand, and run this again"
                self._fleet[router].set("skipped", why)
        return agents, small

    def _drivable(self, small: Sequence[Router], agents: Sequence[Router]) -> Sequence[Router]:
        if agents:
            return small
        for router in small:
            why = "a follower needs an agent to drive it, and none is ready among these hosts"
            self._fleet[router].set("failed", why)
        return []

    async def _plan_agent(self, router: Router, small: Sequence[Router]) -> None:
        if _is_to_install(router):
            what = f"an agent for {router.architecture}, with its feed packages"
            self._fleet[router].set("planned", self._again(router, what))
            return
        is_driver = router is followers.driver_among(list(self._keys), self._mesh)
        changes = self._draft(router, router).changes + ["key"] * bool(self._keys[router])
        if followers.still_to_list(router, is_driver, small, self._mesh):
            changes.append("followers")
        if changes:
            self._fleet[router].set("planned", f"set {', '.join(changes)}, and restart it")
        else:
            self._fleet[router].set("unchanged")

    def _plan_follower(self, router: Router) -> None:
        if _is_to_install(router):
            what = f"a follower: {router.fitness.why or 'as it was begun'}"
            self._fleet[router].set("planned", self._again(router, what))
        else:
            self._fleet[router].set("unchanged")

    async def _bring_agent(self, router: Router) -> Router:
        if not _is_to_install(router):
            return router
        self._fleet.begin(router, "installing the agent")
        draft = ConfigDraft(router)
        draft.set(Setting(None, "mode", "observe"))
        said = await self._step(router, "prepare", **draft.variables())
        bundle = await self._builds.bundle(router, said.get("python", ""))
        await bundle.upload(self._fleet.ssh, router)
        await self._step(router, "bundle")
        return await self._fleet.look_at(router.host)

    async def _ssh_key(self, agent: Router, small: Sequence[Router], afresh: str = "") -> str:
        path = agent.config.ssh.key_file
        said = await self._step(agent, "driver_key", ssh_key=path, afresh=afresh)
        for kind, key in followers.public_keys(said.get("key", "")):
            if kind != "ssh-ed25519" or all(router.has("ed25519") for router in small):
                return f"{kind} {key}"
            if missing := followers.without(agent, small):
                raise RouterError(
                    "a follower's dropbear cannot read its ed25519 key; to have that replaced, "
                    f"name all its followers, such as {one_line(missing[0].host)}"
                )
            if not afresh:
                return await self._ssh_key(agent, small, "yes")
        raise RouterError("cannot read the SSH key with which it is to drive followers")

    async def _bring_follower(self, router: Router, keys: Sequence[str]) -> FollowerConfig:
        fleet, is_new = self._fleet, _is_to_install(router)
        fleet.begin(router, "installing the follower" if is_new else "checking the follower")
        script = self._builds.follower.script
        said = await self._step(router, "follower", script=script, keys="\n".join(keys))
        fleet.records.note(router.host, router.default_name)
        entry = followers.entry_for(router, said.get("host keys", ""), self._mesh)
        await fleet.look_at(router.host)
        now = await health.once_started(fleet.ssh, router)
        changes = ["its agents' keys"] * ("changed" in said)
        self._conclude(router, is_new, changes, now.trouble())
        return entry

    async def _await_driver(self, follower: Router) -> None:
        now = await health.once(self._fleet.ssh, follower, lambda health: health.is_driven)
        if not now.is_driven:
            why = "no agent has reached it; see its `host` in their configs, and their logs"
            self._fleet[follower].set("faulty", why)

    async def _start_agent(
        self, found: Router, router: Router, listed: Sequence[FollowerConfig]
    ) -> None:
        fleet, key, reporting = self._fleet, self._keys[found], self._wishes.reporting
        is_new = _is_to_install(found)
        fleet.begin(router, "setting up the agent" if is_new else "checking the agent")
        if router.firmware in ("Gluon", "LibreMesh"):
            await self._step(router, "standby", script=self._builds.follower.script)
        draft = self._draft(found, router)
        draft.set_followers(listed)
        if listed and _is_new_driver_without_radios(router):
            for setting in allowances(router.config, Choices(dfs=False)):
                draft.set(setting)
        # One that came by hand or in the image may never have been set up. One that tunes is left.
        config = router.config
        is_bare = key and config.mode == "observe" and not config.radios.scan
        has_radios = router.has_work_for_an_agent and config.radios.driver != "none"
        needs_setup = (is_new or is_bare) and has_radios
        said = await self._step(
            router,
            "configure",
            key_file=router.config.key_file,
            key=key,
            password_file=_PASSWORD_FILE,
            password=reporting.password if reporting else "",
            ca_file=_CA_FILE,
            ca=reporting.authority if reporting else "",
            setup=self._setup_command(found) if needs_setup else "",
            **draft.variables(),
        )
        fleet.records.note(router.host, router.config.name or router.default_name)
        await fleet.look_at(router.host)
        now = await health.once_started(fleet.ssh, router)
        report = (await self._step(router, "doctor")).get("report", "")
        lines = [one_line(line) for line in report.split("\n")[:200]]
        fleet[router].more["doctor"] = lines
        faults = (" ".join(line.split()[1:]) for line in lines if line.startswith("FAULT"))
        trouble = "; ".join(faults) or now.trouble()
        changes = (draft.changes or ["its secrets"]) if "changed" in said else []
        changes += ["the mesh key"] * (found in self._rekeyed)
        self._conclude(found, is_new, changes, trouble)

    def _setup_command(self, found: Router) -> str:
        """A config that has outlived a sysupgrade has been set up, and may have DFS turned off."""
        kept = found.config.radios
        return (
            "setup" if self._wishes.dfs and (kept.allow_dfs or not kept.scan) else "setup --no-dfs"
        )

    def _draft(self, found: Router, router: Router) -> ConfigDraft:
        draft = ConfigDraft(router)
        for setting in self._settings(found):
            draft.set(setting)
        return draft

    def _settings(self, router: Router) -> Iterator[Setting]:
        wishes = self._wishes
        if wishes.indoors:
            yield Setting("radios", "indoors", True)
        if not wishes.dfs:
            yield Setting("radios", "allow_dfs", False)
        if router in self._mesh.gateways and wishes.uplink_mbps:
            yield Setting("gateway", "uplink_mbps", wishes.uplink_mbps)
        elif router.host in wishes.gateways and not router.config.gateway:
            yield Setting("gateway", "uplink_mbps", "auto")
        if reporting := wishes.reporting:
            yield Setting("controller", "host", reporting.host)
            yield Setting("controller", "port", reporting.port)
            yield Setting("controller", "password_file", _PASSWORD_FILE)
            yield Setting("controller", "tls", reporting.tls)
            yield Setting("controller", "ca_file", _CA_FILE if reporting.authority else None)

    def _conclude(
        self, router: Router, is_new: bool, changes: Sequence[str], trouble: str | None
    ) -> None:
        outcome = self._fleet[router]
        if trouble:
            outcome.set("faulty", trouble)
        elif is_new:
            outcome.set("installed", f"again: {WIPED}" if router.host in self._wiped else None)
        elif changes:
            outcome.set("changed", f"set {', '.join(changes)}")
        else:
            outcome.set("unchanged")

    def _again(self, router: Router, what: str) -> str:
        return f"{what}; {WIPED}" if router.host in self._wiped else what

    async def _step(self, router: Router, step: str, **variables: object) -> Sections:
        return await self._fleet.ssh.run(router.host, "install", WORK_S, step=step, **variables)


def _is_new_driver_without_radios(router: Router) -> bool:
    """`setup` has nothing to look at there, yet its config says what its followers may do."""
    return router.config.radios.driver == "none" and not router.config.followers


def _is_to_install(router: Router) -> bool:
    return not router.runs or router.has("unfinished")
