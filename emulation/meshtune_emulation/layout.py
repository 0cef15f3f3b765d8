"""A scenario as machines: their interfaces, addresses and cables.

An exit group with several gateways gets one more machine, a backbone router that is cabled to each
of them and runs an agent of its own. It is the group's exit, and splits downloads among them.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cache

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import Cable, Radio
from meshtune_agent.core.settings import AnchorMoves, Exit
from meshtune_agent.radio.rates import OFDM_CURVE
from meshtune_controller.channel_plan import Standard, radar_subchannels, widest_around
from meshtune_controller.countries import rules_of
from meshtune_controller.propagation import MAX_POWER_DBM, MIN_POWER_DBM
from meshtune_controller.radio_plan import RadioPlan, expected_curve, plan_radios
from meshtune_controller.scenario import AccessPoint, Router, Scenario

INTERNET_V4, INTERNET_V6 = "198.51.100.1", "2001:db8::1"
ANCHOR_MESH_ID = "mesh"


@dataclass(eq=False)
class Node:
    # The scenario's routers come first, in its order.
    index: int
    name: str
    agent: bool = True
    follower: bool = False
    # The anchor first.
    radios: list[Radio] = field(default_factory=list)
    # By our radio's interface: the nodes at the far ends of its WDS links, with their interfaces.
    wds_parent: dict[str, tuple["Node", str]] = field(default_factory=dict)
    wds_stations: dict[str, list[tuple["Node", str]]] = field(default_factory=dict)
    # By the interface of the radio that each shares.
    access_points: dict[str, AccessPoint] = field(default_factory=dict)
    cables: list[Cable] = field(default_factory=list)
    # By our cable's interface: the node at the far end, and its interface.
    far_ends: dict[str, tuple["Node", str]] = field(default_factory=dict)
    # By our cable's interface: what it carries away from us. Its agent knows only the faster way.
    sending_mbps: dict[str, float] = field(default_factory=dict)
    exit: Exit | None = None

    @property
    def mesh_radios(self) -> list[Radio]:
        return [radio for radio in self.radios if radio.meshes]

    @property
    def tuned_radios(self) -> list[Radio]:
        """Those of its agent: the mesh points, and then access points that are no stations."""
        solo = (r for r in self.radios if not r.meshes and r.interface not in self.wds_parent)
        return [*self.mesh_radios, *solo]

    def routed_radios(self, on_anchor: bool) -> list[Radio]:
        """Those that the base routing runs over. It always has the WDS links."""
        mesh = self.mesh_radios[:1] if on_anchor else self.mesh_radios
        wds = self.wds_parent.keys() | self.wds_stations.keys()
        return [radio for radio in self.radios if radio.interface in wds or radio in mesh]

    @property
    def interfaces(self) -> list[str]:
        return [radio.interface for radio in self.radios] + list(self.far_ends)

    @property
    def prefixes(self) -> tuple[str, str]:
        return f"{self.client_v4(0)}/24", f"fd6d:7400:{self.index + 1:x}::/64"

    def client_v4(self, host: int = 1) -> str:
        return f"10.{64 + self.index // 256}.{self.index % 256}.{host}"

    def client_v6(self) -> str:
        return f"fd6d:7400:{self.index + 1:x}::1"

    def link_local(self, interface: str) -> str:
        return f"fe80::{self.index + 1:x}:{self.interfaces.index(interface) + 1:x}"


def lay_out(scenario: Scenario) -> list[Node]:
    plans = plan_radios(scenario)
    nodes = [
        Node(index, router.id, router.agent is True, router.agent == "follower")
        for index, router in enumerate(scenario.routers)
    ]
    by_name = {node.name: node for node in nodes}
    anchors = {
        each.channel.at(20) for radios in plans.values() for each in radios[:1] if each.meshes
    }
    anchor_band = min((channel.band for channel in anchors), default=0)
    # Where a scenario says what radios start on, any radio on an anchor's primary is in its mesh.
    said = any(router.start_channels for router in scenario.routers)
    anchored = {channel for channel in anchors if said and channel.band == anchor_band}
    for node, router in zip(nodes, scenario.routers, strict=True):
        for plan in plans[node.name]:
            node.radios.append(radio := _radio(scenario, node, plan, anchor_band, anchored))
            if plan.access_point:
                node.access_points[radio.interface] = plan.access_point
            if router.wds_parent and plan.parent_radio is not None:
                parent, theirs = by_name[router.wds_parent], f"mesh{plan.parent_radio}"
                node.wds_parent[radio.interface] = parent, theirs
                parent.wds_stations.setdefault(theirs, []).append((node, radio.interface))
    for cable in scenario.cables:
        _connect(by_name[cable.a], by_name[cable.b], cable.mbps, cable.mbps)
    _add_exits(scenario, nodes)
    for node in nodes:
        node.agent &= bool(node.tuned_radios or node.cables or not node.radios)
        node.follower &= bool(node.mesh_radios)
    return nodes


def _add_exits(scenario: Scenario, nodes: list[Node]) -> None:
    by_name = {node.name: node for node in nodes}
    groups: dict[str, list[Router]] = defaultdict(list)
    for router in scenario.routers:
        if router.gateway:
            groups[router.exit_group].append(router)
    for group, gateways in groups.items():
        up_mbps = [gateway.uplink_up_mbps or gateway.uplink_mbps for gateway in gateways]
        uplink = Exit(group, sum(gateway.uplink_mbps for gateway in gateways), sum(up_mbps))
        if len(gateways) == 1:
            by_name[gateways[0].id].exit = uplink
            continue
        name = "backbone" if len(groups) == 1 else f"backbone-{len(nodes)}"
        while name in by_name:
            name += "_"
        nodes.append(Node(len(nodes), name, exit=uplink))
        for gateway, mbps in zip(gateways, up_mbps, strict=True):
            _connect(by_name[gateway.id], nodes[-1], mbps, gateway.uplink_mbps)


def anchor_moves(scenario: Scenario) -> AnchorMoves:
    """Agents on today's hardware may do all that `meshtune-agent setup` would allow."""
    return "on_command" if scenario.standard == "a" else "auto"


