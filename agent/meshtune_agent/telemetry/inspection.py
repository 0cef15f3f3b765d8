"""Reads the core's state for telemetry. Only this and `meter` look inside the core.

The documents are plain, to keep the daemon small. `schema` gives their shape.
"""

import math

from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.move.waiting import APPROVAL, Waiting
from meshtune_agent.core.router import Router
from meshtune_agent.core.view import OwnCell, Pair, Plan, Step, View
from meshtune_agent.core.wire.messages import MAX_RADIOS, UNREACHABLE, Grounds, Stage
from meshtune_agent.telemetry.counters import Rates
from meshtune_agent.telemetry.meter import TRAFFIC_MBPS, Meter, sending
from meshtune_agent.telemetry.release import agent_version
from meshtune_agent.telemetry.topics import Document

MAX_PAIRS = 200
# Weights this close are a tie.
_TIE = 0.05
# A radio is strained when its links take this much of the airtime that they can get.
_OVERLOADED, _LEAST_AIRTIME = 0.9, 0.1


def identity(router: Router) -> tuple[str, str]:
    """Its name, and what tells this run of the agent from any other."""
    return router.settings.name, router.auth.boot.hex()


def keys(router: Router) -> tuple[bytes, ...]:
    return router.auth.keys


def last_weighing(router: Router) -> object:
    """A different object each time that the policy has been offered moves."""
    return router.executor.considered


def status(router: Router, meter: Meter, rates: Rates, way_out: str | None, now: float) -> Document:
    """`way_out` is the interface that the base routing's default route leaves by."""
    mode, admission, feasibility = router.mode, router.admission, router.feasibility
    followers = [peer for port in router.radios for peer in router.followers.peers_of(port)]
    meshless = bool(router.radios) and all(port.is_solo for port in router.radios)
    gateway = None
    if uplink := router.settings.exit:
        measured = rates.get(way_out or "") if feasibility.is_exit else None
        sent, received = measured or (None, None)
        gateway = {
            "group": uplink.group,
            "up": feasibility.is_exit,
            "capacity_mbps": uplink.uplink_mbps,
            "capacity_up_mbps": uplink.uplink_up_mbps,
            "sent_mbps": rounded(sent),
            "received_mbps": rounded(received),
        }
    return {
        "agent_version": agent_version(),
        "mode": mode.mode,
        "on_trial": mode.mode != mode.proven,
        "paused": mode.paused,
        "policy": type(router.executor.policy).__name__.lower(),
        "routed": feasibility.distance < UNREACHABLE or (meshless and router.outages.has_gateway),
        "standing_aside": feasibility.standing_aside,
        "gateway": gateway,
        "demand_mbps": rounded(admission.demand_mbps),
        "capacity_mbps": rounded(admission.onward_mbps),
        "upload_mbps": rounded(admission.upload.want_mbps),
        "download_mbps": rounded(admission.download.want_mbps),
        "upload_limit_mbps": rounded(admission.upload.limit_mbps),
        "clients": _clients(router, meter),
        "moves": router.author.moves,
        "refused": router.discovery.refused.total(),
        "anchor_stage": _anchor_stage(router),
        "plans": [_plan(router, each) for each in router.author.waiting][:MAX_RADIOS],
        "last_plan_age_s": _age_s(router.author.last[1], now) if router.author.last else None,
        "other_versions": sorted(router.discovery.other_versions),
        "banned": sorted({channel for port in router.radios for channel in port.banned}),
        "radios": [_radio(router, port, meter) for port in router.radios],
        "links": [
            link
            for neighbour in (*router.neighbours.values(), *followers)
            for port in router.ports
            if (link := _link(router, port, neighbour, meter, rates))
        ],
        "neighbours": {
            n.name: rounded(n.loss_db, 0) for n in (*followers[::-1], *router.neighbours.values())
        },
        "heard_s": {name: _age_s(n.heard_at, now) for name, n in router.neighbours.items()},
        "foreign": {part: rounded(share) for part, share in router.occupancy.foreign.items()},
        "foreign_age_s": {
            part: _age_s(at, now) for part, at in router.occupancy.measured_at.items()
        },
    }


def _anchor_stage(router: Router) -> str:
    member = router.mover.members[router.radios[0]] if router.radios else None
    if not (member and member.part):
        return "steady"
    if member.part.plan.grounds is Grounds.SEARCH:
        return "visiting"
    return {Stage.SWITCHING: "switching", Stage.ARRIVED: "trial"}.get(member.stage, "countdown")


def _plan(router: Router, waiting: Waiting) -> Document:
    """A neighbour's name for its own radio is not known here."""
    part, port = waiting.part, waiting.part.port
    places = {"was": port.desired.channel.short, "channel": part.target.channel.short}
    own = [(router.settings.name, port.interface)] * (port in router.radios)
    members = own + [(name, "") for name in waiting.peers]
    return {
        "id": f"{part.plan.id:08x}",
        "changes": [{"router": name, "interface": each} | places for name, each in members][:256],
        "routers": waiting.routers,
        "why": part.plan.why,
        "gain_mbps": rounded(max(waiting.gain_mbps, 0.0)),
        "cut_s": waiting.cut_s,
        "waits_for": waiting.waits_for,
        "needs_approval": waiting.waits_for == APPROVAL,
    }


