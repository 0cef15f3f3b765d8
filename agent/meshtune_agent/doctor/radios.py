"""The doctor's look at the radios: which can move, and why the others cannot."""

from collections.abc import Iterable, Iterator, Sequence

from meshtune_agent.config.schema import Config
from meshtune_agent.core.channel import Channel
from meshtune_agent.daemon.state_file import State, last_anchor, load_state
from meshtune_agent.doctor.findings import Finding
from meshtune_agent.errors import InputError
from meshtune_agent.kernel.interfaces import Interfaces
from meshtune_agent.radio import inventory
from meshtune_agent.radio.arrivals import PATIENCE_S, Census, census, narrowed
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.hardware import Backend, Domain
from meshtune_agent.radio.inventory import MeshPoint
from meshtune_agent.radio.system import working_backend
from meshtune_agent.uci.wireless import configured_meshes


async def check(config: Config) -> list[Finding]:
    if config.radios.driver in ("none", "emulated"):
        return [Finding("ok", "radios", f"not checked, as the driver is {config.radios.driver}")]
    try:
        backend = await working_backend(config.radios)
        try:
            state = _state(config)
            found = census(await backend.interfaces(), config.radios, last_anchor(state))
            cannot_run = found.wait and found.wait.for_ever
            radios = config.radios if cannot_run else narrowed(config.radios, found)
            findings = await _examine(backend, config.model_copy(update={"radios": radios}))
            return [*findings, *_absences(config, found), *_dependants(state, found)]
        finally:
            backend.close()
    except RadioError as error:
        return [Finding("fault", "radios", str(error)), *_wireless_config(config, ())]


def _state(config: Config) -> State:
    """The check of the storage reports a damaged one."""
    try:
        return load_state(config.state_dir)
    except InputError:
        return State()


def _absences(config: Config, found: Census) -> Iterator[Finding]:
    if found.wait:
        text = f"a start waits up to {PATIENCE_S:.0f} s: {found.wait.why}"
        yield Finding("note", "radios", text, "bring it up, or set radios.anchor")
    for name in config.radios.interfaces:
        if name not in found.present:
            yield Finding(
                "note", name, f"it {inventory.NOT_USABLE}; the agent takes it in when it is"
            )


def _dependants(state: State, found: Census) -> Iterator[Finding]:
    for name in found.present:
        if macs := ", ".join(state.dependent_peers.get(name, ())):
            text = f"it stays for peers that could not follow it: {macs}"
            mend = f"give them an agent or a follower; if they are gone for good, unpin {name}"
            if name != found.anchor:
                mend += "; if the anchor reaches them too, list them in radios.peers_on_anchor"
            yield Finding("note", name, text, mend)


async def _examine(backend: Backend, config: Config) -> list[Finding]:
    points = await inventory.find(backend, config.radios)
    findings = [_country(await backend.domains())]
    meshing = [point for point in points if point.meshes]
    links = Interfaces([point.interface.name for point in meshing])
    links.refresh()
    for point in meshing:
        name = point.interface.name
        findings += _freedom(point, config, is_anchor=point is points[0])
        if not any(peer.is_present for peer in await backend.stations(point.interface)):
            mend = "check that a neighbour has the same mesh ID, channel and encryption"
            findings.append(Finding("note", name, "it has no peer", mend))
        if name not in links.links:
            mend = f"sysctl -w net/ipv6/conf/{point.bridge or name}/disable_ipv6=0"
            findings.append(Finding("fault", name, "it has no IPv6 link-local address", mend))
        if config.mode == "full" and point.bridge:
            text = f"it is bridged into {point.bridge}, where routes have no effect"
            findings.append(Finding("fault", name, text, "use mode radios"))
    for point in points[len(meshing) :]:
        findings += _freedom(point, config, is_anchor=False)
    if len(meshing) == 1:
        text = "the only mesh radio is the anchor, so no link can get a channel of its own"
        findings.append(Finding("note", "radios", text))
    return [*findings, *_wireless_config(config, links.names)]