def _connect(a: Node, b: Node, mbps: float, back_mbps: float) -> None:
    at_a, at_b = f"eth{len(a.cables)}", f"eth{len(b.cables)}"
    for node, interface, far_end in ((a, at_a, (b, at_b)), (b, at_b, (a, at_a))):
        node.cables.append(Cable(interface, max(mbps, back_mbps)))
        node.far_ends[interface] = far_end
    a.sending_mbps[at_a], b.sending_mbps[at_b] = mbps, back_mbps


def _radio(
    scenario: Scenario, node: Node, plan: RadioPlan, anchor_band: int, anchored: set[Channel]
) -> Radio:
    """The node's next radio, as its driver would describe it with all that `setup` allows."""
    standard, channel = scenario.standard, plan.channel
    # Radios meet by channel. A second one on the same channel gets a mesh of its own.
    twins = sum(radio.channel.subchannel == channel.subchannel for radio in node.radios)
    # A router that lacks the anchor's band meets the others' further radios.
    is_anchor = not node.radios and channel.band == anchor_band
    is_anchor |= not twins and channel.at(20) in anchored
    radio = Radio(
        interface=f"mesh{plan.number}",
        mac=f"02:00:{node.index >> 8:02x}:{node.index & 255:02x}:00:{plan.number:02x}",
        channel=channel,
        mesh_id=ANCHOR_MESH_ID if is_anchor else f"mesh-{channel.subchannel}-{twins}",
        power_dbm=MAX_POWER_DBM,
        channels=plan.channels,
        min_power_dbm=MIN_POWER_DBM,
        max_power_dbm=MAX_POWER_DBM,
        curves={20: OFDM_CURVE},
        keeps_mesh=scenario.base_routing == "bridged",
        dfs_channels=_dfs_channels(standard, plan.channels, plan.access_point_mhz),
        legal_dbm=_legal_dbm(scenario, plan.channels),
        access_point_mhz=plan.access_point_mhz,
    )
    if not plan.meshes:
        radio = replace(radio, meshes=False, keeps_mesh=True, min_power_dbm=MAX_POWER_DBM)
    if standard == "a":
        return radio
    widths_mhz = sorted({each.width_mhz for each in plan.channels})
    curves = {mhz: expected_curve(standard, channel.at(mhz)) for mhz in widths_mhz}
    in_background = scenario.routers[node.index].checks_in_background
    return replace(
        radio,
        curves=curves,
        scans=True,
        keeps_cleared=rules_of(scenario.country).is_etsi,
        checks_in_background=in_background and bool(radio.dfs_channels),
    )


@cache
def _dfs_channels(
    standard: Standard, channels: tuple[Channel, ...], access_point_mhz: int
) -> frozenset[Channel]:
    """An access point that is wider than the mesh point may be what needs the check."""
    return frozenset(
        channel
        for channel in channels
        for used in (channel, widest_around(channel, access_point_mhz, channels))
        if used and radar_subchannels(standard, used)
    )


def _legal_dbm(scenario: Scenario, channels: tuple[Channel, ...]) -> dict[Channel, int]:
    limits_dbm = {**rules_of(scenario.country).limits_dbm, **(scenario.legal_dbm or {})}
    allowed_dbm = {
        channel: min(limits_dbm.get(n, MAX_POWER_DBM) for n in channel.subchannels)
        for channel in (channels if limits_dbm else ())
    }
    return {channel: dbm for channel, dbm in allowed_dbm.items() if dbm < MAX_POWER_DBM}
