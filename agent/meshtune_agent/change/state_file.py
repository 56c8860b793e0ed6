"""The one file that the agent keeps: its last confirmed settings, and what it was last briefed."""

import logging
from dataclasses import dataclass, field
from pathlib import Path

from meshtune_agent.common.codec import RecordError, build, parse_json
from meshtune_agent.common.config_file import ConfigError
from meshtune_agent.common.files import set_aside
from meshtune_agent.common.protocol import Fallback, Neighbour, Setting

log = logging.getLogger(__name__)

STATE_VERSION = 1
MAX_STATE_BYTES = 1024 * 1024


@dataclass(frozen=True, kw_only=True)
class StoredState:
    version: int = STATE_VERSION
    confirmed: int = 0
    radios: dict[str, Setting] = field(default_factory=dict)  # empty until a change is first prepared
    # None until a controller has sent a neighbour list.
    neighbours: tuple[Neighbour, ...] | None = None
    # Whether the agent restores the radios that serve access points, as it does the others.
    move_access_points: bool = False
    news_source: bool | None = None
    news_depth: int = 0
    # Where each radio was before its first change. The mesh is known to have worked there.
    home: dict[str, Setting] = field(default_factory=dict)
    harmed_by_scans: tuple[str, ...] = ()  # the radios that never scan again
    fallbacks: tuple[Fallback, ...] = ()
    barred: tuple[int, ...] = ()  # the channels with recent radar, which the kernel forgets at a reboot
    several_gateways: bool = False  # the mesh has them, so a gateway may depend on another

    @property
    def radar_blocks(self) -> set[int]:
        """Those that the mesh may use."""
        return {each.block for each in self.fallbacks}


def load_state(path: Path) -> StoredState:
    """Read the file, and set it aside if it is corrupt."""
    try:
        return read_state(path)
    except RecordError as error:
        log.error(
            "%s is corrupt (%s); kept as %s. The radios stay as they are.", path, error, set_aside(path)
        )
        return StoredState()


def read_state(path: Path) -> StoredState:
    """Read the file and change nothing. Raises RecordError if it is corrupt."""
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
