"""The site file: meshtune's own description of a mesh, in JSON or TOML. docs/planning.md lists its keys."""

import difflib
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from typing import Any, TypeVar

from meshtune.defaults import (
    DEFAULT_CHANNELS,
    DEFAULT_UPLOAD_SHARE,
    SITE_VERSION,
    WEAKEST_STATED_DBM,
    Objective,
)
from meshtune.errors import InputError
from meshtune.model.building.survey import (
    ALL_ESTIMATES,
    Estimate,
    ListedLink,
    Pair,
    SiteSurvey,
    SurveyedRouter,
    clean_name,
)
from meshtune.model.hardware import Radio, widths_within
from meshtune.model.mesh import MeasuredRate
from meshtune.model.network import DEFAULT_SINR_THRESHOLD_DB
from meshtune.model.propagation import TABLE_I, PathLoss
from meshtune.model.regulations.rules import ChannelRule, Regulations
from meshtune.text import no_such_channel, no_such_node, quoted
from meshtune_agent.common.channels import WIDTHS_MHZ, Band, band_of, covered_channels, is_channel
from meshtune_agent.common.codec import RecordError, build
from meshtune_agent.common.config_file import require_range
from meshtune_agent.common.levels import NOISE_FLOOR_DBM
from meshtune_agent.common.protocol import MAX_RADIOS, MAX_STREAMS, PARKED, Routing, Setting, Standard

Value = TypeVar("Value")

_RUNNING_WIDTHS_MHZ = (*WIDTHS_MHZ, 160, 320)  # a radio may run a width that no plan chooses
_NOISE_RANGE_DBM = (-200.0, 0.0)
_POWER_RANGE_DBM = (-50.0, 100.0)
_MAX_OFFSET_DB = 150.0


def _require_channels(*channels: int) -> None:
    for channel in channels:
        if not is_channel(channel):
            raise ValueError(no_such_channel(channel))


def _require_width(key: str, width_mhz: int | None, widths_mhz: tuple[int, ...]) -> None:
    if width_mhz is not None and width_mhz not in widths_mhz:
        raise ValueError(f"{key} must be one of {', '.join(map(str, widths_mhz))}, not {width_mhz}")


def _by_channel(key: str, table: dict[str, Value]) -> dict[int, Value]:
    for channel in table:
        if not (channel.isdecimal() and is_channel(int(channel))):
            raise ValueError(f"{key} goes by channel, and {quoted(channel)} is none")
    return {int(channel): value for channel, value in table.items()}


@dataclass(frozen=True)
class _Rule:
    """An entry of a radio's `regulations`."""

    channels: tuple[int, ...]
    max_width_mhz: int = max(WIDTHS_MHZ)
    max_power_dbm: float | None = None
    indoor_only: bool = False
    radar: bool = False
    no_ir: bool = False

    def __post_init__(self) -> None:
        _require_channels(*self.channels)
        _require_width("max_width_mhz", self.max_width_mhz, WIDTHS_MHZ)
        if self.max_power_dbm is not None:
            require_range(self, max_power_dbm=_POWER_RANGE_DBM)


@dataclass(frozen=True)
class _Radio:
    """An entry of a node's `radios`."""

    name: str | None = None
    channels: tuple[int, ...] | None = None
    pinned: int | None = None
    channel: int | None = None
    width_mhz: int | None = None
    parked: bool = False
    max_width_mhz: int | None = None
    max_width_by_channel: dict[str, int] = field(default_factory=dict)
    streams: int = 1
    standard: Standard | None = None
    directional: bool = False
    access_point: bool = False
    stays_on_air: bool = False
    regulations: tuple[_Rule, ...] | None = None
    max_power_dbm: float | None = None
    level_offsets_db: dict[str, float] | None = None

    def __post_init__(self) -> None:
        if self.max_power_dbm is not None:
            require_range(self, max_power_dbm=_POWER_RANGE_DBM)
        for offset_db in _by_channel("level_offsets_db", self.level_offsets_db or {}).values():
            if not abs(offset_db) <= _MAX_OFFSET_DB:
                raise ValueError(f"level_offsets_db must be within {_MAX_OFFSET_DB:g} dB, not {offset_db:g}")
        ruled = [channel for rule in self.regulations or () for channel in rule.channels]
        if len(set(ruled)) < len(ruled):
            raise ValueError("regulations lists a channel twice")
        _require_channels(*(self.channels or ()), *(c for c in (self.pinned, self.channel) if c is not None))
        require_range(self, streams=(1, MAX_STREAMS))
        _require_width("width_mhz", self.width_mhz, _RUNNING_WIDTHS_MHZ)
        _require_width("max_width_mhz", self.max_width_mhz, _RUNNING_WIDTHS_MHZ)
        for limit_mhz in _by_channel("max_width_by_channel", self.max_width_by_channel).values():
            _require_width("max_width_by_channel", limit_mhz, (0, *WIDTHS_MHZ))
        if self.max_width_by_channel and self.channels is None:
            raise ValueError("max_width_by_channel needs the radio's channels")
        if self.pinned and self.channel not in (None, self.pinned):
            raise ValueError(
                f"it is pinned to channel {self.pinned}, so it cannot run channel {self.channel}"
            )
        if self.parked and (channel := self.channel or self.pinned):
            raise ValueError(f"it is parked, so it cannot run channel {channel}")
        if (width_mhz := self.width_mhz) is not None:
            if (channel := self.channel or self.pinned) is None:
                raise ValueError("width_mhz is the width that it runs today, so give its channel too")
            if width_mhz <= 160 and len(covered_channels(channel, width_mhz)) != width_mhz // 20:
                raise ValueError(f"there is no channel {channel} at a width of {width_mhz} MHz")


