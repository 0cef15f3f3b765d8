"""Routers as `scripts/survey.sh` would have found them, with no SSH."""

from meshtune_agent.radio.config import RadioConfig
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.hosts import Host
from tests.controller.fleet import iw_output

ALLOWED = RadioConfig(choose_width=True, allow_dfs=True)


def router(number=0, losses_db=None, **changes):
    """A dual-band router under batman-adv. In `changes`, _ stands for a space."""
    iw = iw_output.outputs(number, losses_db or {})
    said = {
        "hostname": "OpenWrt",
        "machine": "'aarch64_cortex-a53'",
        "kernel": "6.6.73",
        "memory": "150000",
        "flash": "80000",
        "has": "iw uci ubus wifi dropbear openwrt",
        "routes": f"default via 10.0.0.1 dev {'br-lan' if number else 'wan'} proto static",
        "devices": "bat0 batadv mesh0\nbat0 batadv mesh1\nbr-lan bridge bat0\nbr-lan bridge eth0",
        "supplicants": "mesh0\nmesh1",
        "iw dev": iw["dev"],
        "iw reg": iw["reg get"],
        "end": "",
    }
    for radio in (0, 1):
        said[f"phy#{radio}"] = iw[f"phy#{radio} info"]
        said[f"stations mesh{radio}"] = iw[f"dev mesh{radio} station dump"]
        said[f"survey mesh{radio}"] = iw[f"dev mesh{radio} survey dump"]
    said |= {name.replace("_", " "): text for name, text in changes.items()}
    return Router.surveyed(Host(f"r{number}"), said, ALLOWED)
