"""A radio while the driver has it: what was asked of it, and how it looks now."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from meshtune_agent.core.model.readings import Radio
from meshtune_agent.radio import inventory
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.hardware import Backend, Interface, Peer, Tuning
from meshtune_agent.radio.inventory import MeshPoint
from meshtune_agent.radio.peerings import Peerings


@dataclass(slots=True)
class Tracked:
    backend: Backend
    point: MeshPoint
    radio: Radio
    # What was last asked of it. The law may allow less power than that.
    tuning: Tuning
    power_dbm: int
    # Whether this agent, or one that crashed, has changed it.
    touched: bool
    # Writes the home file.
    save: Callable[[], None]
    # wpa_supplicant has joined a mesh, and the operator's parameters are yet to be put back.
    parameters_due: bool = False
    # The last of the channels asked of this interface that it was then seen on.
    reached: Tuning | None = None
    # The other interfaces of its radio, by name; and for a solo, its own.
    siblings: dict[str, Interface] = field(default_factory=dict)
    # Those that hold its access points' WDS stations.
    vlans: list[Interface] = field(default_factory=list)
    # Its station table at the last reading.
    stations: list[Peer] = field(default_factory=list)
    peerings: Peerings = field(default_factory=Peerings)
    busy: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def at_home(self) -> bool:
        found = self.point.home
        now = self.point.interface.tuning, found.joined_id, self.power_dbm
        return now == (found.tuning, found.mesh_id, self.radio.power_dbm)

    @property
    def has_strayed(self) -> bool:
        """It was where it was asked to be, and has left by itself."""
        return self.reached == self.tuning and not self._is_there

    @property
    def _is_there(self) -> bool:
        now = self.point.interface.tuning
        return now is not None and now.primary_mhz == self.tuning.primary_mhz

    def follow(self, interface: Interface, everything: Sequence[Interface]) -> None:
        point = self.point
        if interface.ifindex != point.interface.ifindex:
            # Made anew, as by OpenWrt's `wifi`, and so with the operator's settings.
            point.home.ifindex, point.home.joined_id = interface.ifindex, point.home.mesh_id
            self.tuning, self.power_dbm = point.home.tuning, self.radio.power_dbm
            self.reached = None
        point.interface = interface
        if self._is_there:
            self.reached = self.tuning
        siblings = inventory.siblings_of(interface, point.home.tuning, everything)
        siblings += [interface] * (not point.meshes)
        self.siblings = {sibling.name: sibling for sibling in siblings}
        self.vlans = inventory.vlans_of(siblings, everything)

    async def refresh(self) -> None:
        name = self.radio.interface
        everything = await self.backend.interfaces()
        interface = next((other for other in everything if other.name == name), None)
        if interface is None:
            raise RadioError(f"{name} is gone")
        self.follow(interface, everything)

    def tuning_of(self, sibling: str) -> Tuning | None:
        return self.siblings[sibling].tuning if sibling in self.siblings else None

    def refuse_newcomers(self) -> None:
        """At boot, an access point may come up after the agent has looked."""
        known = {access_point.interface for access_point in self.point.access_points}
        for name, sibling in self.siblings.items():
            if name not in known and sibling.tuning:
                raise RadioError(f"{self.radio.interface} must stay: {name} now shares its radio")

    def touch(self) -> None:
        if not self.touched:
            self.touched = True
            self.save()

    async def apply_power(self) -> None:
        """On a new channel too: a radio on automatic power would jump to its legal limit."""
        if self.point.sets_power:
            legal_dbm = self.radio.legal_dbm.get(self.tuning.channel, self.power_dbm)
            await self.backend.set_power(self.point.interface, min(self.power_dbm, legal_dbm))

    async def release_power(self) -> None:
        """Power that was automatic is so again, once it is back at the figure that it had."""
        point = self.point
        if (
            point.sets_power
            and point.home.automatic_power
            and self.power_dbm == self.radio.power_dbm
        ):
            await self.backend.set_power(point.interface, None)

    async def restore_parameters(self) -> None:
        if self.parameters_due:
            self.parameters_due = False
            parameters = dict(self.point.home.parameters)
            parameters.pop("mesh_auto_open_plinks", None)  # Not ours to set: EBUSY.
            await self.backend.set_mesh_parameters(self.point.interface, parameters)
