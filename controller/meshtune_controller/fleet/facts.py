"""What a router is, what it runs and what it could run, from what `scripts/survey.sh` printed."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

from meshtune_agent.config.file import based_at, parse_config
from meshtune_agent.config.schema import Config
from meshtune_agent.errors import InputError
from meshtune_agent.radio import iw_text
from meshtune_agent.radio.channels import country_in_force
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.setup import network
from meshtune_agent.setup.advice import NO_MESH, Fit
from meshtune_agent.textfile import decode
from meshtune_controller.fleet.hosts import Host
from meshtune_controller.fleet.radios import Radio, radios_of, whole_number
from meshtune_controller.fleet.ssh import RouterError, Sections, one_line

Role = Literal["agent", "follower"]

# The bundles, and the names that OpenWrt or `uname -m` have for what they run on.
_ARCHITECTURES = {
    "aarch64": "aarch64.*",
    "armv7": "armv7l|arm_cortex-a.*(vfp|neon).*",
    "x86_64": "x86_64",
}
# docs/install.md gives the reasons.
_LEAST_KERNEL = (5, 14)
_LEAST_MEMORY_MB = 70
_LEAST_FLASH_MB = 40
_FOLLOWER_NEEDS = ("iw", "uci", "ubus", "wifi", "dropbear")
# Of a bundle that was built before bundles said, and of an agent that came another way.
UNKNOWN_VERSION = "unknown"


class Fitness(NamedTuple):
    role: Role | None
    # What keeps it from being an agent, or from being either.
    why: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Router:
    host: Host
    said: Sections
    all_radios: list[Radio]

    @classmethod
    def surveyed(cls, host: Host, said: Sections, allowed: RadioConfig) -> "Router":
        if "end" not in said:
            raise RouterError("it ran no shell script; is it Linux, and may this key run one?")
        router = cls(host=host, said=said, all_radios=radios_of(said, allowed))
        if router.role != "follower":
            return router
        return cls(host=host, said=said, all_radios=radios_of(said, allowed, is_follower=True))

    @cached_property
    def radios(self) -> list[Radio]:
        """The mesh points."""
        return [radio for radio in self.all_radios if radio.kind == "mesh"]

    @property
    def has_work_for_an_agent(self) -> bool:
        return any(radio.suits_an_agent for radio in self.all_radios)

    def radio(self, interface: str) -> Radio | None:
        return next((radio for radio in self.all_radios if radio.interface == interface), None)

    def text(self, name: str) -> str:
        return one_line(self.said.get(name, "").strip("\"'"))

    def has(self, name: str) -> bool:
        return name in self.said.get("has", "").split()

    @property
    def default_name(self) -> str:
        """As an agent would call itself."""
        radios = self.all_radios
        suffix = f"-{radios[0].mac.replace(':', '')[-6:]}" if radios else ""
        return self.text("hostname")[:64] + suffix

    @property
    def firmware(self) -> str | None:
        names = {"Gluon": "Gluon", "LibreMesh": "LibreMesh", "openwrt": "OpenWrt"}
        return next((name for mark, name in names.items() if self.has(mark)), None)

    @property
    def architecture(self) -> str | None:
        machine = self.text("machine")
        return next(
            (a for a, names in _ARCHITECTURES.items() if re.fullmatch(names, machine)), None
        )

    @property
    def free_memory_mb(self) -> int:
        return whole_number(self.text("memory")) // 1024

    @property
    def free_flash_mb(self) -> int:
        return whole_number(self.text("flash")) // 1024

    @property
    def country(self) -> str | None:
        return country_in_force(iw_text.domains(self.said.get("iw reg", "")))

    @property
    def runs(self) -> Role | None:
        if self.has("meshtune-agent"):
            return "agent"
        return "follower" if "follower" in self.said else None

    @property
    def role(self) -> Role | None:
        """What it runs, or else what `install` would give it."""
        return self.runs or self.fitness.role

    @property
    def version(self) -> str | None:
        return self.runs and (self.text(self.runs) or UNKNOWN_VERSION)

    @property
    def config_path(self) -> Path:
        return Path(self.text("config path"))

    @property
    def config_text(self) -> str:
        return decode(self.said.get("config", "").encode(), "replace") + "\n"

    @cached_property
    def config(self) -> Config:
        try:
            config = parse_config(self.config_text, str(self.config_path))
        except InputError as error:
            raise RouterError(one_line(str(error))) from None
        return based_at(self.config_path.parent, config)

    @property
    def addresses(self) -> list[str]:
        """Those that reach beyond a link. The one that we came in by is first."""
        found = re.findall(
            r"inet6? ([0-9a-f.:]+)\S* .*scope global", self.said.get("addresses", "")
        )
        ours = self.text("connection").split()[2:3]
        return sorted(found, key=lambda address: ([address] != ours, ":" in address))

    @property
    def ssh_port(self) -> int:
        return whole_number(self.text("connection").rpartition(" ")[2]) or 22

    @property
    def fitness(self) -> Fitness:
        if self.runs == "agent":
            return Fitness("agent")
        if not self.has_work_for_an_agent:
            return Fitness(None, self._why_no_radio())
        shortfall = self._shortfall()
        if not shortfall:
            return Fitness("agent")
        if not self.radios:
            return Fitness(None, f"{shortfall}, and a follower needs an 802.11s mesh")
        if not self.has("openwrt"):
            return Fitness(None, f"{shortfall}, and a follower needs OpenWrt")
        if lacking := [name for name in _FOLLOWER_NEEDS if not self.has(name)]:
            return Fitness(None, f"{shortfall}, and a follower needs {', '.join(lacking)}")
        return Fitness("follower", shortfall)

    @property
    def fit(self) -> Fit:
        if not self.radios:
            return NO_MESH
        forwards = any(self.text(f"forwarding {radio.interface}") == "1" for radio in self.radios)
        return network.fit_under(set(self._over(self.radios).values()), forwards)

    @property
    def base_routing(self) -> Literal["every_radio", "bridged"]:
        mesh_points = {radio.interface for radio in self.radios}
        bridged = any(kind == "bridge" and lower in mesh_points for _, kind, lower in self._stack())
        return "bridged" if bridged else "every_radio"

    def _stack(self) -> list[list[str]]:
        """Each device that lies over another: its name, its kind and the other's name."""
        rows = (line.split() for line in self.said.get("devices", "").split("\n")[:1000])
        return [row for row in rows if len(row) == 3]

    def over_radio(self) -> set[str]:
        """The devices behind which another router may be a radio link away."""
        names = re.findall(r"Interface (\S+)", self.said.get("iw dev", ""))
        return {*names, *self._over([r for r in self.all_radios if r.kind != "access point"])}

    def _over(self, radios: list[Radio]) -> dict[str, str]:
        """The kinds of their interfaces and all that lies over those, by name."""
        kinds = {radio.interface: "mesh" for radio in radios}
        stack = self._stack()
        while more := {n: kind for n, kind, lower in stack if lower in kinds and n not in kinds}:
            kinds |= more
        return kinds

    def _why_no_radio(self) -> str:
        if not self.has("iw"):
            return "it has no iw, so its radios are unknown"
        if re.search(r"^\s*type IBSS", self.said.get("iw dev", ""), re.MULTILINE):
            return "its mesh is ad hoc (IBSS), and only 802.11s can be tuned"
        return "no radio is in an 802.11s mesh, or has only access points on a fixed channel"

    def _shortfall(self) -> str | None:
        kernel = tuple(map(int, re.findall("[0-9]+", self.text("kernel"))[:2]))
        if self.firmware == "Gluon":
            return "Gluon has no nftables, and its autoupdater would remove an agent"
        if self.architecture is None:
            is_soft = self.text("machine").startswith("arm_cortex")
            return "its system is soft-float ARM" if is_soft else "no agent is built for its CPU"
        if kernel < _LEAST_KERNEL:
            return f"its Linux, {self.text('kernel')}, is older than 5.14"
        if self.free_memory_mb < _LEAST_MEMORY_MB:
            return f"{self.free_memory_mb} MB of RAM are free, of {_LEAST_MEMORY_MB} needed"
        # An interrupted installation has used some of it.
        if self.free_flash_mb < _LEAST_FLASH_MB and not self.has("unfinished"):
            return f"{self.free_flash_mb} MB of flash are free, of {_LEAST_FLASH_MB} needed"
        return None