@dataclass(frozen=True)
class _Node:
    """One entry of `nodes` in a site file."""

    id: str
    name: str | None = None
    radios: tuple[_Radio, ...] | None = None
    x: float | None = None
    y: float | None = None
    gateway: bool = False
    demand: float = 1.0
    outdoor: bool = False
    noise_floor_dbm: float | None = None
    noise_dbm: dict[str, float] = field(default_factory=dict)
    busy_share: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if (self.x is None) != (self.y is None):
            raise ValueError("give both x and y, or neither")
        require_range(self, demand=(0, 1e6))
        if self.noise_floor_dbm is not None:
            require_range(self, noise_floor_dbm=_NOISE_RANGE_DBM)
        for key, (low, high) in {"noise_dbm": _NOISE_RANGE_DBM, "busy_share": (0, 1)}.items():
            for value in _by_channel(key, getattr(self, key)).values():
                if not low <= value <= high:
                    raise ValueError(f"{key} must be between {low:g} and {high:g}, not {value:g}")


@dataclass(frozen=True)
class _Link:
    """One entry of `links` in a site file."""

    a: str
    b: str
    weight: float = 1.0
    bands: tuple[Band, ...] | None = None

    def __post_init__(self) -> None:
        require_range(self, weight=(1e-9, 1e12))


@dataclass(slots=True)  # a file may have a million, and frozen ones are slower to make
class _Reading:
    tx: str
    rx: str
    rss_dbm: float
    band: Band | None = None
    tx_radio: str | None = None
    rx_radio: str | None = None


@dataclass(frozen=True)
class _BitRate:
    """One entry of `bit_rates` in a site file."""

    tx: str
    rx: str
    channel: int
    mbps: float
    width_mhz: int = 20
    old: bool = False

    def __post_init__(self) -> None:
        _require_channels(self.channel)
        _require_width("width_mhz", self.width_mhz, _RUNNING_WIDTHS_MHZ)
        require_range(self, mbps=(0.001, 100_000))


@dataclass(frozen=True)
class _Site:
    """The top level of a site file."""

    nodes: tuple[_Node, ...]
    version: int = 1
    country: str | None = None
    channels: tuple[int, ...] | None = None
    width_mhz: int | None = None
    choose_widths: bool = False
    objective: Objective | None = None
    routing: Routing = "airtime"
    upload_share: float = DEFAULT_UPLOAD_SHARE
    move_access_points: bool = False
    noise_dbm: float = NOISE_FLOOR_DBM
    sinr_threshold_db: float = DEFAULT_SINR_THRESHOLD_DB
    link_threshold_dbm: float | None = None
    path_loss: PathLoss = TABLE_I
    estimate: tuple[Estimate, ...] = ALL_ESTIMATES
    links: tuple[_Link, ...] | None = None
    keep_weak_links: bool = True
    cables: tuple[tuple[str, str], ...] = ()
    rss: tuple[_Reading, ...] = ()
    bit_rates: tuple[_BitRate, ...] = ()

    def __post_init__(self) -> None:
        require_range(self, noise_dbm=_NOISE_RANGE_DBM, sinr_threshold_db=(-50, 100), upload_share=(0, 1))
        require_range(self.path_loss, tx_power_dbm=(-50, 100), loss_at_1m_db=(0, 150), exponent=(1, 10))
        if self.link_threshold_dbm is not None:
            require_range(self, link_threshold_dbm=(-150, 0))
        _require_width("width_mhz", self.width_mhz, WIDTHS_MHZ)
        if self.channels == ():
            raise ValueError("channels is empty")
        _require_channels(*(self.channels or ()))


