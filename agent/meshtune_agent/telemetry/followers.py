"""The status of each follower that this agent drives, in the shape of any router's."""

import math

from meshtune_agent.core.followers import Follower, FollowerRadio
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.router import Router
from meshtune_agent.telemetry.inspection import radio_status, rounded
from meshtune_agent.telemetry.meter import TRAFFIC_MBPS
from meshtune_agent.telemetry.topics import Document


def statuses(router: Router, now: float) -> list[Document]:
    """One that is out of contact has none, and so goes stale as a silent agent does."""
    return [
        _status(router, follower, now)
        for follower in router.followers.all.values()
        if follower.is_heard(now) and follower.is_ours
    ]


def answer(router: Router, name: str, request: Document, now: float) -> Document | None:
    """None if another agent drives it, or it is out of contact."""
    follower, driver = router.followers.all[name], router.settings.name
    if not (follower.is_heard(now) and follower.is_ours):
        return None
    if request.get("ask") == "status":
        return {"status": _status(router, follower, now)}
    if request.get("ask") != "explain":
        return {"error": f"{name} is a follower, and takes its orders from {driver}"}
    holding = follower.obstacle or router.mode.permits.why_not_tune
    return {
        "explanation": {
            "router": name,
            "policy": "follower",
            "is_exit": False,
            "routing": False,
            "holding": holding or f"it follows {driver}, and moves only with its whole band",
            "decisions": [],
        }
    }


def _status(router: Router, follower: Follower, now: float) -> Document:
    members = sorted(follower.members.values(), key=lambda member: member.port.channel)
    first = members[0] if members else None
    heard = [(member, peer) for member in members for peer in member.hearing.all()]
    stations = [station for member in members for station in member.port.stations.values()]
    sent_mbps = sum(station.tx_mbps or 0.0 for station in stations)
    received_mbps = sum(station.rx_mbps or 0.0 for station in stations)
    return {
        "router": follower.name,
        "driven_by": router.settings.name,
        "agent_version": follower.version,
        "boot": router.auth.boot.hex(),
        "uptime_s": round(follower.uptime_s + now - follower.reported_at, 1),
        "commands": 0,
        "commands_rejected": 0,
        "journal": (1, 0),
        "mode": "observe" if router.mode.mode == "observe" else "radios",
        "on_trial": router.mode.mode != router.mode.proven,
        "paused": router.mode.paused,
        "policy": "follower",
        "routed": True,
        "standing_aside": None,
        "gateway": None,
        "demand_mbps": rounded(max(sent_mbps, received_mbps)),
        "capacity_mbps": rounded(max((_rate_mbps(*link) for link in heard), default=0.0)),
        "upload_mbps": 0.0,
        "download_mbps": 0.0,
        "upload_limit_mbps": None,
        "clients": None,
        "moves": 0,
        "refused": 0,
        "anchor_stage": first.report.stage if first else "steady",
        "plans": [],
        "last_plan_age_s": None,
        "other_versions": [],
        "banned": [],
        "radios": [_radio(router, member) for member in members],
        "links": [link for each in heard if (link := _link(*each))],
        "neighbours": {peer.name: rounded(peer.loss_db, 0) for _, peer in reversed(heard)},
        "heard_s": {},
        "foreign": {
            part: rounded(share) for m in members for part, share in m.occupancy.foreign.items()
        },
        "foreign_age_s": {
            part: max(math.ceil(now - at), 0)
            for member in members
            for part, at in member.occupancy.measured_at.items()
        },
    }


def _radio(router: Router, member: FollowerRadio) -> Document:
    proxy, movable = router.relay.proxy(member), len(member.radio.channels) > 1
    why = (
        "a follower moves only with its whole band" if movable else "no other channel is open to it"
    )
    best_mbps = max((_rate_mbps(member, peer) for peer in member.hearing.all()), default=0.0)
    return radio_status(member.port, best_mbps) | {
        "dropped": None,
        "stays": member.follower.obstacle or why,
        "moves_with_band": movable and bool(proxy and proxy.port in router.author.bands),
    }


def _rate_mbps(member: FollowerRadio, peer: Neighbour) -> float:
    station = peer.station(member.port)
    return member.port.station_mbps(station) if station else 0.0


def _link(member: FollowerRadio, peer: Neighbour) -> Document | None:
    port, station = member.port, peer.station(member.port)
    mbps = (station.tx_mbps or 0.0) + (station.rx_mbps or 0.0) if station else 0.0
    if station is None or mbps < TRAFFIC_MBPS:
        return None
    return {
        "neighbour": peer.name,
        "interface": port.interface,
        "channel": port.channel.primary,
        "width_mhz": port.channel.width_mhz,
        "band": port.channel.band,
        "mbps": rounded(mbps),
        "share": 0.0,
        "rate_mbps": rounded(_rate_mbps(member, peer)),
        "signal_dbm": rounded(station.signal_dbm, 0),
        "retry_share": rounded(station.retry_share),
        "onward": 0.0,
        "round_trip_ms": None,
        "ping_loss": None,
    }
