"""The one key that all agents of a mesh must have."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from meshtune_agent.config.keys import MAX_BYTES, new_key_line, parse_keys
from meshtune_agent.errors import InputError
from meshtune_agent.textfile import read_text, write_own_file
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.fleet import READ_S, Fleet
from meshtune_controller.fleet.rollout import Change, Rollout
from meshtune_controller.fleet.ssh import RouterError, one_line
from meshtune_controller.fleet.trial import Pace


def read_key_file(path: Path) -> str:
    text = read_text(path, MAX_BYTES).strip()
    parse_keys(text, path)
    return text


async def replace_key(fleet: Fleet, routers: Sequence[Router], key: str, pace: Pace) -> bool:
    """On trial, where an agent has another. False if it was rolled back."""

    def change(agent: Router) -> Change:
        async def prepare() -> Mapping[str, object]:
            return {"step": "key", "key": key, "key_file": agent.config.key_file}

        return Change("set the mesh key", "changed", prepare)

    running = [router for router in routers if router.runs and not router.has("unfinished")]
    held = await _held(fleet, [router for router in running if router.runs == "agent"])
    changes = {agent: change(agent) for agent, text in held.items() if text and text != key}
    return await Rollout(fleet, "key", changes, running, pace).carry_out()


async def keys_to_bring(
    fleet: Fleet, agents: Sequence[Router], given: str | None, copy: Path, dry_run: bool
) -> dict[Router, str]:
    """Empty for a router that has it. One that has another mesh's fails, unless a key is given.

    The routers' own key comes before the copy here, which is for when those that have it are
    unreachable or wiped.
    """
    held = await _held(fleet, agents)
    if not held:
        return {}
    usual = Counter(text for text in held.values() if _keys(text)).most_common(1)
    key = _with_copy(given or (usual[0][0] if usual else None), copy, dry_run, fleet.notes)
    bring = {}
    for router, text in held.items():
        if _keys(text) & _keys(key) and not given:
            bring[router] = ""
        elif text and not given:
            cause = f"{router.config.key_file} is not the mesh's key; --key-file replaces it"
            fleet.fail(router.host, RouterError(one_line(cause)))
        else:
            bring[router] = "" if text == key else key
    return bring


async def _held(fleet: Fleet, agents: Sequence[Router]) -> dict[Router, str]:
    async def fetch(router: Router) -> str:
        path = router.config.key_file
        said = await fleet.ssh.run(router.host, "install", READ_S, step="read_key", key_file=path)
        return said.get("key", "")[:MAX_BYTES]

    return await fleet.each(agents, fetch)


def _with_copy(key: str | None, copy: Path, dry_run: bool, notes: list[str]) -> str:
    """The copy follows the mesh, so that a key which was rotated out does not come back."""
    if not key and copy.exists():
        notes.append(f"none of these has a mesh key, so it is the one in {copy}")
        return read_key_file(copy)
    if not key:
        key = new_key_line().strip()
        notes.append(
            f"{'would make' if dry_run else 'made'} a new mesh key, with a copy in {copy}; "
            "if other routers of this mesh have agents already, give theirs with --key-file"
        )
    if not dry_run:
        write_own_file(copy, key + "\n")
    return key


def _keys(text: str) -> set[bytes]:
    try:
        return set(parse_keys(text, Path()))
    except InputError:
        return set()
