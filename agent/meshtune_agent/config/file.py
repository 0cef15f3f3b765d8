"""Reads the configuration from a TOML file, or from one of OpenWrt's UCI files."""

import tomllib
from pathlib import Path

from pydantic import ValidationError

from meshtune_agent.config.from_uci import as_tables
from meshtune_agent.config.schema import Config, Table
from meshtune_agent.errors import InputError, describe, printable
from meshtune_agent.textfile import read_text, unseen_cause
from meshtune_agent.uci.syntax import looks_like_uci

_TOML_PATH = Path("/etc/meshtune/agent.toml")
_UCI_PATH = Path("/etc/config/meshtune")
MAX_BYTES = 64 * 1024


def default_path() -> Path:
    return _UCI_PATH if _UCI_PATH.exists() else _TOML_PATH


def read_config(path: Path) -> Config:
    text = read_text(path, MAX_BYTES)
    try:
        tables = as_tables(text, str(path)) if looks_like_uci(text) else tomllib.loads(text)
        config = Config.model_validate(tables)
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error)}") from None
    except ValueError as error:
        raise InputError(f"{path}: {printable(str(error))}{unseen_cause(text)}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None
    return _based_at(path.parent, config)


def _based_at(folder: Path, config: Config) -> Config:
    """Relative paths to secrets start at the file that names them."""
    update: dict[str, object] = {"key_file": folder / config.key_file}
    if far := config.controller:
        update["controller"] = _files_in(folder, far)
    if tls := config.broker.tls:
        update["broker"] = config.broker.model_copy(update={"tls": _files_in(folder, tls)})
    return config.model_copy(update=update)


def _files_in(folder: Path, table: Table) -> Table:
    files = {key: folder / value for key, value in table if isinstance(value, Path)}
    return table.model_copy(update=files)