def _age_s(at: float, now: float) -> int:
    return max(math.ceil(now - at), 0)


def _clients(router: Router, meter: Meter) -> Document | None:
    if (clients := meter.clients) is None:
        return None
    directions = (router.admission.upload, router.admission.download)
    return {
        **{key: rounded(mbps) for key, mbps in clients._asdict().items()},
        "limit_mbps": rounded(sum(each.limit_mbps or 0.0 for each in directions) or None),
        "guessed": clients.guessed > 0,
    }


def _radio(router: Router, port: Port, meter: Meter) -> Document:
    assert port.radio
    peers = (*router.neighbours.values(), *router.followers.peers_of(port))
    in_reach = [n for n in peers if n.loss_db is not None]
    return radio_status(port, max((n.link_mbps(port) for n in in_reach), default=0.0)) | {
        "dropped": rounded(meter.dropped(port)),
        **{key: rounded(share) for key, share in meter.air(port).items()},
        "moves_with_band": port in router.author.bands,
    }


def radio_status(port: Port, best_mbps: float) -> Document:
    assert port.radio
    return {
        "interface": port.interface,
        "channel": port.channel.primary,
        "width_mhz": port.channel.width_mhz,
        "band": port.channel.band,
        "power_dbm": port.power_dbm,
        "up": port.reading is not None,
        "retuning": port.heading is not None or port.silent,
        "busy": rounded(port.busy),
        "airtime": rounded(port.airtime),
        "mean_busy": rounded(port.busy),
        "sending": rounded(sending(port)),
        "strained": port.airtime > max(_LEAST_AIRTIME, _OVERLOADED * port.budget.airtime),
        "best_mbps": rounded(best_mbps),
        "meshes": port.radio.meshes,
        "stays": port.pinned,
        "pinned": port.held_on and port.held_on.primary,
        "widest_mhz": max(channel.width_mhz for channel in port.radio.channels),
        "channels": sorted({channel.primary for channel in port.radio.channels}),
    }


def _link(
    router: Router, port: Port, neighbour: Neighbour, meter: Meter, rates: Rates
) -> Document | None:
    """A link that is a cable, or a next hop, or that carries traffic."""
    hop = router.hops.table.get((port, neighbour))
    # An agent that only observes has hops too, but nothing follows them.
    chosen = hop.weight if hop and router.mode.mode != "observe" else 0.0
    station = neighbour.station(port)
    onward, trip = meter.onward.get((port, neighbour)), meter.round_trips.get((port, neighbour))
    mbps: float | None = None
    if port.radio:
        if station and station.tx_mbps is not None:
            mbps = station.tx_mbps + (station.rx_mbps or 0.0)
        if not (chosen or onward) and (mbps or 0.0) < TRAFFIC_MBPS:
            return None
    elif port not in neighbour.contacts:
        return None
    elif sum(port in other.contacts for other in router.neighbours.values()) == 1:
        mbps = sum(rates[port.interface]) if port.interface in rates else None
    return {
        "neighbour": neighbour.name,
        "interface": port.interface,
        "channel": port.channel.primary if port.radio else None,
        "width_mhz": port.channel.width_mhz if port.radio else None,
        "band": port.channel.band if port.radio else None,
        "mbps": rounded(mbps),
        "share": rounded(chosen if router.mode.permits.routes else 0.0),
        "rate_mbps": rounded(neighbour.link_mbps(port)),
        "signal_dbm": rounded(station.signal_dbm, 0) if station else None,
        "retry_share": rounded(station.retry_share) if station else None,
        "onward": rounded(onward.share) if onward else 0.0,
        "round_trip_ms": rounded(trip.ms, 1) if trip else None,
        "ping_loss": rounded(trip.loss) if trip else None,
    }


def explanation(router: Router, weighed_ago_s: float | None, now: float) -> Document:
    """The decision of the last second, and the last one in which a move was on offer."""
    executor = router.executor
    holding = router.mode.permits.why_not_tune
    if not holding and router.admission.demand_mbps < TRAFFIC_MBPS:
        holding = "it carries no traffic"
    elif not holding and not router.author.seeks(now):
        holding = "no move would pay for itself"
    decisions = [_decision(router, executor.view, executor.plan, 0.0)]
    view, plan = executor.considered
    if weighed_ago_s is not None and view is not executor.view:
        decisions.append(_decision(router, view, plan, weighed_ago_s))
    return {
        "router": router.settings.name,
        "policy": type(executor.policy).__name__.lower(),
        "is_exit": router.feasibility.is_exit,
        "routing": router.mode.permits.routes,
        "holding": holding,
        "decisions": decisions,
    }