def foreign_keys(document: dict[str, Any]) -> list[str] | None:
    """The keys of the document and its first node that are like none of a site file. None without nodes."""

    def unlike(table: Any, record: Any) -> list[str]:
        known = [each.name for each in fields(record)]
        keys = list(table)[: 2 * len(known)] if isinstance(table, dict) else []
        return [key for key in keys if not difflib.get_close_matches(key[:50].lower(), known, cutoff=0.75)]

    if not any(key.lower() in ("nodes", "node") for key in document):
        return None
    nodes = document.get("nodes")
    return unlike(document, _Site) + unlike(nodes[0] if isinstance(nodes, list) and nodes else None, _Node)


def read_site(document: dict[str, Any]) -> SiteSurvey:
    if document.get("version", 1) not in range(1, SITE_VERSION + 1):
        found = quoted(str(document["version"]))
        raise InputError(f"version: this release reads site files up to version {SITE_VERSION}, not {found}")
    try:
        site = build(_Site, _in_long_form(document), refuse_unknown=True)
    except RecordError as error:
        raise InputError(error) from None
    survey = SiteSurvey(
        "site file",
        estimates=site.estimate,
        path_loss=site.path_loss,
        channels=site.channels or _channels_of_radios(site),
        own_bands=frozenset(map(band_of, site.channels or ())),
        lists_primaries=site.version == 1,
        width_mhz=site.width_mhz,
        choose_widths=site.choose_widths,
        objective=site.objective,
        routing=site.routing,
        upload_share=site.upload_share,
        move_access_points=site.move_access_points,
        country=site.country,
        link_threshold_dbm=site.link_threshold_dbm,
        noise_dbm=site.noise_dbm,
        sinr_threshold_db=site.sinr_threshold_db,
        keep_weak_links=site.keep_weak_links,
        links=None if site.links is None else {},
    )
    for at, node in enumerate(site.nodes):
        survey.add_router(_router(node, site.version, f"nodes[{at}]"), f"nodes[{at}]")
    for at, link in enumerate(site.links or ()):
        place = f"links[{at}]"
        bands = None if link.bands is None else frozenset(link.bands)
        listed = ListedLink(_pair(survey, link.a, link.b, place), link.weight, bands)
        if listed.ends[0] == listed.ends[1]:
            raise InputError(f"{place}: {quoted(link.a)} cannot link to itself")
        kept = survey.add_link(listed, place)
        if (kept.weight, kept.bands) != (listed.weight, listed.bands):
            raise InputError(f"{place}: this link is listed before, with another weight or other bands")
    for at, reading in enumerate(site.rss):
        place, radios = f"rss[{at}]", (reading.tx_radio, reading.rx_radio)
        pair = _pair(survey, reading.tx, reading.rx, place)
        for end, name in zip(pair, radios, strict=True):
            if name is not None:
                _require_radio(survey.routers[end], name, place)
        survey.add_reading(pair, reading.rss_dbm, place, reading.band, WEAKEST_STATED_DBM, radios)
    for at, rate in enumerate(site.bit_rates):
        tx, rx = _pair(survey, rate.tx, rate.rx, f"bit_rates[{at}]")
        if tx == rx:
            raise InputError(f"bit_rates[{at}]: {quoted(rate.tx)} cannot send to itself")
        survey.bit_rates.append(
            MeasuredRate(tx, rx, Setting(rate.channel, rate.width_mhz), rate.mbps, rate.old)
        )
    for at, cable in enumerate(site.cables):
        a, b = sorted(_pair(survey, *cable, f"cables[{at}]"))
        if a == b:
            raise InputError(f"cables[{at}]: {quoted(cable[0])} cannot be cabled to itself")
        survey.cables.add((a, b))
    return survey


def _channels_of_radios(site: _Site) -> tuple[int, ...] | None:
    """From version 2, a site without its own list offers whatever its radios list, radar channels too."""
    lists = [radio.channels for node in site.nodes for radio in node.radios or (_Radio(),)]
    if site.version == 1 or not any(lists):
        return None
    return tuple(
        sorted({channel for each in lists for channel in (DEFAULT_CHANNELS if each is None else each)})
    )


def _require_radio(router: SurveyedRouter, name: str, place: str) -> None:
    names = [radio.name for radio in router.radios] if isinstance(router.radios, tuple) else []
    if name not in names:
        has = f"it has {', '.join(map(quoted, names))}" if names else "list its radios"
        raise InputError(f"{place}: {quoted(router.id)} has no radio {quoted(name)}; {has}")


def _in_long_form(document: dict[str, Any]) -> dict[str, Any]:
    """Spell out the short forms: a count of radios, a link as a pair, and numbers as names or bands."""
    long = dict(document)
    for key in ("nodes", "links", "rss", "bit_rates"):
        if isinstance(entries := document.get(key), list):
            long[key] = [_long_entry(key, entry, f"{key}[{at}]") for at, entry in enumerate(entries)]
    if isinstance(cables := document.get("cables"), list):
        long["cables"] = [_long_cable(cable) for cable in cables]
    return long


