"""The picture in other tools' formats: Prometheus metrics, and a NetJSON NetworkGraph."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from importlib.metadata import version

from meshtune_agent.core.routing.feasibility import ett_us
from meshtune_agent.telemetry.schema import Status
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.picture import Picture

# A name that ends in _total is a counter. All others are gauges.
METRICS = {
    "broker_connected": "Whether the controller is connected to its broker.",
    "messages_total": "Telemetry messages, by kind; refused ones are a kind of their own.",
    "router_up": "Whether the router's status is fresh.",
    "router_info": "The router's mode and policy.",
    "router_uptime_seconds": "Time since the agent started.",
    "router_routed": "Whether the agent has a way to a gateway, or stands aside for a better one.",
    "router_paused": "Whether an operator has paused tuning.",
    "router_neighbours": "Agents one hop away.",
    "router_demand_bytes_per_second": "Own and forwarded traffic, both directions together.",
    "router_capacity_bytes_per_second": "What the router can pass on.",
    "router_moves_total": "Channel moves that the router has led.",
    "router_refused_messages_total": "Neighbours' messages refused, as for a wrong key.",
    "router_rejected_commands_total": "Commands that were forged, replayed or late.",
    "uplink_up": "Whether a gateway's uplink works.",
    "uplink_capacity_bytes_per_second": "The uplink's configured rate.",
    "uplink_bytes_per_second": "Traffic on the uplink, by direction.",
    "radio_up": "Whether the radio can be read.",
    "radio_channel": "The radio's channel.",
    "radio_power_dbm": "The radio's transmit power.",
    "radio_busy_ratio": "The share of time that the radio's channel is taken.",
    "radio_airtime_ratio": "The share of time that the radio's own links take.",
    "radio_foreign_ratio": "The share of time that senders outside the mesh take.",
    "link_bytes_per_second": "Traffic on a link, both directions together.",
    "link_signal_dbm": "The neighbour's signal.",
    "link_retry_ratio": "The share of transmissions that were repeats.",
}
_BYTES_PER_MBIT = 125_000

_Reading = tuple[str, str, float | None]


def metrics_text(picture: Picture, counts: Mapping[str, int], connected: bool, now: float) -> str:
    """A stale router keeps only `router_up`, so that no alert goes by old figures."""
    readings: list[_Reading] = [("broker_connected", "", connected)]
    kinds = ("status", "events", "answer", "refused")
    readings += [("messages_total", _label("kind", kind), counts.get(kind, 0)) for kind in kinds]
    for name, entry in sorted(picture.entries.items()):
        readings.append(("router_up", _label("router", name), not entry.is_stale(now)))
        if not entry.is_stale(now):
            readings += _readings(entry.status)
    series: dict[str, list[str]] = defaultdict(list)
    for name, labels, value in readings:
        if value is not None:
            series[name].append(f"meshtune_{name}{labels and f'{{{labels}}}'} {value:.12g}")
    lines = []
    for name, summary in METRICS.items():
        kind = "counter" if name.endswith("_total") else "gauge"
        lines += [f"# HELP meshtune_{name} {summary}", f"# TYPE meshtune_{name} {kind}"]
        lines += series[name]
    return "\n".join(lines) + "\n"


def _readings(status: Status) -> Iterator[_Reading]:
    router = _label("router", status.router)
    info = f"{router},{_label('mode', status.mode)},{_label('policy', status.policy)}"
    yield "router_info", info, 1
    yield "router_uptime_seconds", router, status.uptime_s
    yield "router_routed", router, status.routed or bool(status.standing_aside)
    yield "router_paused", router, status.paused
    yield "router_neighbours", router, len(status.neighbours)
    yield "router_demand_bytes_per_second", router, _bytes(status.demand_mbps)
    yield "router_capacity_bytes_per_second", router, _bytes(status.capacity_mbps)
    yield "router_moves_total", router, status.moves
    yield "router_refused_messages_total", router, status.refused
    yield "router_rejected_commands_total", router, status.commands_rejected
    if uplink := status.gateway:
        yield "uplink_up", router, uplink.up
        yield "uplink_capacity_bytes_per_second", router, _bytes(uplink.capacity_mbps)
        for way, mbps in (("sent", uplink.sent_mbps), ("received", uplink.received_mbps)):
            yield "uplink_bytes_per_second", f"{router},{_label('direction', way)}", _bytes(mbps)
    for radio in status.radios:
        labels = f"{router},{_label('interface', radio.interface)}"
        yield "radio_up", labels, radio.up
        yield "radio_channel", labels, radio.channel
        yield "radio_power_dbm", labels, radio.power_dbm
        yield "radio_busy_ratio", labels, radio.busy
        yield "radio_airtime_ratio", labels, radio.airtime
        yield "radio_foreign_ratio", labels, status.foreign.get(radio.channel)
    for link in status.links:
        labels = (
            f"{router},{_label('interface', link.interface)},{_label('neighbour', link.neighbour)}"
        )
        yield "link_bytes_per_second", labels, _bytes(link.mbps)
        yield "link_signal_dbm", labels, link.signal_dbm
        yield "link_retry_ratio", labels, link.retry_share


def _bytes(mbps: float | None) -> float | None:
    return None if mbps is None else round(mbps * _BYTES_PER_MBIT)


def _label(name: str, value: str) -> str:
    escaped = value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'{name}="{escaped}"'


def network_graph(picture: Picture, now: float) -> Document:
    """The links in use. NetJSON has one link for two nodes, so their channels are merged."""
    nodes: dict[str, Document] = {}
    for name, entry in sorted(picture.entries.items()):
        status = entry.status
        properties = {
            "gateway": status.gateway is not None,
            "stale": entry.is_stale(now),
            "mode": status.mode,
            "channels": [radio.channel for radio in status.radios],
        }
        nodes[name] = {"id": name, "label": name, "properties": properties}
    links: dict[frozenset[str], Document] = {}
    for source, link in picture.links(now):
        nodes.setdefault(link.neighbour, {"id": link.neighbour, "label": link.neighbour})
        cost = ett_us(max(link.rate_mbps, 0.01))
        kind = "wireless" if link.channel else "ethernet"
        merged = links.setdefault(
            frozenset((source, link.neighbour)),
            {
                "source": source,
                "target": link.neighbour,
                "cost": cost,
                "properties": {"type": kind, "channels": [], "mbps": 0.0},
            },
        )
        facts = merged["properties"]
        if cost < merged["cost"]:
            merged["cost"], facts["type"] = cost, kind
        facts["channels"] += [link.channel] if link.channel else []
        facts["mbps"] = round(facts["mbps"] + (link.mbps or 0.0), 2)
        if link.signal_dbm is not None:
            facts["signal_dbm"] = link.signal_dbm
    return {
        "type": "NetworkGraph",
        "protocol": "meshtune",
        "version": version("meshtune"),
        "metric": "ett",
        "nodes": list(nodes.values()),
        "links": list(links.values()),
    }
