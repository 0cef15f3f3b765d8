"""Small meshes whose best plan is plain to see."""

from meshtune_controller.scenario import Scenario

LOW, HIGH = [36, 40, 44, 48], [100, 104, 108, 112]
CAFE = {"id": "cafe", "x": 30, "y": 10, "channel": 36, "duty": 0.6}


def chain(*routers, mbps=400, spacing_m=50, **keys):
    """The first is the gateway, and the others download."""
    placed = [
        {"id": "abcdef"[i], "x": spacing_m * i, "y": 0, "gateway": not i, "radio_count": 1} | each
        for i, each in enumerate(routers or ({}, {}, {}))
    ]
    flows = [
        {"source": "gateway", "target": r["id"], "mbps": mbps, "tcp": True} for r in placed[1:]
    ]
    mesh = {"standard": "ac", "width_mhz": 80, "channels": LOW + HIGH, "flows": flows}
    return Scenario.model_validate(mesh | {"routers": placed} | keys)


def starts(mesh):
    return [router.start_channels for router in mesh.routers]
