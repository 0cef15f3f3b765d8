"""Reads the configuration from a file."""

import tomllib
from pathlib import Path

from pydantic import ValidationError

from meshtune_agent.config import Config
from meshtune_agent.errors import InputError, describe, printable
from meshtune_agent.textfile import read_text

DEFAULT_PATH = Path("/etc/meshtune/agent.toml")
MAX_BYTES = 64 * 1024


def read_config(path: Path) -> Config:
    try:
        config = Config.model_validate(tomllib.loads(read_text(path, MAX_BYTES)))
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error)}") from None
    except ValueError as error:
        raise InputError(f"{path}: {printable(str(error))}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None
    return config.model_copy(update={"key_file": path.parent / config.key_file})
