"""Finds neighbours, and lets through only what a live one has just said.

Invariant: nothing from a boot is believed until that boot has answered a fresh challenge, and
after that each of its counters is admitted once.

    unknown boot  --hello or challenge-->  challenged    we send a Challenge
    challenged    --Proof of our nonce-->  neighbour     it replaces an earlier boot of that router
    neighbour     --hellos missed-->       neighbour     a Challenge asks for one by unicast
    neighbour     --silence-->             unknown boot

Agents meet on the anchor and on cables. One that does not hear a peer of its anchor says so, and
the two then talk over their other radios too.

A copied config gives two routers one name. Both are kept, the later as `name@device`.
"""

from collections import Counter
from collections.abc import Callable
from random import Random
from typing import TypeVar

from meshtune_agent.core.events import Disconnect
from meshtune_agent.core.model.neighbour import Contact, Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.outbox import Outbox
from meshtune_agent.core.settings import Settings
from meshtune_agent.core.wire import auth, codec, messages
from meshtune_agent.core.wire.auth import Frame, OtherVersionError, RefusedError, ReplayWindow
from meshtune_agent.core.wire.messages import Challenge, Hello, Message, Proof, device_of

MAX_NEIGHBOURS = 256
SILENCE_S = 12.0
# Radios do not repeat multicast, so on a busy anchor several hellos in a row can be lost.
_MISSED_S, _DOUBTED_S, _JAMMED_S = 7.0, 2.0, 9.0
_MAX_HANDSHAKES = 512
_HANDSHAKE_GAP_S = 0.25
_NONCE_LIFE_S = 5.0
_REPORT_GAP_S = 60.0
# After a restart, neighbours address the previous boot for a moment.
_FIRST_REPORT_S = 5.0
# On a busy link, a few frames are always overtaken.
_STALE, _USUAL_STALE = "late or replayed", 50
# Two of one name are not one router with new hardware, if both are heard this long after meeting.
_NAMESAKE_S = 4.0

_T = TypeVar("_T")