def _country(domains: Sequence[Domain]) -> Finding:
    countries = {domain.country for domain in domains if domain.phy is None or domain.self_managed}
    # Besides 00, drivers use 98, 99 and "na" for no country in particular.
    if named := sorted(country for country in countries if country.isupper()):
        return Finding("ok", "country", ", ".join(named))
    mend = "set `option country` on each wifi-device, or run `iw reg set`"
    return Finding("note", "country", "none is set, which closes most channels", mend)


def _freedom(point: MeshPoint, config: Config, is_anchor: bool) -> Iterator[Finding]:
    name, radio, tuning = point.interface.name, point.radio(config.radios), point.home.tuning
    standard = point.band.standard if tuning.ht else "a/g"
    what, owner = "an access point with no mesh point", "hostapd"
    if point.meshes:
        what = f"mesh {radio.mesh_id or '(unknown)'}"
        owner = "wpa_supplicant" if point.supplicant else "the kernel"
    yield Finding(
        "ok",
        name,
        f"{what} on channel {radio.channel.primary}, "
        f"{tuning.width_mhz} MHz, 802.11{standard}, {radio.power_dbm} dBm, run by {owner}",
    )
    if is_anchor and config.anchor.moves != "auto":
        yield Finding("ok", name, "it is the anchor, and stays on the mesh's common channel")
        return
    if not point.meshes and config.anchor.moves != "auto":
        yield Finding("note", name, "it does not move by itself", 'set anchor.moves to "auto"')
    if point.stays_because:
        yield Finding(
            "note", name, f"it cannot move: {point.stays_because.cause}", point.stays_because.mend
        )
    else:
        is_bridged = point.meshes and point.bridge
        company = [f"its whole mesh, as it is bridged into {point.bridge}"] if is_bridged else []
        if is_anchor:
            company = ["the whole mesh, as it is the anchor"]
        company += [each.interface for each in point.access_points if each.interface != name]
        together = f", together with {' and '.join(company)}" if company else ""
        yield Finding("ok", name, f"it can move to {_by_width(radio.channels)}{together}")
        if weak := [c for c in radio.channels if radio.power_on(c) < radio.power_dbm]:
            least_dbm = min(map(radio.power_on, weak))
            text = f"the law holds it to as little as {least_dbm} dBm on {_primaries(weak)}"
            yield Finding("ok", name, text)
    if point.power_stays_because is None and not is_anchor:
        yield Finding(
            "ok", name, f"its power can be {radio.min_power_dbm} to {radio.max_power_dbm} dBm"
        )
    elif point.power_stays_because and point.power_stays_because != point.stays_because:
        yield Finding("note", name, f"it keeps its power: {point.power_stays_because.cause}")
    if config.radios.allow_dfs and radio.channel.band == 5 and not point.handles_dfs:
        text = "nothing would detect radar, so DFS channels stay closed"
        yield Finding("note", name, text, point.dfs_mend)


def _by_width(channels: Sequence[Channel]) -> str:
    return "; ".join(
        f"{_primaries(c for c in channels if c.width_mhz == mhz)} at {mhz} MHz"
        for mhz in sorted({channel.width_mhz for channel in channels})
    )


def _primaries(channels: Iterable[Channel]) -> str:
    return ", ".join(map(str, sorted({channel.primary for channel in channels})))


def _wireless_config(config: Config, running: Sequence[str]) -> Iterator[Finding]:
    if not config.radios.wireless_file.exists():
        return
    try:
        meshes = [mesh for mesh in configured_meshes(config.radios.wireless_file) if mesh.enabled]
    except InputError as error:
        yield Finding("note", "wireless", str(error))
        return
    for mesh in meshes:
        if mesh.channel is None:
            mend = f"uci set wireless.{mesh.device}.channel=NUMBER"
            yield Finding("note", "wireless", f"{mesh.section} has no fixed channel", mend)
        if mesh.interface not in running if mesh.interface else not running:
            mend = "if it should be, see logread; wpad-basic cannot run a mesh, wpad-mesh can"
            yield Finding(
                "note", "wireless", f"{mesh.section} is not among the agent's radios", mend
            )
