"""Runs the core on a router: feeds it events and the time, and carries out its actions in order."""

import asyncio
import contextlib
import gc
import time
from collections import deque
from collections.abc import Awaitable, Callable
from random import SystemRandom

import structlog

from meshtune_agent.config.keys import read_keys
from meshtune_agent.config.schema import Config
from meshtune_agent.control.server import ControlServer
from meshtune_agent.core import events
from meshtune_agent.core.commands import Command
from meshtune_agent.core.model.readings import RadioReading, Readings
from meshtune_agent.core.router import Router
from meshtune_agent.core.settings import Settings
from meshtune_agent.core.wire.messages import UNREACHABLE
from meshtune_agent.daemon.state_file import State, save_state
from meshtune_agent.daemon.tuner import Tuner, radios_to_restore
from meshtune_agent.errors import HostError, InputError
from meshtune_agent.follower.sessions import Sessions
from meshtune_agent.footprint import collect_garbage
from meshtune_agent.kernel.clock import time_of_day_s
from meshtune_agent.kernel.interfaces import Interfaces, blocked_s
from meshtune_agent.kernel.reconciler import Reconciler
from meshtune_agent.kernel.reroute import Reroute
from meshtune_agent.kernel.uplink import Uplink
from meshtune_agent.kernel.way_out import next_hop_answers
from meshtune_agent.policies.catalogue import load_policy
from meshtune_agent.radio.driver import RadioDriver
from meshtune_agent.telemetry.journal import Journal
from meshtune_agent.transport.broker import router_broker
from meshtune_agent.transport.datagrams import Datagrams
from meshtune_agent.transport.mqtt import MqttPeers

_MEASURE_S = 1.0
_RENEW_S = 0.5
# This long after the deadline, the answers that it waits for may be in the socket.
_OVERDUE_S = 0.05
_log = structlog.get_logger()

Job = Callable[[], Awaitable[None]]


