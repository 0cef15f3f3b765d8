import asyncio

from meshtune_agent.config.keys import new_key_line
from meshtune_controller.fleet.fleet import Fleet
from meshtune_controller.fleet.mesh_key import keys_to_bring
from meshtune_controller.fleet.records import Records
from tests.controller.fleet.surveyed import ALLOWED, router

OURS, OTHER = new_key_line().strip(), new_key_line().strip()


def brought(folder, held, given=None):
    """For each router the key to bring it, or else its outcome."""
    routers = [router(number) for number in range(len(held))]

    class Ssh:
        async def run(self, host, *_, **__):
            return {"key": held[int(host.name[1:])]}

    fleet = Fleet([each.host for each in routers], Ssh(), Records(folder), 4, ALLOWED)
    keys = asyncio.run(keys_to_bring(fleet, routers, given, folder / "mesh.key", dry_run=False))
    return [keys.get(each, fleet[each].result) for each in routers]


def test_the_routers_key_spreads_and_another_is_replaced_only_by_a_given_one(tmp_path):
    held = [OURS, f"{OTHER}\n{OURS}", OURS, "", OTHER]
    assert brought(tmp_path, held) == ["", "", "", OURS, "failed"]
    assert brought(tmp_path, held, given=OTHER) == [OTHER] * 4 + [""]


def test_a_second_run_makes_no_second_key_while_the_first_routers_are_away(tmp_path):
    (key,) = brought(tmp_path, [""])
    assert brought(tmp_path, ["", ""]) == [key, key]
    assert (tmp_path / "mesh.key").stat().st_mode & 0o777 == 0o600
    brought(tmp_path, [OURS])
    assert brought(tmp_path, [""]) == [OURS]
