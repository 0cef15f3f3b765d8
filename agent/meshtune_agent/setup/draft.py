"""A configuration file while `setup` changes it. Nothing reaches the disk before `save`."""

import os
from pathlib import Path

from meshtune_agent.config import file
from meshtune_agent.config.edit import Setting, edited
from meshtune_agent.config.keys import read_keys, write_key
from meshtune_agent.config.schema import Config
from meshtune_agent.textfile import read_text, write_text
from meshtune_agent.uci.syntax import looks_like_uci

_NEW_TOML = 'mode = "observe"\n'
_NEW_UCI = "config agent 'agent'\n\toption mode 'observe'\n"
# procd discards standard output.
_SYSLOG_UCI = "\nconfig log 'log'\n\toption format 'syslog'\n"


class Draft:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.changes: list[Setting] = []
        self._found = read_text(path, file.MAX_BYTES) if os.path.lexists(path) else None
        self.text = self._found or ""
        if all(line.lstrip()[:1] in ("", "#") for line in self.text.split("\n")):
            self.text = f"{self.text.rstrip()}\n\n{_beginning(path)}".lstrip()
        self.lacks_key = not os.path.lexists(self.config.key_file)
        if not self.lacks_key:
            read_keys(self.config.key_file)

    @property
    def config(self) -> Config:
        return file.based_at(self.path.parent, file.parse_config(self.text, str(self.path)))

    @property
    def is_uci(self) -> bool:
        return looks_like_uci(self.text)

    def set(self, setting: Setting) -> None:
        if not (setting.holds_in(self.config) and setting.is_stated_in(self.config)):
            self.text = edited(self.text, str(self.path), setting)
            self.changes.append(setting)

    def save(self) -> None:
        if self.lacks_key:
            write_key(self.config.key_file)
        if self.text != self._found:
            write_text(self.path, self.text)


def _beginning(path: Path) -> str:
    if path == file.UCI_PATH:
        return _NEW_UCI + _SYSLOG_UCI
    is_uci = path.suffix == ".uci" or (path.parent.name == "config" and not path.suffix)
    return _NEW_UCI if is_uci else _NEW_TOML
