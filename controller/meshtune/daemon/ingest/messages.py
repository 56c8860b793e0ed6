"""Turning a router's bytes into a message that the rest of the controller can trust."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

from pydantic import TypeAdapter, ValidationError

from meshtune_agent.common.channels import ALL_CHANNELS, is_channel
from meshtune_agent.common.levels import is_plausible_dbm
from meshtune_agent.common.protocol import (
    MAC_PATTERN,
    MAX_ACCESS_POINTS,
    MAX_FALLBACKS,
    MAX_HEARD,
    MAX_MESSAGE_BYTES,
    MAX_NEIGHBOURS,
    MAX_NETWORKS,
    MAX_RADAR_EVENTS,
    MAX_RADIOS,
    MAX_STREAMS,
    MAX_WARNINGS,
    MAX_WIRED_PORTS,
    NAME_PATTERN,
    ControllerBeacon,
    Report,
    Setting,
    Status,
)

Message = TypeVar("Message")

MAX_TEXT = 2000
_MAX_COVERED = 16  # the channels in 320 MHz
_LONGEST_CHECK_S = 1800
MAX_COUNTER = 2**53  # beyond this, JSON numbers stop being exact

_REPORT, _STATUS, _BEACON = TypeAdapter(Report), TypeAdapter(Status), TypeAdapter(ControllerBeacon)


class MessageError(ValueError):
    """A router's message is invalid. The error's text names the field and the cause."""


def decode_report(payload: bytes) -> Report:
    report = _decode(_REPORT, payload)
    _refuse(_report_faults(report))
    if all(is_plausible_dbm(each.rss_dbm) for each in report.heard):
        return report
    heard = (each if is_plausible_dbm(each.rss_dbm) else replace(each, rss_dbm=None) for each in report.heard)
    return replace(report, heard=tuple(heard))


def decode_status(payload: bytes) -> Status:
    status = _decode(_STATUS, payload)
    _refuse(_status_faults(status))
    return status


def decode_beacon(payload: bytes) -> ControllerBeacon:
    return _decode(_BEACON, payload)


def _decode(adapter: TypeAdapter[Message], payload: bytes) -> Message:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise MessageError(f"{len(payload)} bytes, over the limit of {MAX_MESSAGE_BYTES}")
    try:
        return adapter.validate_json(payload, strict=True)
    except ValidationError as error:
        first = error.errors(include_url=False, include_input=False)[0]
        raise MessageError(f"{'.'.join(map(str, first['loc'])) or 'payload':.80}: {first['msg']}") from None


def _refuse(faults: Iterable[str]) -> None:
    for fault in faults:
        raise MessageError(fault)


def _status_faults(status: Status) -> Iterator[str]:
    if not all(0 <= number < MAX_COUNTER for number in (status.change, status.confirmed, status.token)):
        yield "change, confirmed and token must be between 0 and 2^53"
    if not math.isfinite(status.clock_s):
        yield "clock_s must be finite"
    yield from (f"radios: {fault}" for fault in _setting_faults(status.radios))
    yield from _too_long(status.boot, status.problem, status.failed_radio)


def _setting_faults(settings: dict[str, Setting]) -> Iterator[str]:
    if len(settings) > MAX_RADIOS:
        yield f"more than the limit of {MAX_RADIOS}"
    for name, setting in settings.items():
        if not NAME_PATTERN.fullmatch(name):
            yield f"{name!r:.80} is not an interface name"
        # No plan chooses 5 or 10 MHz, but a radio may run them.
        if (
            setting.channel is not None and not is_channel(setting.channel)
        ) or not 5 <= setting.width_mhz <= 320:
            yield f"{name} cannot be on {setting}"


def _report_faults(report: Report) -> Iterator[str]:
    yield from _status_faults(report.status)
    listed = {radio.name: radio.setting for radio in report.radios}
    if listed != report.status.radios or len(listed) < len(report.radios):
        yield "radios and status.radios disagree"
    for field, items, limit in (
        ("heard", report.heard, MAX_HEARD),
        ("noise", report.noise, MAX_RADIOS * len(ALL_CHANNELS)),
        ("neighbours", report.neighbours or (), MAX_NEIGHBOURS),
        ("wired", report.wired, MAX_WIRED_PORTS),
        ("warnings", report.warnings, MAX_WARNINGS),
        ("fallbacks", report.fallbacks, MAX_FALLBACKS),
        ("radar", report.radar, MAX_RADAR_EVENTS),
        *(("radar channels", event.channels, len(ALL_CHANNELS)) for event in report.radar),
        *(("barred", radio.barred, len(ALL_CHANNELS)) for radio in report.radios),
        *(("networks", reading.networks or (), MAX_NETWORKS) for reading in report.noise),
        *(
            ("covers", each.covers, _MAX_COVERED)
            for reading in report.noise
            for each in reading.networks or ()
        ),
        *(("wired peers", port.peers, MAX_NEIGHBOURS) for port in report.wired),
        *(("access_points", radio.access_points, MAX_ACCESS_POINTS) for radio in report.radios),
        *(("channels", radio.channels, 2 * len(ALL_CHANNELS)) for radio in report.radios),
    ):
        if len(items) > limit:
            yield f"{field}: {len(items)} entries, over the limit of {limit}"
    for stats in filter(None, (each.stats for each in report.heard)):
        if not 0 <= stats.tx_packets | stats.rx_packets | (stats.tx_retries or 0) < MAX_COUNTER:
            yield "heard: packet counters must be between 0 and 2^53"
    if not all(abs(each.traffic_bytes) < 2**66 for each in report.heard):
        yield "heard: traffic_bytes is more than any counter holds"
    yield from (f"home: {fault}" for fault in _setting_faults(report.home))
    if not all(
        e.channels and all(map(is_channel, e.channels)) and math.isfinite(e.at_s) for e in report.radar
    ):
        yield "radar: each event needs channels that exist, and a finite time"
    if not all(is_channel(each.block) and is_channel(each.channel) for each in report.fallbacks):
        yield "fallbacks: there is no such channel"
    if not 0.05 <= report.interval_s <= 600:
        yield "interval_s must be between 0.05 and 600"
    if not all(abs(metres) <= 1e8 for metres in report.position or ()):
        yield "position must be finite, in metres"
    if report.location and not (abs(report.location[0]) <= 90 and abs(report.location[1]) <= 180):
        yield "location must be a latitude and a longitude, in degrees"
    for radio in report.radios:
        if not MAC_PATTERN.fullmatch(radio.mac):
            yield f"radios: {radio.mac!r:.80} is not a lower-case MAC address"
        if radio.streams is not None and not 1 <= radio.streams <= MAX_STREAMS:
            yield f"radios: streams must be between 1 and {MAX_STREAMS}"
        if not all(map(is_channel, radio.barred)):
            yield "radios: barred lists a channel that does not exist"
        if not all(0 <= each.check_s <= _LONGEST_CHECK_S for each in radio.channels):
            yield f"radios: check_s must be between 0 and {_LONGEST_CHECK_S}"
        yield from _too_long(
            radio.pinned,
            radio.owner,
            radio.country,
            radio.scan_barred,
            radio.radar_refusal,
            *radio.access_points,
        )
    yield from _too_long(report.version, *report.warnings)


def _too_long(*texts: str | None) -> Iterator[str]:
    if any(text and len(text) > MAX_TEXT for text in texts):
        yield f"a text is over the limit of {MAX_TEXT} characters"
