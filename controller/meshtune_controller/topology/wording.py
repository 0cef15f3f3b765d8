"""Counts and lists in messages."""

import re
import unicodedata
from collections.abc import Iterable


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def some_of(names: Iterable[str], shown: int = 5) -> str:
    """The first few of `names`."""
    every = list(names)
    more = f" and {len(every) - shown} more" if len(every) > shown else ""
    return ", ".join(every[:shown]) + more


def tidy(name: str) -> str:
    """The same for text that looks the same."""
    return unicodedata.normalize("NFC", name).replace("\N{NO-BREAK SPACE}", " ").strip()


def spelling_aside(name: str) -> str:
    """The same for names that differ only in case, spacing, a last stop or encoded accents."""
    words = unicodedata.normalize("NFKC", name).casefold().strip().rstrip(".,;")
    return re.sub(r"[\s_\u200b\ufeff]+|(?<=[^\W\d])-", "", words)


def perhaps(word: str, names: Iterable[str]) -> str:
    """To add to the message that `word` is not among `names`."""
    meant = (name for name in names if spelling_aside(name) == spelling_aside(word))
    return next((f" (there is {name!r})" for name in meant), "")
