import asyncio

import pytest

from meshtune_controller.fleet.fleet import Fleet
from meshtune_controller.fleet.records import Records
from meshtune_controller.fleet.uninstall import uninstall
from tests.controller.fleet import surveyed


@pytest.mark.parametrize(
    ("has", "result"),
    [("kept undo", "skipped"), ("kept undo bundle", "planned"), ("kept unfinished", "planned")],
)
def test_an_interrupted_mode_does_not_make_a_packaged_agent_ours(tmp_path, has, result):
    router = surveyed.router(has=f"openwrt meshtune-agent {has}")
    fleet = Fleet([router.host], None, Records(tmp_path), 1, surveyed.ALLOWED)
    fleet.survey = lambda: asyncio.sleep(0, [router])
    asyncio.run(uninstall(fleet, [], dry_run=True))
    assert fleet[router].result == result
