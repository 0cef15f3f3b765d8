"""Reads OpenWrt's UCI files, by the rules of `uci` itself.

Words are quoted as in a shell. A statement ends at a newline or a semicolon, and `#` starts a
comment. A section that is named twice is one section, and an option set twice keeps its last value.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from meshtune_agent.errors import InputError, printable

_TOKEN = re.compile(
    r"""(?P<blank>[ \t]+|\#[^\n]*)
      | (?P<end>[\n;])
      | (?P<joint>\\\n)
      | '(?P<single>[^']*)'
      | "(?P<double>(?:[^"\\]|\\.)*+)"
      | (?P<bare>(?:[^ \t\n;\#'"\\]|\\[^\n])++)""",
    re.VERBOSE | re.DOTALL,
)
_NAME = re.compile(r"[A-Za-z0-9_-]+")
_KEYWORDS = ("package", "config", "option", "list")
_BOOLEANS = dict.fromkeys(("1", "on", "yes", "true", "enabled"), True)
_BOOLEANS |= dict.fromkeys(("0", "off", "no", "false", "disabled"), False)


@dataclass(slots=True)
class Section:
    kind: str
    name: str | None
    line: int
    options: dict[str, str | list[str]] = field(default_factory=dict)
    # Where each option was last set.
    lines: dict[str, int] = field(default_factory=dict, compare=False)

    def text(self, option: str) -> str | None:
        value = self.options.get(option)
        return " ".join(value) if isinstance(value, list) else value

    def words(self, option: str) -> list[str]:
        """OpenWrt takes a list, or one option with spaces between the items."""
        value = self.options.get(option, [])
        return value if isinstance(value, list) else value.split()

    def flag(self, option: str) -> bool | None:
        return _BOOLEANS.get((self.text(option) or "").lower())


def looks_like_uci(text: str) -> bool:
    first = next((line for line in map(str.strip, text.split("\n")) if line[:1] not in "#"), "")
    return re.match(r"(config|package|option|list)[ \t]+[^= \t]", first) is not None


def parse(text: str, source: str) -> list[Section]:
    """No error quotes a value, since it may be a Wi-Fi key."""
    sections: list[Section] = []
    named: dict[str, Section] = {}
    current: Section | None = None
    for line, (word, *words) in statements(text, source):
        place = f"{source}: line {line}"
        keyword = next((k for k in _KEYWORDS if word in (k, k[0])), None)
        if keyword is None:
            raise InputError(f"{place}: a line starts with config, option or list")
        if not words or not _NAME.fullmatch(words[0]):
            raise InputError(f"{place}: {keyword} needs a name of letters, digits, _ and -")
        if len(words) > 2:
            raise InputError(f"{place}: too many words; put quotes around a value with spaces")
        name, value = words[0], "".join(words[1:])
        if keyword == "config":
            current = named.get(value) or Section(name, value or None, line)
            if current.kind != name:
                raise InputError(
                    f"{place}: {printable(value)} already names a {current.kind} section"
                )
            if value not in named:
                sections.append(current)
            named |= {value: current} if value else {}
        elif keyword != "package":
            if current is None:
                raise InputError(f"{place}: {keyword} {name} comes before any config line")
            _assign(current.options, name, value, append=keyword == "list")
            current.lines[name] = line
    return sections


def rewritten(text: str, source: str, section: str, values: dict[str, str]) -> str:
    """`text` with other values for options that a section has. All else stays as it was typed."""
    expected, lines = parse(text, source), text.split("\n")
    target = next(each for each in expected if each.name == section)
    for name, value in values.items():
        target.options[name] = value
        row = target.lines[name] - 1
        quoted = value.replace("'", "'\\''")
        indent = lines[row][: -len(lines[row].lstrip())]
        lines[row] = f"{indent}option {name} '{quoted}'"
    if parse("\n".join(lines), source) != expected:
        raise InputError(f"{source}: section {section} has several options on one line")
    return "\n".join(lines)


def _assign(options: dict[str, str | list[str]], name: str, value: str, append: bool) -> None:
    if append:
        items = options.get(name, [])
        options[name] = items = items if isinstance(items, list) else [items]
        items.append(value)
    elif value:
        options[name] = value


def statements(text: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """The words of each, unquoted, with the number of its first line."""
    words: list[str] = []
    line = first_line = 1
    at, in_word = 0, False
    text += "\n"
    while at < len(text):
        token = _TOKEN.match(text, at)
        if token is None or token.lastgroup is None:
            raise InputError(f"{source}: line {line}: a quote is never closed")
        kind, at = token.lastgroup, token.end()
        if kind in ("single", "double", "bare"):
            first_line = first_line if words else line
            words += [] if in_word else [""]
            words[-1] += token[kind] if kind == "single" else _unescape(token[kind])
        elif kind == "end" and words:
            yield first_line, words
            words = []
        in_word = in_word if kind == "joint" else kind not in ("blank", "end")
        line += token[0].count("\n")
    if words:
        yield first_line, words


def _unescape(text: str) -> str:
    return re.sub(r"\\(?:\n|(.))", lambda escape: escape[1] or "", text)
