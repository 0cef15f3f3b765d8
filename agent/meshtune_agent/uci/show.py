"""Reads what `uci show` prints, as people paste it: with the prompt, and other packages."""

import re

from meshtune_agent.errors import InputError
from meshtune_agent.uci.syntax import Section, statements

_NAME = "[A-Za-z0-9_-]+"
_ASSIGNMENT = re.compile(
    rf"(?P<package>{_NAME})\.(?P<section>{_NAME}|@{_NAME}\[-?[0-9]+\])(?:\.(?P<option>{_NAME}))?"
    r"=(?P<value>.*)",
    re.DOTALL,
)
# Such as `root@OpenWrt:~# uci show`, of which the rest reads as a comment.
_PROMPT = re.compile(r"[^@=]+@[^:=]+:.*")


def looks_like(text: str) -> bool:
    lines = (line for line in map(str.strip, text.split("\n")) if line[:1] not in "#")
    first = next((line for line in lines if not _PROMPT.fullmatch(line)), "")
    return _ASSIGNMENT.match(first) is not None


def parse(text: str, source: str, package: str) -> list[Section]:
    """No error quotes a value, since it may be a Wi-Fi key."""
    sections: dict[str, Section] = {}
    for line, (word, *more) in statements(text, source):
        if not (found := _ASSIGNMENT.fullmatch(word)):
            if _PROMPT.fullmatch(word):
                continue
            raise InputError(
                f"{source}: line {line}: `uci show` prints PACKAGE.SECTION.OPTION=VALUE"
            )
        name, option, value = found["section"], found["option"], found["value"]
        if found["package"] != package:
            continue
        if option is None:
            sections.setdefault(name, Section(value, None if name[0] == "@" else name, line))
        elif name in sections:
            sections[name].options[option] = [value, *more] if more else value
            sections[name].lines[option] = line
        else:
            raise InputError(
                f"{source}: line {line}: no line gives the type of {name}; "
                f"paste all of `uci show {package}`"
            )
    return list(sections.values())
