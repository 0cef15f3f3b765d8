"""Loads a mesh as a command would."""

import argparse
import json

from meshtune_controller.mesh_argument import add_mesh_arguments, mesh_with_notes


def load(*words):
    parser = argparse.ArgumentParser()
    add_mesh_arguments(parser)
    return mesh_with_notes(parser.parse_args([str(word) for word in words]))


def saved(folder, document, name="mesh.json"):
    path = folder / name
    path.write_text(document if isinstance(document, str) else json.dumps(document))
    return path


def ids(mesh):
    return [router.id for router in mesh.routers]


def gateways(mesh):
    return [router.id for router in mesh.routers if router.gateway]


def _link(source, target, kind="wifi", quality=1.0, **more):
    return {"source": source, "target": target, "type": kind, "source_tq": quality} | more


# Two Wi-Fi islands, joined by a cable. Only the smaller has a VPN link.
TOWN = {
    "nodes": [
        {"node_id": "a", "hostname": "church", "location": {"latitude": 50, "longitude": 8}},
        {"node_id": "b", "location": {"latitude": 50.054, "longitude": 8}},
        {"node_id": "c", "location": {}},
        {"node_id": "d", "location": {"latitude": 0, "longitude": 0}},
        {"node_id": "e", "location": {"latitude": 50, "longitude": 8.0001}},
        {"node_id": "gone", "is_online": False},
        {"node_id": "server", "is_gateway": True},
    ],
    "links": [
        _link("a", "b", quality=0.5),
        _link("b", "c", quality=0.25),
        _link("c", "b"),
        _link("a", "c", quality=0),
        _link("a", "gone"),
        _link("d", "e"),
        _link("c", "d", "other"),
        _link("e", "server", "vpn"),
    ],
}
