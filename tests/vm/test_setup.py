"""`meshtune-agent setup` on a dual-band router, with real radios and batman-adv."""

import json

import pytest

from tests.vm import village

pytestmark = pytest.mark.live

RADIOS = 2
MINE = "# On the roof.\nconfig agent\n\toption key_file 'mesh.key'\n"


def test_it_allows_what_the_radios_can_do_and_notices_an_uplink(lab):
    router = lab.router("roof")
    router.add_mesh_point("village-0", 36, "open")
    router.add_mesh_point("village-1", 1, "open")
    router.add_access_point(0, "guests", 36)
    router.run("batctl interface add m0 m1; ip link set bat0 up; ip route add default dev bat0")
    router.write(village.CONFIG, MINE)

    def setup(*flags):
        status, output = router.agent_command("setup", "-c", village.CONFIG, *flags)
        assert status == 0, output
        return output

    plan = json.loads(setup("--dry-run", "--json"))
    assert [(r["device"], r["band"], r["role"], r["can_move"]) for r in plan["radios"]] == [
        ("m1", 2, "anchor", True),
        ("m0", 5, "free", True),
    ]
    assert (plan["uplink"], plan["country"]) == (None, "US")
    assert plan["fitting_mode"] == {"mode": "radios", "why": "batman-adv does the forwarding"}
    assert router.run(f"test ! -e /run/mesh.key; cat {village.CONFIG}") == MINE

    router.run("ip link add wan up type dummy; ip route replace default dev wan")
    report = " ".join(setup().split())
    for words in ("announces the switch", "for a minute", "NEW mesh key"):
        assert words in report
    assert router.run(f"cat {village.CONFIG}").startswith(MINE)
    status, verdict = router.agent_command("check", "-c", village.CONFIG)
    assert status == 0 and "mode observe, policy auto, a gateway" in verdict
    assert "needs no change" in setup()
