"""A router's config while it is edited here. The operator's comments and other keys stay."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import tomlkit
from tomlkit.items import AoT, Table

from meshtune_agent.config.edit import Setting, edited
from meshtune_agent.config.file import parse_config
from meshtune_agent.config.schema import Config, FollowerConfig
from meshtune_agent.errors import InputError
from meshtune_agent.uci import syntax
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.ssh import RouterError, one_line


class ConfigDraft:
    def __init__(self, router: Router) -> None:
        self._router = router
        self._source = str(router.config_path)
        self.text = router.config_text
        self.changes: list[str] = []

    def set(self, setting: Setting) -> None:
        if not setting.holds_in(self._parsed(self.text)):
            try:
                self.text = edited(self.text, self._source, setting)
            except InputError as error:
                raise RouterError(one_line(str(error))) from None
            self.changes.append(f"{setting.table or ''}.{setting.key}".lstrip("."))

    def set_followers(self, followers: Sequence[FollowerConfig]) -> None:
        config = self._parsed(self.text)
        if set(config.followers) == set(followers):
            return
        stays = [each in followers for each in config.followers]
        new = [each for each in followers if each not in config.followers]
        text = (_in_uci if syntax.looks_like_uci(self.text) else _in_toml)(self.text, stays, new)
        wanted = (*compress(config.followers, stays), *new)
        if self._parsed(text) != config.model_copy(update={"followers": wanted}):
            raise RouterError(f"{self._source}: cannot edit its followers safely; do it by hand")
        self.text = text
        self.changes.append("followers")

    def variables(self) -> dict[str, str]:
        """For `write_config` in `scripts/common.sh`."""
        return {
            "config_text": self.text.rstrip("\n") if self.changes else "",
            "config_sum": self._router.text("config sum"),
        }

    def _parsed(self, text: str) -> Config:
        try:
            return parse_config(text, self._source)
        except InputError as error:
            raise RouterError(one_line(str(error))) from None


def _in_toml(text: str, stays: Sequence[bool], new: Sequence[FollowerConfig]) -> str:
    document, tables = tomlkit.parse(text), tomlkit.aot()
    old = document.get("followers", [])
    if isinstance(old, AoT):
        _give_back_comments(old[-1], document)
    for table in compress(old, stays):
        tables.append(table if isinstance(old, AoT) else table.unwrap())
    for follower in new:
        tables.append(_options(follower))
    document["followers"] = tables
    if not tables:
        del document["followers"]
    return tomlkit.dumps(document)


def _give_back_comments(last: Table, document: tomlkit.TOMLDocument) -> None:
    """tomlkit counts the comments above a heading as the end of the table before it."""
    body, keys, ending = last.value.body, list(document), ""
    while body[-1][0] is None:
        ending = body.pop()[1].as_string() + ending
    following = [document[key] for key in keys[keys.index("followers") + 1 :]]
    if following and isinstance(following[0], Table) and not following[0].is_super_table():
        following[0].trivia.indent = ending + following[0].trivia.indent
    else:
        document.add(tomlkit.ws(ending))


def _in_uci(text: str, stays: Sequence[bool], new: Sequence[FollowerConfig]) -> str:
    lines = text.split("\n")
    sections = [each for each in syntax.parse(text, "") if each.kind == "follower"]
    for section in reversed([each for each, it in zip(sections, stays, strict=True) if not it]):
        first = section.line - 1 - (section.line > 1 and not lines[section.line - 2])
        del lines[first : max(section.lines.values())]
    text = "\n".join(lines)
    for follower in new:
        text += "\nconfig follower\n"
        for key, value in _options(follower).items():
            keyword, values = ("list", value) if isinstance(value, list) else ("option", [value])
            for word in (str(each).replace("'", r"'\''") for each in values):
                text += f"\t{keyword} {key} '{word}'\n"
    return text


def _options(follower: FollowerConfig) -> dict[str, Any]:
    return follower.model_dump(mode="json", exclude_defaults=True)
