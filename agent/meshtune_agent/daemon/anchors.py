"""Routers meet only if their anchors are in one band. This keeps that so, or says it is not."""

import contextlib
import math

import structlog

from meshtune_agent.core.events import Backlog, Datagram
from meshtune_agent.core.router import Router
from meshtune_agent.core.wire import codec
from meshtune_agent.core.wire.auth import OtherVersionError, RefusedError
from meshtune_agent.core.wire.messages import ANCHOR_BAND, Hello
from meshtune_agent.daemon.state_file import State
from meshtune_agent.radio.channels import FIRST_BY_NAME

_GAP_S = 3600.0
_MOST_HEARD = 1024
_log = structlog.get_logger()


def last_anchor(state: State) -> str | None:
    """The earliest state files do not name it."""
    has_tuned = state.proven_mode != "observe" or state.announcement
    return state.anchor or (FIRST_BY_NAME if has_tuned else None)


class AnchorCheck:
    """Hellos are sent on the sender's anchor, and our radio in that band hears them."""

    def __init__(self, router: Router) -> None:
        self._auth = router.auth
        self._bands = {port.interface: port.channel.band for port in router.radios}
        self._checked_at: dict[str, float] = {}

    def overhear(self, backlog: Backlog, now: float) -> None:
        for each in backlog.datagrams:
            due = now >= self._checked_at.get(each.source, -math.inf) + _GAP_S
            if due and each.interface in self._bands and (theirs := self._band_of(each)):
                if len(self._checked_at) >= _MOST_HEARD:
                    self._checked_at.clear()
                self._checked_at[each.source] = now
                if theirs != (ours := next(iter(self._bands.values()))):
                    why = "give every router the same radios.anchor_band"
                    place = {"address": each.source, "interface": each.interface}
                    _log.warning("anchors differ", **place, ours=ours, theirs=theirs, why=why)

    def _band_of(self, datagram: Datagram) -> int | None:
        """By what it says, since a bridge hides which radio it came in on."""
        if datagram.data[1:2] != bytes([codec.HELLO]):
            return None
        with contextlib.suppress(RefusedError, OtherVersionError, codec.MalformedError):
            frame = self._auth.verify(datagram.data, datagram.source, codec.HELLO)
            hello = codec.decode(frame.kind, frame.body)
            said = hello.band(ANCHOR_BAND) if isinstance(hello, Hello) else None
            if said and said.announcement.primary:
                return said.announcement.channel.band
        return None
