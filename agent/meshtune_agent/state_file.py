"""The one file that the agent keeps: its last confirmed settings and its neighbours."""

import logging
import os
from dataclasses import dataclass, field
from pathlib import Path

from meshtune_agent.config_file import ConfigError
from meshtune_agent.protocol import Neighbour, Setting
from meshtune_agent.records import RecordError, build, encode, parse_json

log = logging.getLogger(__name__)

STATE_VERSION = 1
MAX_STATE_BYTES = 1024 * 1024


@dataclass(frozen=True, kw_only=True)
class StoredState:
    version: int = STATE_VERSION
    confirmed: int = 0
    radios: dict[str, Setting] = field(default_factory=dict)  # empty until a change is first prepared
    neighbours: tuple[Neighbour, ...] | None = None  # None until a controller has briefed this router


def load_state(path: Path) -> StoredState:
    try:
        with path.open("rb") as file:
            document = parse_json(file.read(MAX_STATE_BYTES))
        version = document.get("version") if isinstance(document, dict) else None
        if type(version) is int and version > STATE_VERSION:
            raise ConfigError(f"{path}: written by a later release (format {version}); upgrade the agent")
        if version != STATE_VERSION:
            raise RecordError("no format version")
        return build(StoredState, document)
    except FileNotFoundError:
        return StoredState()
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from None
    except RecordError as error:
        log.error(
            "%s is corrupt (%s); kept as %s. The radios stay as they are.", path, error, set_aside(path)
        )
        return StoredState()


def save_state(path: Path, state: object) -> None:
    """Replace the file in one step, so that a power cut leaves either the old state or the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".new")
    with draft.open("wb") as file:
        file.write(encode(state))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def set_aside(path: Path) -> Path:
    """Rename a corrupt file, overwriting no earlier one."""
    number = 1
    while (aside := path.with_name(f"{path.name}.corrupt-{number}")).exists():
        number += 1
    return path.rename(aside)