class Daemon:
    def __init__(
        self,
        config: Config,
        settings: Settings,
        state: State,
        driver: RadioDriver,
        journal: Journal,
        stands_in: bool,
    ) -> None:
        """`stands_in`: the anchor is so only until another radio comes, and is not remembered."""
        structlog.contextvars.bind_contextvars(router=settings.name)
        self._config = config
        self._state = state
        self.router = Router(settings, load_policy(config.policy), SystemRandom(), time.monotonic())
        self.router.mode.put_on_trial(self._state.proven_mode, time.monotonic())
        self._interfaces = Interfaces([p.interface for p in self.router.ports if not p.is_solo])
        self._mqtt = MqttPeers(config.broker, self._interfaces.device)
        # Binding first proves that no other agent runs here, before anything of its is touched.
        self._datagrams = Datagrams(config.discovery_port, self._interfaces, self.handle)
        self._kernel = Reconciler(config, self._interfaces)
        self._tuner = Tuner(driver, self.handle)
        self._sessions = Sessions(config, self.handle)
        self._uplink = Uplink(config.gateway, self._interfaces.names)
        self._reroute = Reroute([radio.interface for radio in settings.radios])
        anchor = next((radio.interface for radio in settings.radios if radio.meshes), None)
        anchor = state.anchor if stands_in else anchor
        self._save(overrides=self._state.overrides.under(config.mode), anchor=anchor)
        self._control = ControlServer(
            config, self.router, journal, self._state.overrides, self._on_command
        )
        self._actions: deque[events.Action] = deque()
        self._routes_wanted = asyncio.Event()
        self._caught_up = asyncio.Event()
        self._stopping = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None
        self._failure: Exception | None = None

    def stop(self) -> None:
        self._stopping.set()

    def reload(self, load_config: Callable[[], Config]) -> None:
        try:
            config = load_config()
            keys, policy = read_keys(config.key_file), load_policy(config.policy)
        except InputError as error:
            _log.error("reload refused", cause=str(error))
            return
        self._save(overrides=self._state.overrides.under(config.mode))
        mode = self._state.overrides.mode_or(config.mode)
        self.router.reconfigure(keys, policy, mode, time.monotonic())
        live = {"mode": config.mode, "policy": config.policy, "key_file": config.key_file}
        self._config = self._config.model_copy(update=live)
        waiting = [key for key, value in config if value != getattr(self._config, key)]
        _log.info("reloaded", mode=mode, policy=config.policy, keys=len(keys))
        if waiting:
            _log.warning("restart needed", settings=waiting)

    async def run(self, *ends: Job) -> None:
        """Until it is stopped, or one of `ends` returns."""
        config, router = self._config, self.router
        mode = router.settings.mode
        tasks: list[asyncio.Task[object]] = []
        try:
            await (self._kernel.engage() if mode == "full" else self._kernel.release())
            own_broker = not config.broker.external
            jobs = [router_broker(config.broker, config.run_dir).supervise] if own_broker else []
            jobs += [
                self._measure,
                self._renew,
                self._route,
                self._kernel.maintain,
                self._kernel.follow_rules,
                self._uplink.probe,
                self._sessions.run,
                collect_garbage,
            ]
            tasks = [asyncio.create_task(self._guarded(job)) for job in jobs]
            tasks.append(asyncio.create_task(self._guarded(lambda: self._mqtt.read(self.handle))))
            tasks += [asyncio.create_task(self._guarded(end, then=self.stop)) for end in ends]
            radios = [f"{radio.interface} on {radio.channel}" for radio in router.settings.radios]
            _log.info("started", mode=mode, policy=config.policy, radios=radios)
            self._control.open()
            gc.freeze()
            await self._stopping.wait()
        finally:
            self.stop()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await self._restore()
            await self._control.close()
        if self._failure:
            raise self._failure

    def handle(self, event: events.Event) -> None:
        if self._stopping.is_set():
            return
        # A refusal by the kernel cannot wait: until the core knows, it would vouch for the routes.
        urgent = isinstance(event, events.Backlog | events.ForwardingFailed)
        if not urgent and time.monotonic() > self.router.deadline + _OVERDUE_S:
            self._datagrams.read()
        try:
            self._actions += self.router.handle(event, time.monotonic())
            self._act()
        except Exception as error:
            self._fail(error)
        deadline = self.router.deadline
        if event is None or self._timer is None or deadline != self._timer.when():
            if self._timer:
                self._timer.cancel()
            self._timer = asyncio.get_running_loop().call_at(deadline, self.handle, None)

    def _on_command(self, command: Command) -> None:
        self._save(overrides=self._state.overrides.after(command, self._config.mode))
        self.handle(None)

    def _fail(self, error: Exception) -> None:
        """A fault of our own stops the agent cleanly, and the mesh goes on as it did before."""
        self._failure = self._failure or error
        self.stop()

    async def _guarded(self, job: Job, then: Callable[[], None] = lambda: None) -> None:
        try:
            await job()
            then()
        except Exception as error:
            self._fail(error)

    def _act(self) -> None:
        """Carry out actions up to the next Forwarding, which all that follow must wait for."""
        while self._actions and not isinstance(self._actions[0], events.Forwarding):
            action = self._actions.popleft()
            if isinstance(action, events.SendDatagram):
                self._datagrams.send(action)
            elif isinstance(action, events.Publish):
                self._mqtt.send(action)
            elif isinstance(action, events.Disconnect):
                self._mqtt.disconnect(action.neighbour)
            elif isinstance(action, events.Instruct):
                self._sessions.submit(action)
            elif isinstance(action, events.Log):
                getattr(_log, action.level)(action.event, **action.fields)
            elif isinstance(action, events.SaveChannel):
                self._save_band(action)
                self._tuner.submit(action)
            elif isinstance(action, events.RadioAction):
                self._tuner.submit(action)
        if self._actions:
            self._caught_up.clear()
            self._routes_wanted.set()
        else:
            self._caught_up.set()

    async def _route(self) -> None:
        while True:
            await self._routes_wanted.wait()
            self._routes_wanted.clear()
            if not self._actions or not isinstance(
                forwarding := self._actions[0], events.Forwarding
            ):
                continue
            try:
                await self._follow_mode()
                self._kernel.apply(forwarding)
            except (OSError, HostError) as error:
                # Nothing may vouch for routes that are not there.
                self._actions = deque(
                    a for a in self._actions if not isinstance(a, events.SendDatagram)
                )
                self.handle(events.ForwardingFailed(str(error)))
            self._actions.popleft()
            self._act()

    async def _follow_mode(self) -> None:
        routing = self.router.mode.mode == "full"
        if routing != self._kernel.engaged:
            await (self._kernel.engage() if routing else self._kernel.release())
            self._kernel.renew()

    async def _renew(self) -> None:
        while True:
            # After a freeze, the routes must be brought up to date before they apply again.
            if time.monotonic() >= self.router.deadline:
                self.handle(None)
            await self._caught_up.wait()
            self._kernel.renew()
            await asyncio.sleep(_RENEW_S)

    async def _measure(self) -> None:
        interfaces = self._interfaces
        while True:
            radios = await self._tuner.read(tidy=self.router.mode.permits.radios)
            interfaces.refresh()
            for name in interfaces.newly_unusable():
                why = "it is missing or down, or has no IPv6 link-local address"
                _log.warning("interface unusable", interface=name, why=why)
            readings = await self._read_kernel(radios)
            self.handle(readings)
            if fault := self._kernel.take_fault():
                self.handle(events.ForwardingFailed(fault))
            rates_mbps = (readings.upload_mbps, readings.download_mbps)
            self._control.tick(readings.base_exit, rates_mbps, interfaces.device)
            peers = self.router.peers.worth_keeping(time.monotonic())
            self._save(proven_mode=self.router.mode.proven, dependent_peers=peers)
            await asyncio.sleep(_MEASURE_S)

    async def _read_kernel(self, radios: dict[str, RadioReading]) -> Readings:
        interfaces, kernel = self._interfaces, self._kernel
        addresses = {name: link.address for name, link in interfaces.links.items()}
        way_out = interfaces.base_exit()
        works, uplink = self._uplink.works(), self._uplink.device
        is_exit = works and not (self.router.uplink and self.router.uplink.is_silent)
        # This comes second: without a default route, more of the operator's rules apply.
        obstacle = await kernel.obstacle(is_exit)
        unproven = not works and self.router.feasibility.distance == UNREACHABLE
        return Readings(
            radios,
            addresses,
            *kernel.client_mbps(),
            uplink_works=works,
            base_exit=way_out,
            obstacle=obstacle,
            base_exit_answers=next_hop_answers(interfaces.names) if unproven else None,
            ipv6_exits=kernel.ipv6_exits(uplink, failed=None if is_exit else uplink),
            held_prefixes=kernel.held_prefixes,
            reroute_s=self._reroute.seconds(time.monotonic()),
            blocked_s={name: blocked_s(name) for name in radios},
            time_of_day_s=time_of_day_s(),
            uplink=self._uplink.read(),
        )

    def _save_band(self, action: events.SaveChannel) -> None:
        interface, announcement, original = action
        originals = self._state.originals | {interface: original}
        if any(port.base and port.interface == interface for port in self.router.radios):
            self._save(announcement=announcement, originals=originals)
        else:
            self._save(bands=self._state.bands | {interface: announcement}, originals=originals)

    def _save(self, **facts: object) -> None:
        state = self._state.model_copy(update=facts)
        if state != self._state:
            self._state = state
            try:
                save_state(self._config.state_dir, state)
            except InputError as error:
                _log.error("state not saved", cause=str(error))

    async def _restore(self) -> None:
        self._datagrams.close()
        self._uplink.close()
        try:
            clean = await self._kernel.release()
            self._kernel.close()
        finally:
            radios = radios_to_restore(self.router)
            restored = not radios or await self._tuner.restore(radios)
            for anchor in filter(None, (port.radio for port in self.router.radios[:1])):
                restored &= await self._tuner.restore_power(anchor)
            restored &= await self._tuner.end_drains()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._mqtt.close(), _MEASURE_S)
        if clean and restored:
            _log.info("stopped", why="routes and radios are as they were found")
        else:
            _log.warning("stopped", why="not all could be put back; see the lines above")
