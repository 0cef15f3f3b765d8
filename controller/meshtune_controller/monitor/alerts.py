"""Sends alerts by Apprise, to each address in a file. One that fails is tried again."""

import asyncio
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import structlog

from meshtune_agent.errors import InputError, printable
from meshtune_agent.textfile import read_text
from meshtune_controller.monitor.incidents import Alert

if TYPE_CHECKING:
    from apprise import Apprise

MAX_ADDRESSES, MAX_UNSENT = 32, 10_000
_MAX_BYTES = 64 * 1024
# A power cut takes many routers within moments, and is worth one message.
_GATHER_S, _RETRY_S = 5.0, 60.0
_MOST_TOLD = 20
_log = structlog.get_logger()


class Recipient:
    def __init__(self, place: str, sender: "Apprise") -> None:
        """`place` stands for the address in logs, since that may hold a password."""
        self._place, self._sender = place, sender
        self._unsent: deque[Alert] = deque(maxlen=MAX_UNSENT)

    def tell(self, alerts: Iterable[Alert]) -> None:
        self._unsent.extend(alerts)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_GATHER_S)
            if not await self.send():
                _log.warning("alert not sent", to=self._place, waiting=len(self._unsent))
                await asyncio.sleep(_RETRY_S)

    async def send(self) -> bool:
        if not (alerts := list(self._unsent)):
            return True
        self._unsent.clear()
        title, body = _message(alerts)
        sent = await asyncio.to_thread(self._sender.notify, body, title, body_format="text")
        if not sent:
            self._unsent.extendleft(reversed(alerts))
        return bool(sent)


def recipients_in(path: Path) -> list[Recipient]:
    from apprise import Apprise  # slow to load

    lines = enumerate(map(str.strip, read_text(path, _MAX_BYTES).splitlines()), 1)
    urls = [(f"{path}: line {n}", line) for n, line in lines if line and not line.startswith("#")]
    if not 1 <= len(urls) <= MAX_ADDRESSES:
        raise InputError(f"{path}: it must hold from 1 to {MAX_ADDRESSES} URLs, one on each line")
    recipients = []
    for place, url in urls:
        if not (sender := Apprise()).add(url):
            raise InputError(f"{place}: not a URL that Apprise knows, such as ntfy://HOST/TOPIC")
        recipients.append(Recipient(place, sender))
    return recipients


def _message(alerts: list[Alert]) -> tuple[str, str]:
    lines = [printable(f"{each.title}. {each.why}".rstrip()) for each in alerts[:_MOST_TOLD]]
    if len(alerts) > _MOST_TOLD:
        lines.append(f"And {len(alerts) - _MOST_TOLD} more; `meshtune status` has them all.")
    more = f", and {len(alerts) - 1} more" if len(alerts) > 1 else ""
    return printable(f"meshtune: {alerts[0].title}{more}"), "\n".join(lines)
