"""Which followers each agent lists, and by what address."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from pydantic import ValidationError

from meshtune_agent.config.schema import FollowerConfig
from meshtune_agent.errors import describe
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.mesh import Mesh
from meshtune_controller.fleet.ssh import RouterError

# Nothing else may reach an authorized_keys file.
_PUBLIC_KEY = re.compile(r"^((?:ssh|ecdsa)-[a-z0-9-]{1,30}) ([A-Za-z0-9+/=]{40,1000})(?!\S)", re.M)


def public_keys(text: str) -> list[tuple[str, str]]:
    """The type and the key of each line that has them."""
    return _PUBLIC_KEY.findall(text)


def entry_for(follower: Router, host_keys: str, mesh: Mesh) -> FollowerConfig:
    own = mesh.own_addresses(follower)
    if not own:
        raise RouterError("it has no address of its own, by which an agent could reach it")
    try:
        return FollowerConfig(
            name=follower.default_name,
            host=own[0],
            port=follower.ssh_port,
            host_keys=tuple(key for _, key in public_keys(host_keys)),
        )
    except ValidationError as error:
        raise RouterError(f"an agent cannot list it: {describe(error)}") from None


def driver_among(agents: Sequence[Router], mesh: Mesh) -> Router:
    """The agent with the longest list drives, so it stays the one.

    At first it is the nearest to a gateway, of those in the mesh if there are any.
    """
    return max(mesh.outward(agents), key=lambda a: (len(a.config.followers), bool(a.radios)))


def listed_by(
    agent: Router, is_driver: bool, entries: Mapping[Router, FollowerConfig], mesh: Mesh
) -> list[FollowerConfig]:
    """What the operator has typed stays, but a router that was wiped has new host keys."""
    listed = []
    for old in agent.config.followers:
        new = next((entry for router, entry in entries.items() if is_entry_of(old, router)), old)
        listed.append(old.model_copy(update={"host_keys": new.host_keys}))
    return listed + [entries[each] for each in still_to_list(agent, is_driver, entries, mesh)]


def still_to_list(
    agent: Router, is_driver: bool, followers: Iterable[Router], mesh: Mesh
) -> list[Router]:
    """The driver lists all, and others their neighbours."""
    return [
        follower
        for follower in followers
        if (is_driver or follower in mesh.neighbours(agent))
        and not any(is_entry_of(old, follower) for old in agent.config.followers)
    ]


def without(agent: Router, gone: Collection[Router]) -> list[FollowerConfig]:
    return [old for old in agent.config.followers if not any(is_entry_of(old, r) for r in gone)]


def is_entry_of(entry: FollowerConfig, follower: Router) -> bool:
    """A wiped router has lost its host name, but not the end of its MAC address."""
    mac_end = follower.default_name.rpartition("-")[2]
    return entry.name.endswith(f"-{mac_end}") or entry.host in follower.addresses[:1]