class Discovery:
    def __init__(
        self,
        settings: Settings,
        signer: auth.Authenticator,
        outbox: Outbox,
        rng: Random,
        on_lost: Callable[[Neighbour], None],
        now: float,
    ) -> None:
        self.neighbours: dict[str, Neighbour] = {}
        self.refused: Counter[str] = Counter()
        # By address: when an agent of another version was last heard. It counts as no agent.
        self.other_versions: dict[str, float] = {}
        self._settings, self._auth, self._outbox = settings, signer, outbox
        self._rng, self._on_lost = rng, on_lost
        # By the anchor's recent stations: when each was last listed; and heard, or first listed.
        self._listed_at: dict[str, float] = {}
        self._heard_at: dict[str, float] = {}
        self._by_boot: dict[bytes, Neighbour] = {}
        # By boot: our nonce, when it was made, and when it was last sent.
        self._challenged: dict[bytes, tuple[int, float, float]] = {}
        self._proved_at: dict[bytes, float] = {}
        self._other_anchors: dict[bytes, int] = {}
        # Those that go by another name, until that has been reported: when each was met.
        self._namesakes: dict[Neighbour, float] = {}
        self._reported: Counter[str] = Counter()
        self._report_at = now + _FIRST_REPORT_S

    def admit(
        self, data: bytes, port: Port | None, source: str, now: float
    ) -> tuple[Neighbour, Message, int] | None:
        """The writer, message and frame counter, if believed. No `port` means by MQTT."""
        try:
            frame = self._auth.verify(data, source, codec.HELLO)
            neighbour = self._by_boot.get(frame.boot)
            if neighbour is None:
                return self._meet(frame, port, source, now) if port else None
            # A frame that never arrived is still a replay if it turns up long after later ones.
            overtaken = frame.counter <= neighbour.marks[-2 if port else 0]
            if overtaken or not neighbour.window.admit(frame.counter):
                raise RefusedError(_STALE)
            message = codec.decode(frame.kind, frame.body)
        except RefusedError as refusal:
            self.refused[str(refusal)] += 1
            return None
        except codec.MalformedError:
            self.refused["malformed"] += 1
            return None
        except OtherVersionError:
            if port and port.base:
                self._note_other_version(port, source, now)
            return None
        neighbour.heard_at = now
        if port and (port.base or neighbour.needs_detour):
            neighbour.contacts[port] = Contact(source, now)
        elif port and port not in neighbour.contacts and self._is_for_others(message):
            return None
        if port and port.base and neighbour.macs and neighbour.macs[0] in self._heard_at:
            self._heard_at[neighbour.macs[0]] = now
        if port and isinstance(message, Challenge):
            self._prove(message, frame.boot, port, source, now)
        return neighbour, message, frame.counter

    def find_jams(self, anchor: Port, others: list[Port], now: float) -> None:
        """A jam takes beacons too, so a station counts for a while after it was last listed."""
        listed = self._listed_at | dict.fromkeys(anchor.stations, now)
        self._listed_at = {mac: at for mac, at in listed.items() if now < at + SILENCE_S}
        self._heard_at = heard = {mac: self._heard_at.get(mac, now) for mac in self._listed_at}
        unheard = (mac for mac, at in heard.items() if now > at + _JAMMED_S)
        anchor.unheard = tuple(unheard)[: messages.MAX_UNHEARD]
        for each in self.neighbours.values():
            deaf = each.hello and not self._is_for_others(each.hello)
            each.needs_detour = bool(deaf or (each.macs and each.macs[0] in anchor.unheard))
        cut_off = [each for each in self.neighbours.values() if each.needs_detour]
        for port in others:
            port.is_detour = any(each.station(port) for each in cut_off)

    def expire(self, now: float, in_doubt: bool) -> None:
        """`in_doubt`: something on the air is unaccounted for, so hellos should be fresh."""
        missed_s = _DOUBTED_S if in_doubt else _MISSED_S
        for neighbour in list(self.neighbours.values()):
            neighbour.marks.append(neighbour.window.newest)
            if now - neighbour.heard_at > SILENCE_S:
                self._drop(neighbour, "silent")
                continue
            if neighbour.name != neighbour.own_name:
                self._review_name(neighbour, now)
            if now - neighbour.hello_at > missed_s:
                self._outbox.send(neighbour, Challenge(0))
            if len(neighbour.contacts) > 1:
                # One contact stays while any link speaks: on a jammed anchor it is still the way.
                port, oldest = min(neighbour.contacts.items(), key=lambda item: item[1].heard_at)
                if now - oldest.heard_at > SILENCE_S:
                    del neighbour.contacts[port]
        others = self.other_versions.items()
        self.other_versions = {source: at for source, at in others if now < at + _REPORT_GAP_S}
        if now >= self._report_at and (fresh := self.refused - self._reported):
            if fresh.keys() != {_STALE} or fresh[_STALE] > _USUAL_STALE:
                self._outbox.log("warning", "messages refused", causes=dict(fresh))
            self._reported = self.refused.copy()
            self._report_at = now + _REPORT_GAP_S

    def _is_for_others(self, message: Message) -> bool:
        """A hello that is repeated off the anchor must not hide that the anchor is losing them."""
        return isinstance(message, Hello) and self._settings.radios[0].mac not in message.unheard

    def _note_other_version(self, port: Port, source: str, now: float) -> None:
        if source not in self.other_versions:
            if len(self.other_versions) >= MAX_NEIGHBOURS:
                return
            why = "its agent speaks another protocol, so it counts as a router with no agent"
            place = {"address": source, "interface": port.interface}
            self._outbox.log("warning", "other version", **place, why=why)
        self.other_versions[source] = now

    def _meet(
        self, frame: Frame, port: Port, source: str, now: float
    ) -> tuple[Neighbour, Message, int] | None:
        if frame.boot == self._auth.boot:
            return None
        message = codec.decode(frame.kind, frame.body)
        if port.radio and isinstance(message, Hello):
            self._compare_anchors(message, frame.boot, source)
        apart = isinstance(message, Proof) and self._heard_at.keys().isdisjoint(message.macs[:1])
        if port.radio and (frame.boot in self._other_anchors or (apart and not port.base)):
            return None
        nonce, made_at, sent_at = self._challenged.get(frame.boot, (0, -1e9, -1e9))
        fresh = now - made_at < _NONCE_LIFE_S
        if isinstance(message, Proof) and fresh and message.nonce == nonce:
            del self._challenged[frame.boot]
            neighbour = self._add(message, frame, port, source, now)
            neighbour.contacts[port] = Contact(source, now)
            return neighbour, message, frame.counter
        if isinstance(message, Challenge):
            self._prove(message, frame.boot, port, source, now)
        if now - sent_at >= _HANDSHAKE_GAP_S:
            if not fresh:
                nonce, made_at = self._rng.getrandbits(64), now
            _remember(self._challenged, frame.boot, (nonce, made_at, now))
            self._outbox.datagram(port, source, frame.boot, Challenge(nonce))
        return None

    def _compare_anchors(self, hello: Hello, boot: bytes, source: str) -> None:
        """If they are in different bands, its plans would be taken for the wrong radio's."""
        ours, said = self._settings.radios[0].channel.band, hello.band(messages.ANCHOR_BAND)
        theirs = said.announcement.channel.band if said and said.announcement.primary else ours
        if theirs != ours and boot not in self._other_anchors:
            _remember(self._other_anchors, boot, theirs)
            bands = {"address": source, "ours": ours, "theirs": theirs}
            why = "give every router the same radios.anchor_band"
            self._outbox.log("warning", "anchors differ", **bands, why=why)

    def _prove(self, asked: Challenge, boot: bytes, port: Port, source: str, now: float) -> None:
        if now - self._proved_at.get(boot, -1e9) >= _HANDSHAKE_GAP_S / 2:
            _remember(self._proved_at, boot, now)
            macs = tuple(radio.mac for radio in self._settings.radios)
            self._outbox.datagram(port, source, boot, Proof(asked.nonce, self._settings.name, macs))

    def _add(self, proof: Proof, frame: Frame, port: Port, source: str, now: float) -> Neighbour:
        for earlier in list(self.neighbours.values()):
            contact = earlier.contacts.get(port)
            if (contact and contact.address == source) or set(earlier.macs) & set(proof.macs):
                self._drop(earlier, "restarted")
        if len(self.neighbours) >= MAX_NEIGHBOURS:
            raise RefusedError("too many neighbours")
        neighbour = Neighbour(proof.name, frame.boot, proof.macs, ReplayWindow(frame.counter), now)
        if self._is_taken(proof.name):
            alias = f"{proof.name[:100]}@{device_of(proof.macs or (source,))}"
            neighbour.name = f"{alias}-{frame.boot.hex()}" if self._is_taken(alias) else alias
            self._namesakes[neighbour] = now
        self.neighbours[neighbour.name] = self._by_boot[frame.boot] = neighbour
        self.other_versions.pop(source, None)
        self._outbox.log("debug", "neighbour found", neighbour=neighbour.name)
        return neighbour

    def _is_taken(self, name: str) -> bool:
        return name == self._settings.name or name in self.neighbours

    def _review_name(self, neighbour: Neighbour, now: float) -> None:
        name = neighbour.own_name
        if not self._is_taken(name):
            self._outbox.add(Disconnect(neighbour.name))
            self.neighbours[name] = self.neighbours.pop(neighbour.name)
            neighbour.name = name
            self._namesakes.pop(neighbour, None)
        elif neighbour in self._namesakes:
            first = self.neighbours.get(name)
            heard_at = min(neighbour.heard_at, first.heard_at if first else now)
            if heard_at > self._namesakes[neighbour] + _NAMESAKE_S:
                del self._namesakes[neighbour]
                ours = device_of([radio.mac for radio in self._settings.radios]) or "this router"
                devices = [first.device if first else ours, neighbour.device]
                self._outbox.log("warning", "name used twice", name=name, routers=devices)

    def _drop(self, neighbour: Neighbour, why: str) -> None:
        del self.neighbours[neighbour.name], self._by_boot[neighbour.boot]
        self._namesakes.pop(neighbour, None)
        self._outbox.log("info", "neighbour lost", neighbour=neighbour.name, why=why)
        self._outbox.add(Disconnect(neighbour.name))
        self._on_lost(neighbour)


def _remember(table: dict[bytes, _T], boot: bytes, value: _T) -> None:
    table.pop(boot, None)
    table[boot] = value
    if len(table) > _MAX_HANDSHAKES:
        del table[next(iter(table))]
