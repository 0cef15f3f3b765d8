"""The picture as it was at some time, from the history."""

import json
from collections.abc import Mapping

from meshtune_agent.errors import InputError
from meshtune_agent.telemetry.schema import Clients, Status
from meshtune_controller.monitor.health import STATES, Health, health_of
from meshtune_controller.monitor.picture import Entry, Period, Picture
from meshtune_controller.monitor.samples import Moment, Sample
from meshtune_controller.monitor.store import DAMAGED, Store

_KEPT = ("gets_mbps", "wants_mbps", "latency_ms", "loss", "next_hop", "cause")


def picture_at(store: Store, at: float, latest: Mapping[str, Status]) -> Picture:
    """Where statuses have been merged, each router is shown at its worst in that stretch."""
    picture = Picture()
    for router, sample, step_s, moment in store.stretches(at):
        has_peaks = sample.severity is not None
        if moment is None and router in latest:
            try:
                moment = _pieced_together(sample, latest[router])
            except (ValueError, TypeError):
                raise InputError(DAMAGED) from None
        if moment:
            until = max(sample.time + step_s, sample.last_at)
            period = Period(sample.time, until, moment.at, sample) if step_s and has_peaks else None
            heard_at = min(sample.last_at, at)
            entry = Entry(moment.status, heard_at, moment.health, moment.earlier_moves, period)
            picture.entries[router] = entry
    for outage in store.incidents(at, at, kinds=("outage",)):
        if silent := picture.entries.get(outage.router):
            silent.outage, silent.heard_at = Health(**outage.facts), outage.since
    return picture


def _pieced_together(sample: Sample, latest: Status) -> Moment:
    """For a sample that has only figures. What a router is comes from its last status."""
    radios = []
    for radio, (channel, busy, *wide) in zip(
        latest.radios, json.loads(sample.radios), strict=False
    ):
        figures = {"channel": channel, "busy": busy, "width_mhz": (wide and wide[0]) or 20}
        blank = {"up": True, "airtime": 0.0, "dropped": None, "pinned": None}
        radios.append(radio.model_copy(update=figures | blank | {"strained": sample.strained > 0}))
    gateway = latest.gateway
    if gateway:
        # Only the sum and the fuller direction were kept.
        fuller = sample.uplink_use and sample.uplink_use * gateway.capacity_mbps
        rest = None if fuller is None else max((sample.uplink_mbps or 0.0) - fuller, 0.0)
        gateway = gateway.model_copy(
            update={"up": True, "sent_mbps": rest, "received_mbps": fuller}
        )
    tuning_mode = "full" if latest.mode == "observe" else latest.mode
    status = Status(
        router=latest.router,
        agent_version=latest.agent_version,
        boot=latest.boot,
        uptime_s=0.0,
        commands=0,
        commands_rejected=0,
        journal=(1, 0),
        mode=tuning_mode if sample.tuning else "observe",
        on_trial=False,
        paused=False,
        policy=latest.policy,
        routed=True,
        standing_aside=None,
        gateway=gateway,
        demand_mbps=sample.demand_mbps,
        capacity_mbps=sample.capacity_mbps,
        upload_mbps=sample.demand_mbps,
        download_mbps=0.0,
        upload_limit_mbps=None,
        clients=_clients(sample),
        moves=0,
        refused=0,
        anchor_stage="steady",
        plans=[],
        other_versions=[],
        banned=[],
        radios=radios,
        links=[],
        neighbours=latest.neighbours,
        heard_s={},
        foreign={},
        foreign_age_s={},
    )
    health = health_of(status, lambda _: None)
    if sample.severity is not None:
        figures = {key: getattr(sample, key) for key in _KEPT}
        why = "Only the figures of each hour are kept of this time."
        health = Health(STATES[int(sample.severity)], why, at=sample.cause_at, **figures)
    return Moment(sample.time, status, health)


def _clients(sample: Sample) -> Clients:
    wants_mbps, gets_mbps = sample.wants_mbps, sample.gets_mbps
    if wants_mbps is None or gets_mbps is None:
        wants_mbps = sample.demand_mbps
        gets_mbps = min(wants_mbps, sample.capacity_mbps or wants_mbps)
    held_mbps = max(wants_mbps - gets_mbps, 0.0)
    return Clients(
        sent_mbps=gets_mbps, received_mbps=0.0, held_mbps=held_mbps, limit_mbps=None, guessed=True
    )
