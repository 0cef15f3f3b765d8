"""A router's config while it is edited here. The operator's comments and other keys stay."""

import json
import re
from collections.abc import Sequence

from meshtune_agent.config.edit import Setting, edited
from meshtune_agent.config.file import parse_config
from meshtune_agent.config.schema import Config, FollowerConfig
from meshtune_agent.errors import InputError
from meshtune_agent.uci.syntax import looks_like_uci
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.ssh import RouterError, one_line

_FOLLOWER_TABLE = re.compile(
    r"""(?:^\n)? ^[ \t]*(?:config[ \t]+["']?follower\b|\[\[[ \t]*followers[ \t]*\]\]).*\n
    (?: (?:[ \t]*(?:\#.*)?\n)*+ (?![ \t]*(?:config\b|\[)) .+\n )*""",
    re.MULTILINE | re.VERBOSE,
)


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
        table = _as_uci if looks_like_uci(self.text) else _as_toml
        text = _FOLLOWER_TABLE.sub("", self.text) + "".join(map(table, followers))
        if self._parsed(text) != config.model_copy(update={"followers": tuple(followers)}):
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


def _as_toml(follower: FollowerConfig) -> str:
    pairs = follower.model_dump(mode="json", exclude_defaults=True).items()
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in pairs)
    return "\n[[followers]]\n" + "".join(lines)


def _as_uci(follower: FollowerConfig) -> str:
    text = "\nconfig follower\n"
    for key, value in follower.model_dump(mode="json", exclude_defaults=True).items():
        keyword, values = ("list", value) if isinstance(value, list) else ("option", [value])
        for word in (str(each).replace("'", r"'\''") for each in values):
            text += f"\t{keyword} {key} '{word}'\n"
    return text
