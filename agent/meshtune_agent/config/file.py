"""Reads the configuration from a TOML file, or from one of OpenWrt's UCI files."""

from pathlib import Path

from pydantic import ValidationError

from meshtune_agent.config.from_uci import as_tables
from meshtune_agent.config.schema import Config, Table
from meshtune_agent.config.toml import parse_toml
from meshtune_agent.errors import InputError, describe, printable
from meshtune_agent.textfile import read_text, unseen_cause
from meshtune_agent.uci.syntax import looks_like_uci

_TOML_PATH = Path("/etc/meshtune/agent.toml")
UCI_PATH = Path("/etc/config/meshtune")
_OPENWRT_RELEASE = Path("/etc/openwrt_release")
MAX_BYTES = 64 * 1024


def default_path() -> Path:
    """The one that exists, or else the one that this system should have."""
    if UCI_PATH.exists() or (_OPENWRT_RELEASE.exists() and not _TOML_PATH.exists()):
        return UCI_PATH
    return _TOML_PATH


def read_config(path: Path) -> Config:
    return based_at(path.parent, parse_config(read_text(path, MAX_BYTES), str(path)))


def parse_config(text: str, source: str) -> Config:
    try:
        tables = as_tables(text, source) if looks_like_uci(text) else parse_toml(text)
        return Config.model_validate(tables)
    except ValidationError as error:
        raise InputError(f"{source}: {describe(error)}") from None
    except ValueError as error:
        raise InputError(f"{source}: {printable(str(error))}{unseen_cause(text)}") from None
    except RecursionError:
        raise InputError(f"{source}: nested too deeply") from None


def based_at(folder: Path, config: Config) -> Config:
    """Relative paths to secrets start at the file that names them."""
    update: dict[str, object] = {"key_file": folder / config.key_file}
    update["ssh"] = _files_in(folder, config.ssh)
    if far := config.controller:
        update["controller"] = _files_in(folder, far)
    if tls := config.broker.tls:
        update["broker"] = config.broker.model_copy(update={"tls": _files_in(folder, tls)})
    return config.model_copy(update=update)


def _files_in(folder: Path, table: Table) -> Table:
    files = {key: folder / value for key, value in table if isinstance(value, Path)}
    return table.model_copy(update=files)
