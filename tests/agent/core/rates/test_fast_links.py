"""No constant may assume a link's rate."""

import pytest

from tests.agent.core.meshes import AT_36, ac_mesh


@pytest.mark.parametrize("scans", [True, False])
@pytest.mark.parametrize("uploads", [True, False])
@pytest.mark.parametrize("paths", ["abc", "bac"])
def test_two_equal_sources_split_a_slow_uplink_equally_over_fast_links(paths, uploads, scans):
    flows = [(name, "gateway", 30) if uploads else ("gateway", name, 30) for name in "bc"]
    mesh = ac_mesh(paths, AT_36, flows, signal_dbm=-60, routers={"a": {"uplink_mbps": 15}})
    mesh.without_scans("" if scans else "abc").run(30)
    assert [each.mbps for each in mesh.traffic.deliveries] == pytest.approx([7.5, 7.5], rel=0.15)
