"""A scenario as machines: their interfaces, addresses and cables.

An exit group with several gateways gets one more machine, a backbone router that is cabled to each
of them and runs an agent of its own. It is the group's exit, and splits downloads among them.
"""

from collections import defaultdict
from dataclasses import dataclass, field

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import Cable, Radio
from meshtune_agent.core.settings import Exit
from meshtune_controller.propagation import MAX_POWER_DBM, MIN_POWER_DBM
from meshtune_controller.scenario import Router, Scenario

INTERNET_V4, INTERNET_V6 = "198.51.100.1", "2001:db8::1"
ANCHOR_MESH_ID = "mesh"


@dataclass(eq=False)
class Node:
    # The scenario's routers come first, in its order.
    index: int
    name: str
    agent: bool = True
    radios: list[Radio] = field(default_factory=list)
    cables: list[Cable] = field(default_factory=list)
    # By our cable's interface: the node at the far end, and its interface.
    far_ends: dict[str, tuple["Node", str]] = field(default_factory=dict)
    exit: Exit | None = None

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
    nodes = [
        Node(index, router.id, router.agent, _radios(index, router, scenario.channels))
        for index, router in enumerate(scenario.routers)
    ]
    by_name = {node.name: node for node in nodes}
    for cable in scenario.cables:
        _connect(by_name[cable.a], by_name[cable.b], cable.mbps)
    groups: dict[str, list[Router]] = defaultdict(list)
    for router in scenario.routers:
        if router.gateway:
            groups[router.exit_group].append(router)
    for group, gateways in groups.items():
        uplink = Exit(group, sum(gateway.uplink_mbps for gateway in gateways))
        if len(gateways) == 1:
            by_name[gateways[0].id].exit = uplink
            continue
        name = "backbone" if len(groups) == 1 else f"backbone-{len(nodes)}"
        while name in by_name:
            name += "_"
        nodes.append(Node(len(nodes), name, exit=uplink))
        for gateway in gateways:
            _connect(by_name[gateway.id], nodes[-1], gateway.uplink_mbps)
    return nodes


def _connect(a: Node, b: Node, mbps: float) -> None:
    at_a, at_b = f"eth{len(a.cables)}", f"eth{len(b.cables)}"
    for node, interface, far_end in ((a, at_a, (b, at_b)), (b, at_b, (a, at_a))):
        node.cables.append(Cable(interface, mbps))
        node.far_ends[interface] = far_end


def _radios(index: int, router: Router, channels: tuple[int, ...]) -> list[Radio]:
    radios: list[Radio] = []
    for number in range(router.radio_count):
        allowed = router.radio_channels[number] if router.radio_channels else channels
        taken = [radio.channel.primary for radio in radios]
        channel = min((c for c in channels if c in allowed), key=taken.count)
        # Radios meet by channel. A second one on the same channel gets a mesh of its own.
        mesh_id = f"mesh-{channel}-{taken.count(channel)}" if number else ANCHOR_MESH_ID
        mac = f"02:00:{index >> 8:02x}:{index & 255:02x}:00:{number:02x}"
        power = (MAX_POWER_DBM, tuple(map(Channel.of, allowed)), MIN_POWER_DBM, MAX_POWER_DBM)
        radios.append(Radio(f"mesh{number}", mac, Channel.of(channel), mesh_id, *power))
    return radios
