"""Reading commands and writing reports."""

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

from meshtune_agent import __version__
from meshtune_agent.change.machine import NodeMachine
from meshtune_agent.common.agent_config import AgentConfig
from meshtune_agent.common.codec import RecordError, build, encode, parse_json
from meshtune_agent.common.levels import WEAKEST_READING_DBM
from meshtune_agent.common.protocol import (
    MAX_HEARD,
    MAX_MESSAGE_BYTES,
    MAX_WARNINGS,
    ChannelNoise,
    Command,
    Heard,
    Report,
    Routing,
    WiredPort,
)

_COMMANDS: dict[str, type[Command]] = {kind.__name__.lower(): kind for kind in get_args(Command)}


def decode_command(payload: bytes) -> Command:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise RecordError(f"{len(payload)} bytes, over the limit of {MAX_MESSAGE_BYTES}")
    document = parse_json(payload)
    name = document.get("type") if isinstance(document, dict) else None
    if not isinstance(name, str) or name not in _COMMANDS:
        raise RecordError(f"unknown type {name!r:.40}")
    command: Command = build(_COMMANDS[name], document)
    return command


def make_report(
    config: AgentConfig,
    machine: NodeMachine,
    heard: Sequence[Heard],
    noise: Sequence[ChannelNoise],
    now_s: float,
    *,
    dry_run: bool = False,
    routing: Routing | None = None,
    wired: tuple[WiredPort, ...] = (),
    warnings: Sequence[str] = (),
) -> Report:
    if len(heard) > MAX_HEARD:
        heard = sorted(heard, key=lambda each: (each.peered, each.rss_dbm or WEAKEST_READING_DBM))[
            -MAX_HEARD:
        ]
    return Report(
        status=machine.status(now_s),
        radios=machine.reported_radios,
        heard=tuple(_with_delivery(each, machine) if each.peered else each for each in heard),
        noise=tuple(noise),
        neighbours=machine.stored.neighbours,
        interval_s=config.report_interval_s,
        gateway=config.gateway,
        position=config.position,
        location=config.location,
        dry_run=dry_run,
        version=__version__,
        routing=routing,
        wired=wired,
        move_access_points=machine.move_access_points,
        passes_news=True,
        news_source=machine.stored.news_source,
        news_depth=machine.stored.news_depth,
        home=machine.stored.home,
        outdoor=config.outdoor,
        warnings=(*warnings, *machine.warnings)[:MAX_WARNINGS],
        fallbacks=machine.stored.fallbacks,
        radar=machine.radar.events,
        several_gateways=machine.stored.several_gateways,
    )


def encode_report(report: Report) -> bytes:
    """An unknown level is sent as 0, because a controller of the first release refuses a null there."""
    heard = tuple(replace(each, rss_dbm=0.0) if each.rss_dbm is None else each for each in report.heard)
    return encode(replace(report, heard=heard))


def _with_delivery(peer: Heard, machine: NodeMachine) -> Heard:
    delivery = machine.links.delivery(peer)
    rounded = None if delivery is None else round(delivery, 2)
    return Heard(
        peer.mac, peer.channel, peer.rss_dbm, True, peer.traffic_bytes, peer.radio, rounded, peer.stats
    )
