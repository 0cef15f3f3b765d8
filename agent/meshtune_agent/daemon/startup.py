"""From a config to a running daemon, and afresh whenever a radio appears."""

import asyncio
import contextlib
import gc
import math
import signal
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import structlog

from meshtune_agent import logs
from meshtune_agent.config.keys import read_keys
from meshtune_agent.config.schema import Config
from meshtune_agent.core.model.readings import Cable, Radio
from meshtune_agent.core.settings import AnchorRules, Exit, PlanRules, Settings
from meshtune_agent.core.wire.messages import MAX_RADIOS
from meshtune_agent.daemon.service import Daemon, Job
from meshtune_agent.daemon.state_file import State, last_anchor, recover_state
from meshtune_agent.errors import HostError
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.driver import RadioDriver, RadioError
from meshtune_agent.telemetry.journal import Journal
from meshtune_agent.uci import firmware

# aiomqtt connects in threads, and a dead neighbour holds one for seconds.
_THREADS = 8


def serve(load_config: Callable[[], Config], supervised: bool = False) -> None:
    """Run until SIGINT or SIGTERM. SIGHUP reloads the mode, the policy and the keys.

    `supervised`: a service manager starts it again, and opens the firewall for a new radio.
    """
    while asyncio.run(_Run(load_config).until_stopped()) and not supervised:
        gc.unfreeze()


class _Run:
    def __init__(self, load_config: Callable[[], Config]) -> None:
        self._load_config = load_config
        self._config = load_config()
        self._journal = Journal()
        logs.configure(self._config.log, self._journal.tap)
        self._keys = read_keys(self._config.key_file)
        self._daemon: Daemon | None = None
        self._told_to_stop = self._reload_due = False

    async def until_stopped(self) -> bool:
        """True if it was a new radio that stopped it."""
        loop, run_dir = asyncio.get_running_loop(), self._config.run_dir
        loop.set_default_executor(ThreadPoolExecutor(_THREADS))
        try:
            run_dir.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            hint = "; the agent needs root" if isinstance(error, PermissionError) else ""
            raise HostError(f"run_dir {run_dir}: {error.strerror}{hint}") from None
        running = asyncio.create_task(self._find_radios(recover_state(self._config.state_dir)))
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, self._stop, running)
        loop.add_signal_handler(signal.SIGHUP, self._reload)
        try:
            with contextlib.suppress(asyncio.CancelledError):
                await running
        except RadioError as error:
            raise HostError(str(error)) from None
        return not self._told_to_stop

    def _stop(self, running: asyncio.Task[None]) -> None:
        self._told_to_stop = True
        if self._daemon:
            self._daemon.stop()
        else:
            running.cancel()

    def _reload(self) -> None:
        """One that comes before the daemon is made up for when it starts."""
        if self._daemon:
            self._daemon.reload(self._load_config)
        else:
            self._reload_due = True

    async def _find_radios(self, state: State) -> None:
        radios = self._config.radios
        if radios.driver in ("none", "emulated"):
            await self._run(radios, state)
            return
        from meshtune_agent.radio.arrivals import Arrivals
        from meshtune_agent.radio.system import working_backend

        arrivals = Arrivals(await working_backend(radios), radios, last_anchor(state))
        with contextlib.closing(arrivals):
            if present := await arrivals.ready():
                await self._run(present, state, arrivals.newcomer, stands_in=arrivals.stands_in)

    async def _run(
        self, radios: RadioConfig, state: State, *ends: Job, stands_in: bool = False
    ) -> None:
        config, driver = self._config, _driver(radios, self._config.name)
        try:
            settings = _settings(_for_firmware(config), self._keys, await driver.open(), state)
            self._daemon = Daemon(config, settings, state, driver, self._journal, stands_in)
            if self._reload_due:
                self._reload()
            await self._daemon.run(*ends)
        finally:
            await driver.close()


def _for_firmware(config: Config) -> Config:
    if not (why := firmware.why_bands_must_stay(config.radios.wireless_file)):
        return config
    structlog.get_logger().warning("bands may not move", why=why)
    return config.model_copy(update={"anchor": config.anchor.model_copy(update={"moves": "never"})})


def _driver(config: RadioConfig, name: str | None) -> RadioDriver:
    if config.driver != "emulated":
        from meshtune_agent.radio.system import system_driver

        return system_driver(config)
    from meshtune_agent.radio.emulated import EmulatedDriver

    assert config.medium_socket and name
    return EmulatedDriver(config.medium_socket, name)


def _settings(
    config: Config, keys: tuple[bytes, ...], radios: list[Radio], state: State
) -> Settings:
    if not (radios or config.cables or config.followers):
        raise HostError("there is no mesh radio, and no cable is configured")
    radios = sorted(radios, key=lambda radio: radio.interface != config.radios.anchor)[:MAX_RADIOS]
    # Routers fresh from one image all have the same host name.
    suffix = f"-{radios[0].mac.replace(':', '')[-6:]}" if radios else ""
    name = config.name or socket.gethostname() + suffix
    cables = tuple(Cable(cable.interface, cable.mbps) for cable in config.cables)
    uplink = None
    if gateway := config.gateway:
        mbps = gateway.uplink_mbps or math.inf
        uplink = Exit(gateway.group or name, mbps, gateway.uplink_up_mbps or mbps)
    anchor = AnchorRules(
        config.anchor.moves,
        config.anchor.fallback,
        state.announcement,
        state.bands,
        state.originals,
    )
    mode = state.overrides.mode_or(config.mode)
    return Settings(
        name,
        keys,
        tuple(radios),
        cables,
        config.prefixes,
        uplink,
        mode,
        anchor,
        dependent_peers=state.dependent_peers,
        peers_on_anchor=frozenset(config.radios.peers_on_anchor),
        followers=tuple(follower.name for follower in config.followers),
        plan=PlanRules(config.plan.quiet_hours, config.plan.approve),
    )
