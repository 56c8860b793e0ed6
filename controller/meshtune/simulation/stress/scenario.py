"""One story from a file: a mesh, a controller's config, and events. docs/rollout.md has the format."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from meshtune.daemon.config import DAY_S, ControllerConfig
from meshtune.errors import InputError
from meshtune.model.mesh import Mesh
from meshtune.readers.decoding import read_text
from meshtune.readers.detect import parse_document
from meshtune.readers.load import load_site
from meshtune.readers.site_file import read_site
from meshtune.simulation.stress.operator import Operator, Order
from meshtune.simulation.stress.rules import Rules
from meshtune.simulation.truth import node_names
from meshtune.simulation.virtual.environment import Conditions
from meshtune.simulation.virtual.medium import Impairment
from meshtune.simulation.virtual.world import World
from meshtune.text import no_such_channel, no_such_node, printable
from meshtune_agent.common.channels import RADAR_CHANNELS, is_channel
from meshtune_agent.common.codec import RecordError, build
from meshtune_agent.common.config_file import require_range
from meshtune_agent.radios.simulated.dfs import Region

MAX_ROUTERS, MAX_EVENTS, LONGEST_S = 500, 10_000, 7 * DAY_S
_KINDS = ("power_off", "power_on", "uplink_down", "dead_link", "radar", "restart", "order")


@dataclass(frozen=True)
class _Event:
    """One entry of `events`, but for its `restart` table."""

    at_s: float
    power_off: str | None = None
    power_on: str | None = None
    uplink_down: str | None = None
    dead_link: tuple[str, str] | None = None
    radar: tuple[str, ...] | None = None
    channel: int | None = None
    database: Literal["lost", "backup"] | None = None
    order: Order | None = None

    def __post_init__(self) -> None:
        require_range(self, at_s=(0, LONGEST_S))
        if self.channel is not None and not (self.dead_link or self.radar):
            raise ValueError("channel needs a dead_link or radar")
        if self.channel is not None and not is_channel(self.channel):
            raise ValueError(no_such_channel(self.channel))
        if self.radar is not None and not (self.radar and self.channel in RADAR_CHANNELS):
            raise ValueError("radar needs one router or more, and a channel from 52 to 144")
        if self.dead_link and len(set(self.dead_link)) == 1:
            raise ValueError("dead_link needs two different routers")

    @property
    def nodes(self) -> list[str]:
        named = (
            self.power_off,
            self.power_on,
            self.uplink_down,
            *(self.dead_link or ()),
            *(self.radar or ()),
        )
        return [node for node in named if node is not None]


@dataclass(frozen=True)
class _Times:
    """The top level of a scenario, but for its tables and its events."""

    until_s: float = 7200.0
    retune_s: float = 15.0
    routing_s: float = 30.0
    radar_rules: Region = "ETSI"
    version: Literal[1] = 1

    def __post_init__(self) -> None:
        require_range(self, until_s=(1, LONGEST_S), retune_s=(0, 600), routing_s=(0, 3600))


@dataclass(frozen=True)
class Scenario:
    mesh: Mesh
    config: ControllerConfig
    times: _Times
    events: list[tuple[_Event, ControllerConfig | None]]  # in order, each restart with its config


@dataclass(frozen=True)
class Ending:
    """How a scenario ended. Routers go by their ids in the site."""

    stranded: list[str]
    rollouts: list[dict[str, str]]
    radios: dict[str, list[int | None]]
    breaches: list[str]
    history: list[str]


def read_scenario(path: Path) -> Scenario:
    try:
        document = parse_document(read_text(path, []), is_json=path.suffix.lower() == ".json")
        mesh = _mesh(document.pop("site", None), path.parent)
        keys, entries = document.pop("controller", {}), document.pop("events", [])
        times = build(_Times, document, refuse_unknown=True)
        config = _config(keys, "controller")
        return Scenario(mesh, config, times, _events(entries, keys, mesh, times))
    except (InputError, RecordError) as error:
        raise InputError(printable(f"{path}: {error}")) from None


def run_scenario(scenario: Scenario, seed: int) -> Ending:
    mesh, times = scenario.mesh, scenario.times
    conditions = Conditions(times.routing_s, times.retune_s, radar_region=times.radar_rules)
    world = World(mesh, scenario.config, seed=seed, conditions=conditions)
    names = {node.id: name for node, name in zip(mesh.nodes, node_names(mesh), strict=True)}
    rules = Rules(world)
    operator, refusals = Operator(world, rules), []

    def happen(event: _Event, config: ControllerConfig | None) -> None:
        if event.order:
            if refusal := operator.order(event.order):
                refusals.append((world.now_s, f"The order to {event.order} was refused: {refusal}."))
            return
        rules.note_fault()
        if config:
            operator.restart(config, event.database)
        elif event.dead_link:
            a, b = event.dead_link
            world.impair(names[a], names[b], Impairment(event.channel, delivery=0.0))
        elif event.radar and event.channel:
            if not world.radar([names[node] for node in event.radar], event.channel):
                refusals.append((world.now_s, f"No radio was on channel {event.channel} to hear the radar."))
        elif event.uplink_down:
            world.cut_uplink(names[event.uplink_down])
        else:
            router = world.routers[names[event.nodes[0]]]
            (router.power_on if event.power_on else router.power_off)()

    for event, config in scenario.events:
        world.after(event.at_s, happen, event, config)
    world.run_until(times.until_s)
    noted = [(each.at - world.wall_offset_s, each.text) for each in reversed(world.database.events(10_000))]
    stranded = rules.stranded()
    return Ending(
        [node for node, name in names.items() if name in stranded],
        [{"kind": each.kind, "state": each.state} for each in reversed(world.database.rollouts(100))],
        {
            node: [at.channel for at in world.routers[name].settings().values()]
            for node, name in names.items()
        },
        rules.breaches,
        [f"{at_s:6.0f} s  {text}" for at_s, text in sorted([*noted, *refusals], key=lambda each: each[0])],
    )


def _mesh(site: object, folder: Path) -> Mesh:
    if not isinstance(site, dict | str):
        raise InputError("site: must be a site file's content, or its path")
    try:
        mesh = load_site(read_site(site) if isinstance(site, dict) else folder / site).mesh
    except InputError as error:
        raise InputError(f"site: {error}") from None
    if len(mesh.nodes) > MAX_ROUTERS:
        raise InputError(f"site: more than the limit of {MAX_ROUTERS} routers")
    if not mesh.has_gateway:
        raise InputError("site: no node is a gateway, so none could reach the controller")
    if bare := [node.id for node in mesh.nodes if not node.radios]:
        raise InputError(f"site: {bare[0]} has no radio, and an agent needs one")
    return replace(mesh, radios_are_known=True)  # so that radios peer wherever the signal allows


def _config(keys: object, place: str) -> ControllerConfig:
    try:
        return build(ControllerConfig, keys, refuse_unknown=True)
    except RecordError as error:
        raise InputError(f"{place}: {error}") from None


def _events(
    entries: object, keys: Any, mesh: Mesh, times: _Times
) -> list[tuple[_Event, ControllerConfig | None]]:
    if not isinstance(entries, list) or len(entries) > MAX_EVENTS:
        raise InputError(f"events: must be a list of up to {MAX_EVENTS:,} tables")
    read = [(_event(entry, f"events[{at}]", mesh, times), at, entry) for at, entry in enumerate(entries)]
    events: list[tuple[_Event, ControllerConfig | None]] = []
    has_backup = False
    for event, at, entry in sorted(read, key=lambda each: (each[0].at_s, each[1])):
        has_backup |= event.order == "backup"
        if event.database == "backup" and not has_backup:
            raise InputError(f"events[{at}]: no backup has been ordered by then")
        keys = _merged(keys, entry.get("restart", {}))
        events.append((event, _config(keys, f"events[{at}].restart") if "restart" in entry else None))
    return events


def _event(entry: object, place: str, mesh: Mesh, times: _Times) -> _Event:
    if not isinstance(entry, dict):
        raise InputError(f"{place}: must be a table of keys and values")
    try:
        event = build(_Event, {k: v for k, v in entry.items() if k != "restart"}, refuse_unknown=True)
    except RecordError as error:
        raise InputError(f"{place}: {error}") from None
    nodes = {node.id: node for node in mesh.nodes}
    if sum(entry.get(kind) is not None for kind in _KINDS) != 1:
        raise InputError(f"{place}: needs exactly one of {', '.join(_KINDS)}")
    if not isinstance(entry.get("restart", {}), dict) or (event.database and "restart" not in entry):
        raise InputError(f"{place}: restart must be a table of config keys, and database needs it")
    if unknown := [node for node in event.nodes if node not in nodes]:
        raise InputError(f"{place}: {no_such_node(unknown[0], nodes)}")
    if event.uplink_down and not nodes[event.uplink_down].gateway:
        raise InputError(f"{place}: {event.uplink_down} is no gateway")
    if event.at_s > times.until_s:
        raise InputError(f"{place}: at_s is after until_s, so it would never happen")
    return event


def _merged(keys: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A change to one key of a table leaves the table's other keys as they were."""
    return keys | {
        key: keys[key] | value if isinstance(value, dict) and isinstance(keys.get(key), dict) else value
        for key, value in changes.items()
    }