def _decision(router: Router, view: View, plan: Plan, age_s: float) -> Document:
    chosen = {choice.pair: choice.mbps for choice in plan.choices}
    scores = {pair: score for pair, score in plan.scores.items() if math.isfinite(score)}
    ranked = sorted(
        view.pairs,
        key=lambda p: (p not in chosen, -scores.get(p, -math.inf), -p.capacity_mbps, p.channel),
    )
    # What the losers are held against: the new link that was chosen, or else the best of them.
    best = next((p for p in ranked if p in scores and p.step is not Step.USED), None)
    total = sum(chosen.values()) or 1.0
    bands = {port.interface: port.channel.band for port in router.radios}
    pairs = [
        {
            "neighbour": pair.onward.name,
            "channel": pair.channel or None,
            "width_mhz": pair.width_mhz if pair.channel else None,
            "band": bands.get(pair.interface),
            "interface": pair.interface,
            "step": pair.step.value,
            "weight": rounded(scores.get(pair), 3),
            "rate_mbps": rounded(pair.rate_mbps),
            "busy": rounded(pair.busy),
            "capacity_mbps": rounded(pair.capacity_mbps),
            "share": rounded(chosen[pair] / total) if pair in chosen else None,
            "verdict": _won(router, pair) if pair in chosen else _lost(pair, best, view, plan),
        }
        for pair in ranked[:MAX_PAIRS]
    ]
    return {
        "age_s": round(age_s, 1),
        "demand_mbps": rounded(view.demand_mbps),
        "why": str(plan.why)[:500],
        "gain_mbps": rounded(plan.gain_mbps),
        "pairs": pairs,
        "cells": [_cell(cell, plan) | {"band": bands[cell.interface]} for cell in view.cells],
    }


def _won(router: Router, pair: Pair) -> str:
    if not pair.needs_move:
        return "chosen" if router.mode.permits.routes else "it would use this"
    if not router.mode.permits.tuning:
        return f"it would move here, but {router.mode.permits.why_not_tune}"
    made = any(
        neighbour.name == pair.onward.name and port.channel.primary == pair.channel
        for port, neighbour in router.hops.table
    )
    if made:
        return "chosen, and the radio moved"
    return "chosen, but not made: it gains less than a move must, or the move did not go through"


def _lost(pair: Pair, best: Pair | None, view: View, plan: Plan) -> str:
    """Policies give scores, not reasons. This names the figure that most sets the pair back."""
    if pair.step is Step.USED:
        return "given up"
    kept = [choice.pair for choice in plan.choices if choice.pair.step is Step.USED]
    adding = len(kept) < len(plan.choices)
    if not adding and sum(each.capacity_mbps for each in kept) >= view.demand_mbps:
        return "not needed: the links above have room for the demand"
    if pair not in plan.scores:
        tied = pair.ties_radios
        return "it would tie up radios that are free to move" if tied else "the policy left it out"
    if pair.onward.spare_mbps < TRAFFIC_MBPS:
        return f"{pair.onward.name} can pass on nothing more"
    if pair.free < _LEAST_AIRTIME:
        return f"others take {pair.busy:.0%} of the channel"
    if pair.replaces_mbps >= pair.capacity_mbps:
        return f"its radio would give up {pair.replaces_mbps:.1f} Mb/s to go there"
    if best is None or plan.scores[pair] >= plan.scores[best] - _TIE * abs(plan.scores[best]):
        return "as good as the chosen one, which won the tie" if adding else "it adds too little"
    return _setback(pair, best)


def _setback(pair: Pair, best: Pair) -> str:
    """The figure in which the pair falls furthest short of the best one."""
    causes = [
        (pair.free, best.free, f"a busier channel: {pair.busy:.0%} against {best.busy:.0%}"),
        (pair.rate_mbps, best.rate_mbps, f"a slower link than {best.rate_mbps:.1f} Mb/s"),
        (best.onward.distance, pair.onward.distance, "a longer way to the gateway"),
        (pair.onward.spare_mbps, best.onward.spare_mbps, "its neighbour has less to spare"),
        (1 + best.toll, 1 + pair.toll, "it would take more from other routers' links"),
    ]
    left, cause = min((own / other if other > 0 else 1.0, text) for own, other, text in causes)
    return cause if left < 1 else "a lower weight"


def _cell(cell: OwnCell, plan: Plan) -> Document:
    move = plan.cell_move
    move = move if move and move.cell.interface == cell.interface else None
    return {
        "interface": cell.interface,
        "channel": cell.channel,
        "width_mhz": cell.width_mhz,
        "mbps": rounded(cell.mbps),
        "busy": rounded(cell.here.busy),
        "busy_elsewhere": {c: rounded(there.busy) for c, there in cell.elsewhere.items()},
        "move_to": move.channel if move else None,
        "move_to_width_mhz": (move.width_mhz or cell.width_mhz) if move else None,
    }


def rounded(value: float | None, digits: int = 2) -> float | None:
    return None if value is None else round(value, digits)
