"""What this router's network says: whether it is a gateway, and what forwards its mesh."""

from collections.abc import Collection, Sequence

from meshtune_agent.kernel import links
from meshtune_agent.kernel.interfaces import default_device
from meshtune_agent.setup.advice import Fit


def uplink(mesh_interfaces: Sequence[str]) -> str | None:
    """The interface of the IPv4 default route, unless that leads over the mesh."""
    over_mesh = {device.name for device in links.stacked_on(mesh_interfaces, links.devices())}
    device = default_device()
    return None if device in over_mesh else device


def fit(mesh_interfaces: Sequence[str], mesh_forwards: bool) -> Fit:
    stack = links.stacked_on(mesh_interfaces, links.devices())
    return fit_under({device.kind for device in stack}, mesh_forwards)


def fit_under(kinds: Collection[str | None], mesh_forwards: bool) -> Fit:
    """`kinds` are those of the devices that lie over the mesh points."""
    if "batadv" in kinds:
        return Fit("radios", "batman-adv does the forwarding")
    if "bridge" in kinds:
        return Fit("radios", "the mesh is bridged, where routes have no effect")
    if mesh_forwards:
        return Fit("radios", "802.11s does the forwarding")
    return Fit("full", "the mesh is routed; name this router's client networks in prefixes first")