def _long_cable(cable: Any) -> Any:
    ends = [cable["a"], cable["b"]] if isinstance(cable, dict) and cable.keys() == {"a", "b"} else cable
    return [str(end) if type(end) is int else end for end in ends] if isinstance(ends, list) else ends


def _long_entry(section: str, entry: Any, place: str) -> Any:
    if section == "links" and isinstance(entry, list):
        if len(entry) != 2:
            raise InputError(f'{place}: a link is two names, or {{"a": ..., "b": ..., "weight": ...}}')
        entry = {"a": entry[0], "b": entry[1]}
    if section == "nodes" and type(entry) in (str, int):
        entry = {"id": entry}
    if not isinstance(entry, dict):
        return entry
    if section == "rss" and all(type(entry.get(key, "")) is str for key in ("tx", "rx", "band")):
        return entry
    entry = entry | {
        key: str(entry[key])
        for key in ("id", "a", "b", "tx", "rx", "band")
        if type(entry.get(key)) in (int, float)
    }
    if isinstance(bands := entry.get("bands"), list):
        entry["bands"] = [str(band) if type(band) in (int, float) else band for band in bands]
    if section == "nodes" and (radios := entry.get("radios")) is not None:
        count = len(radios) if isinstance(radios, list) else radios
        if isinstance(count, bool) or count not in range(MAX_RADIOS + 1):
            raise InputError(f"{place}.radios: must be a number up to {MAX_RADIOS}, or a list of as many")
        entry["radios"] = radios if isinstance(radios, list) else [{}] * int(count)
    return entry


def _router(node: _Node, version: int, place: str) -> SurveyedRouter:
    entries = node.radios or ()
    radios = tuple(_radio(entry, f"radio{at}", version) for at, entry in enumerate(entries))
    if len({radio.name for radio in radios}) < len(radios):
        raise InputError(f"{place}.radios: two radios have the same name")
    return SurveyedRouter(
        node.id,
        name=node.name,
        radios=None if node.radios is None else radios,
        position=None if node.x is None or node.y is None else (node.x, node.y),
        gateway=node.gateway,
        demand=node.demand,
        outdoor=node.outdoor,
        unknown_widths=frozenset(
            radio.name
            for radio, entry in zip(radios, entries, strict=True)
            if entry.max_width_mhz is None and entry.standard is None
        ),
        floor_dbm=node.noise_floor_dbm,
        noise_dbm=_by_channel("noise_dbm", node.noise_dbm),
        busy_share=_by_channel("busy_share", node.busy_share),
    )


def _radio(entry: _Radio, default_name: str, version: int) -> Radio:
    channel = entry.channel or (entry.pinned if entry.width_mhz else None)
    max_width_mhz = min(entry.max_width_mhz or 80, 40 if entry.standard == "n" else 80)
    radio = Radio(
        entry.name or default_name,
        pinned_channel=entry.pinned,
        setting=Setting(channel, entry.width_mhz or 20) if channel else PARKED if entry.parked else None,
        max_width_mhz=max_width_mhz,
        streams=entry.streams,
        standard=entry.standard or ("ac" if max_width_mhz > 40 else "n"),
        directional=entry.directional,
        access_point=entry.access_point,
        stays_on_air=entry.stays_on_air,
        regulations=None if entry.regulations is None else _regulations(entry.regulations),
        max_power_dbm=entry.max_power_dbm,
        level_offsets_db=None
        if entry.level_offsets_db is None
        else tuple(sorted(_by_channel("level_offsets_db", entry.level_offsets_db).items())),
    )
    if entry.channels is None:
        return radio
    if version == 1:  # its lists hold primary channels, at whatever width the site has
        return replace(radio, channels=frozenset(entry.channels))
    limits = _by_channel("max_width_by_channel", entry.max_width_by_channel)
    widest = {c: min(width, limits.get(c, width)) for c, width in widths_within(entry.channels).items()}
    return radio.limited_to({channel: width for channel, width in widest.items() if width})


@lru_cache(maxsize=64)
def _regulations(entries: tuple[_Rule, ...]) -> Regulations:
    return Regulations(
        frozenset(
            ChannelRule(
                channel, rule.max_width_mhz, rule.max_power_dbm, rule.indoor_only, rule.radar, rule.no_ir
            )
            for rule in entries
            for channel in rule.channels
        )
    )


def _pair(survey: SiteSurvey, first: str, second: str, place: str) -> Pair:
    try:
        return survey.index[clean_name(first)], survey.index[clean_name(second)]
    except KeyError as error:
        raise InputError(f"{place}: {no_such_node(error.args[0], survey.index)}") from None
