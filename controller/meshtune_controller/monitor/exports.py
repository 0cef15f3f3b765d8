"""The picture in other tools' formats: Prometheus metrics, and a NetJSON NetworkGraph."""

from collections.abc import Iterable, Iterator, Mapping
from importlib.metadata import version
from typing import NamedTuple

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from meshtune_agent.core.routing.feasibility import ett_us
from meshtune_agent.telemetry.schema import Status
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.bottleneck import uplink_use
from meshtune_controller.monitor.health import Health
from meshtune_controller.monitor.picture import Picture

# A name that ends in _total is a counter. All others are gauges.
METRICS = {
    "broker_connected": "Whether the controller is connected to its broker.",
    "messages_total": "Telemetry messages, by kind; refused ones are a kind of their own.",
    "router_up": "Whether the router's status is fresh.",
    "router_info": "The router's mode and policy.",
    "router_build_info": "The version of its agent, or of its script if it is a follower.",
    "router_state": "Its state, as `meshtune status` names it; also while it is silent.",
    "router_gets_bytes_per_second": "What its own clients get, both directions together.",
    "router_wants_bytes_per_second": "What its own clients want, both directions together.",
    "router_latency_seconds": "The round trip to its gateway.",
    "router_loss_ratio": "The share of packets lost on the way to its gateway and back.",
    "router_bottleneck_info": "What holds it back, and at which router, if anything does.",
    "router_plans_awaiting_approval": "Plans of this router that wait for the operator.",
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
    "uplink_capacity_bytes_per_second": "The uplink's configured rate from the internet.",
    "uplink_use_ratio": "The share of the uplink in use, in its fuller direction.",
    "uplink_bytes_per_second": "Traffic on the uplink, by direction.",
    "radio_up": "Whether the radio can be read.",
    "radio_channel": "The radio's primary channel.",
    "radio_width_mhz": "The width of the radio's channel.",
    "radio_band": "The radio's band: 2, 5 or 6.",
    "radio_power_dbm": "The radio's transmit power.",
    "radio_busy_ratio": "The share of time that the radio's channel is taken.",
    "radio_airtime_ratio": "The share of time that the radio's own links take.",
    "radio_foreign_ratio": "The share of time that senders outside the mesh take.",
    "link_bytes_per_second": "Traffic on a link, both directions together.",
    "link_signal_dbm": "The neighbour's signal.",
    "link_retry_ratio": "The share of transmissions that were repeats.",
}
_BYTES_PER_MBIT = 125_000


class _Reading(NamedTuple):
    metric: str
    labels: dict[str, str]
    value: float | None


class _Snapshot(Collector):
    def __init__(self, readings: Iterable[_Reading]) -> None:
        self._families = {
            name: (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(
                f"meshtune_{name}", summary
            )
            for name, summary in METRICS.items()
        }
        for metric, labels, value in readings:
            if value is not None:
                self._families[metric].add_sample(f"meshtune_{metric}", labels, value)

    def collect(self) -> Iterable[Metric]:
        return self._families.values()


def metrics_text(picture: Picture, counts: Mapping[str, int], connected: bool, now: float) -> str:
    """A stale router keeps only `router_up` and its state, so that no alert goes by old figures."""
    readings = [_Reading("broker_connected", {}, connected)]
    for kind in ("status", "events", "answer", "refused"):
        readings.append(_Reading("messages_total", {"kind": kind}, counts.get(kind, 0)))
    for name, entry in sorted(picture.entries.items()):
        readings.append(_Reading("router_up", {"router": name}, not entry.is_stale(now)))
        readings += _of_health({"router": name}, picture.health(entry, now))
        if not entry.is_stale(now):
            readings += _readings(entry.status)
    return generate_latest(_Snapshot(readings)).decode()


def _of_health(router: dict[str, str], health: Health) -> Iterator[_Reading]:
    yield _Reading("router_state", router | {"state": health.state}, 1)
    yield _Reading("router_gets_bytes_per_second", router, _bytes(health.gets_mbps))
    yield _Reading("router_wants_bytes_per_second", router, _bytes(health.wants_mbps))
    yield _Reading("router_latency_seconds", router, health.latency_ms and health.latency_ms / 1000)
    yield _Reading("router_loss_ratio", router, health.loss)
    if health.cause and health.at:
        labels = router | {"cause": health.cause, "at": health.at}
        yield _Reading("router_bottleneck_info", labels, 1)


def _readings(status: Status) -> Iterator[_Reading]:
    router = {"router": status.router}
    info = router | {"mode": status.mode, "policy": status.policy}
    yield _Reading("router_info", info, 1)
    kind = "follower" if status.driven_by else "agent"
    build = router | {"version": status.agent_version, "kind": kind}
    yield _Reading("router_build_info", build, 1)
    awaiting = sum(plan.needs_approval for plan in status.plans)
    yield _Reading("router_plans_awaiting_approval", router, awaiting)
    yield _Reading("router_uptime_seconds", router, status.uptime_s)
    yield _Reading("router_routed", router, status.routed or bool(status.standing_aside))
    yield _Reading("router_paused", router, status.paused)
    yield _Reading("router_neighbours", router, len(status.neighbours))
    yield _Reading("router_demand_bytes_per_second", router, _bytes(status.demand_mbps))
    yield _Reading("router_capacity_bytes_per_second", router, _bytes(status.capacity_mbps))
    yield _Reading("router_moves_total", router, status.moves)
    yield _Reading("router_refused_messages_total", router, status.refused)
    yield _Reading("router_rejected_commands_total", router, status.commands_rejected)
    if uplink := status.gateway:
        yield _Reading("uplink_up", router, uplink.up)
        yield _Reading("uplink_capacity_bytes_per_second", router, _bytes(uplink.capacity_mbps))
        yield _Reading("uplink_use_ratio", router, uplink_use(status))
        for way, mbps in (("sent", uplink.sent_mbps), ("received", uplink.received_mbps)):
            yield _Reading("uplink_bytes_per_second", router | {"direction": way}, _bytes(mbps))
    for radio in status.radios:
        labels = router | {"interface": radio.interface}
        yield _Reading("radio_up", labels, radio.up)
        yield _Reading("radio_channel", labels, radio.channel)
        yield _Reading("radio_width_mhz", labels, radio.width_mhz)
        yield _Reading("radio_band", labels, radio.tuned.band)
        yield _Reading("radio_power_dbm", labels, radio.power_dbm)
        yield _Reading("radio_busy_ratio", labels, radio.busy)
        yield _Reading("radio_airtime_ratio", labels, radio.airtime)
        yield _Reading("radio_foreign_ratio", labels, status.foreign.get(radio.tuned.subchannel))
    for link in status.links:
        labels = router | {"interface": link.interface, "neighbour": link.neighbour}
        yield _Reading("link_bytes_per_second", labels, _bytes(link.mbps))
        yield _Reading("link_signal_dbm", labels, link.signal_dbm)
        yield _Reading("link_retry_ratio", labels, link.retry_share)


def _bytes(mbps: float | None) -> float | None:
    return None if mbps is None else round(mbps * _BYTES_PER_MBIT)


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
            "widths_mhz": [radio.width_mhz for radio in status.radios],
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
