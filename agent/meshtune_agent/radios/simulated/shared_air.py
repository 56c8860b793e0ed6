"""Simulated air that agents in separate processes share through a folder."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from meshtune_agent.common.codec import RecordError, build, encode, parse_json
from meshtune_agent.common.config_file import ConfigError
from meshtune_agent.common.protocol import RadioInfo
from meshtune_agent.links.echoes import UplinkNews
from meshtune_agent.radios.simulated.air import Air, Place


@dataclass(frozen=True)
class AirFile:
    """`air.json`. Each router's radios then appear beside it, in `<node>.tuned`."""

    places: dict[str, Place]
    channels: tuple[int, ...]  # every router starts with its first radio on the first of them
    version: int = 1


class SharedAir(Air):
    """Air that keeps each router's channels in a file, so that agents in other processes can hear them."""

    def __init__(self, folder: Path, node: str) -> None:
        path = folder / "air.json"
        try:
            described = build(AirFile, parse_json(path.read_bytes()))
        except (OSError, RecordError) as error:
            raise ConfigError(f"{path}: {error}") from None
        if node not in described.places or not described.channels:
            raise ConfigError(f"{path}: needs some channels, and a place for {node!r}")
        super().__init__(described.places)
        self.channels = described.channels
        self._folder = folder
        self._owners: dict[str, str] = {}  # by MAC address

    def put(self, node: str, radio: RadioInfo) -> None:
        super().put(node, radio)
        self._write(f"{node}.tuned", encode(list(self._sending[node].values())))

    def peer_of(self, own: RadioInfo, mac: str) -> tuple[str, RadioInfo]:
        """Another process tells only its channel, so its radio is taken to be like this one."""
        return self._owners[mac], replace(own, mac=mac)

    def tell(self, node: str, news: UplinkNews, now_s: float) -> None:
        self._write(f"{node}.news", f"{news.broker_age_s} {news.gateway_age_s} {news.depth} {now_s}".encode())

    def news_of(self, node: str, now_s: float) -> UplinkNews | None:
        with contextlib.suppress(FileNotFoundError):
            broker_age_s, gateway_age_s, depth, at_s = map(
                float, (self._folder / f"{node}.news").read_text().split()
            )
            return UplinkNews(broker_age_s, gateway_age_s, int(depth)).aged(now_s - at_s)
        return None

    def has_path(self, node: str) -> bool:
        self._reachable = None  # other processes retune without telling this one
        return super().has_path(node)

    def _write(self, name: str, content: bytes) -> None:
        draft = self._folder / f"{name}.new"
        draft.write_bytes(content)
        draft.replace(self._folder / name)

    def _radios_of(self, node: str) -> Iterable[tuple[int, str]]:
        with contextlib.suppress(FileNotFoundError):
            tuned = parse_json((self._folder / f"{node}.tuned").read_bytes())
            self._owners |= {mac: node for _, mac in tuned}
            return [(channel, mac) for channel, mac in tuned]
        return []
