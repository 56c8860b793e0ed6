"""Making a snapshot from the routers' reports. It becomes a survey, as a file would, and then the model."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from meshtune.daemon.config import ControllerConfig
from meshtune.daemon.state.fallbacks import closed_channels, with_fallbacks
from meshtune.daemon.state.links import Pair, pair_of
from meshtune.daemon.state.mesh import MeshState
from meshtune.daemon.state.outside import add_outside
from meshtune.daemon.state.performance import OLD_AFTER_S
from meshtune.daemon.state.snapshot import Snapshot
from meshtune.daemon.state.topology import rollout_topology
from meshtune.model.building.builder import build_mesh
from meshtune.model.building.survey import ListedLink, SiteSurvey, SurveyedRouter
from meshtune.model.hardware import Radio, covering, widths_within
from meshtune.model.mesh import MeasuredRate, Mesh
from meshtune.model.weights import demand_from_traffic, traffic_weights, with_route_weights
from meshtune.planning.recommend import default_objective
from meshtune.readers.geography import is_place, place_routers
from meshtune.rollout.topology import Settings
from meshtune_agent.common.channels import ALL_CHANNELS, BANDS, band_of, covered_channels
from meshtune_agent.common.protocol import (
    HELD_BY_ACCESS_POINT,
    PARKED,
    RadioInfo,
    Routing,
    Setting,
    UsableChannel,
)

_PREFERRED = (1, 6, 11, *(channel for channel in ALL_CHANNELS if band_of(channel) != "2.4"))


def take_snapshot(
    state: MeshState, now_s: float, target: Settings | None = None, *, spare_links_may_go: bool = False
) -> Snapshot:
    """The mesh as it is now. A router that is away is taken to follow `target` when it returns.

    Going back must not wait for links that were found since, so `spare_links_may_go` leaves out those that
    the target lacks and no path needs. It also leaves out those to a router that is away, whose last
    readings may be of the very fault that cut it off.
    """
    config, routers = state.config, dict(sorted(state.inventory.routers.items()))
    online, forwarding = state.inventory.online(now_s), state.forwarding(now_s)
    # A router may be left behind only if it will search for its mesh, which takes a running agent that has
    # its neighbour list.
    frozen = forwarding | (state.lacking_neighbour_list() - online)
    target = target and with_fallbacks(state, target)
    serving, rules = state.serving_unmanaged_peers(), state.rulebook.routers

    settings, hardware, planned = {}, {}, {}
    for node, router in routers.items():
        awaited = {} if node in online or node in frozen else (target or {}).get(node, {})
        settings[node] = router.settings | {
            info.name: awaited[info.name]
            for info in router.report.radios
            if info.name in awaited and not info.pinned
        }
        settings[node] = {info.name: settings[node][info.name] for info in router.report.radios}
        hardware[node] = tuple(
            replace(
                _hardware(info, at, config, frozen=node in frozen or (node, at.channel) in serving),
                regulations=rules[node].radios[info.name].regulations,
            )
            for info, at in zip(router.report.radios, settings[node].values(), strict=True)
        )
        planned[node] = _with_every_band_on_air(
            _locked(
                _as_plans_may_use(state, node, radio, info, now_s), state.locks.get(node, {}).get(radio.name)
            )
            for radio, info in zip(hardware[node], router.report.radios, strict=True)
        )

    pairs = sorted(pair for pair in state.links.designated if pair[0] in routers and pair[1] in routers)
    # No plan can repair a broken link between two routers that cannot be sent commands.
    pairs = [pair for pair in pairs if not frozen.issuperset(pair) or state.links.shared_channels(pair)]
    if spare_links_may_go:
        pairs = _without_spare_links(state, pairs, target or {}, online | forwarding)
    bands = {
        band_of(channel) for radios in hardware.values() for each in radios for channel in each.channels or ()
    }
    survey = _survey(state, planned, pairs)
    survey.bit_rates = [
        MeasuredRate(
            survey.index[tx], survey.index[rx], setting, round(rate.mbps, 1), now_s > rate.at_s + OLD_AFTER_S
        )
        for tx, rx, setting, rate, _ in state.performance.rates(now_s)
    ]
    mesh = _weighted(state, build_mesh(survey, bands=sorted(bands)), pairs)

    objective = config.planning.objective or default_objective(mesh, config.planning.solver)
    if objective == "throughput" and not mesh.has_gateway:
        objective = "capacity"
    topology = rollout_topology(state, mesh, pairs, online, online | forwarding, target or {}, now_s)
    outdoor = frozenset(node for node in routers if rules[node].outdoor)
    locks = {
        (node.id, radio.name): channel
        for node in mesh.nodes
        for radio in node.radios
        if (channel := state.locks.get(node.id, {}).get(radio.name)) and radio.allows(channel)
    }
    return Snapshot(mesh, objective, settings, topology, frozenset(online), hardware, outdoor, locks)


def _without_spare_links(
    state: MeshState, pairs: list[Pair], target: Settings, present: set[str]
) -> list[Pair]:
    links = state.links
    pairs = list(filter(present.issuperset, pairs))
    kept = {pair for pair in pairs if links.is_kept_by(pair, target)}
    working = {pair for pair in pairs if pair not in links.silent and links.shared_channels(pair)}
    parts = DisjointSet(state.inventory.routers)
    for pair in (
        *(kept - links.silent),
        *state.cables(),
        *pairwise(state.gateways()),
    ):
        parts.merge(*pair)
    listed = {pair_of(*pair) for pair in state.config.links.keep}
    return [p for p in pairs if p in kept or (p in working and (p in listed or not parts.connected(*p)))]


def _with_every_band_on_air(radios: Iterable[Radio]) -> tuple[Radio, ...]:
    """A router that is lost, away or new can find the mesh only in a band in which a neighbour beacons."""
    own = tuple(radios)
    first_in = {band_of(r.setting.channel): r for r in reversed(own) if r.setting and r.setting.channel}
    needed = first_in.values() if len(first_in) > 1 else ()  # in a single band, its links keep a radio on
    return tuple(replace(radio, stays_on_air=True) if radio in needed else radio for radio in own)


def _hardware(info: RadioInfo, setting: Setting, config: ControllerConfig, *, frozen: bool) -> Radio:
    """All that the radio can do. If its agent does not say, it has one stream and the oldest standard."""
    channels, max_width_mhz, narrower = _usable(info.channels, setting)
    held = (info.pinned or "").startswith(HELD_BY_ACCESS_POINT)
    standard = next((info.standards[band] for band in BANDS[::-1] if band in info.standards), None)
    radio = Radio(
        info.name,
        channels,
        setting=setting,
        max_width_mhz=max_width_mhz,
        narrower=narrower,
        streams=info.streams or 1,
        # OpenWrt reports the standard of its present `htmode`, and a retune to 80 MHz raises that.
        standard="ax" if standard == "ax" else "ac" if standard == "ac" or max_width_mhz > 40 else "n",
        directional=info.directional,
        access_point=held or bool(info.access_points),
    )
    if frozen or (info.pinned and not (held and setting.channel)) or (held and config.move_access_points):
        return _fixed(radio)
    return replace(radio, pinned_channel=setting.channel, held_by_access_point=True) if held else radio


@lru_cache(maxsize=1 << 10)
def _usable(
    usable: tuple[UsableChannel, ...], setting: Setting
) -> tuple[frozenset[int] | None, int, tuple[tuple[int, int], ...]]:
    widest = {setting.channel: setting.width_mhz} if setting.channel else {}
    widest |= {each.channel: max(each.max_width_mhz, 20) for each in usable if each.channel in ALL_CHANNELS}
    radio = Radio("").limited_to(widest)
    return radio.channels, radio.max_width_mhz, radio.narrower


def _fixed(radio: Radio) -> Radio:
    assert radio.setting is not None
    return replace(radio, channels=frozenset(), narrower=(), pinned_channel=radio.setting.channel)


def _locked(radio: Radio, channel: int | None) -> Radio:
    """A lock binds plans only. A revert or a rescue may still move the radio, to strand no router."""
    if channel is None or not radio.channels:
        return radio
    if channel == (radio.setting or PARKED).channel or not radio.allows(channel):
        return _fixed(replace(radio, held_by_access_point=False))
    return replace(radio.limited_to({channel: radio.widest_mhz(channel)}), stays_on_air=True)


def _as_plans_may_use(state: MeshState, node: str, radio: Radio, info: RadioInfo, now_s: float) -> Radio:
    radio = replace(radio, level_offsets_db=state.rulebook.routers[node].level_offsets_db(radio.name))
    if not radio.channels:
        return radio
    if node in state.quarantined:
        return _fixed(replace(radio, held_by_access_point=False))
    radar = closed_channels(state, node, info, now_s)
    usable = {each.channel for each in info.channels} - radar
    usable -= {channel for *blocked, channel in state.blocked_channels if blocked == [node, radio.name]}
    if usable >= radio.channels:
        return radio
    clear_mhz = _widths_without(radar)
    return radio.limited_to({c: min(radio.widest_mhz(c), clear_mhz[c]) for c in usable & radio.channels})


@lru_cache(maxsize=64)
def _widths_without(forbidden: frozenset[int]) -> dict[int, int]:
    return widths_within(frozenset(ALL_CHANNELS) - forbidden)


def _survey(state: MeshState, radios: dict[str, tuple[Radio, ...]], pairs: list[Pair]) -> SiteSurvey:
    config, gateways = state.config, state.gateways()
    index = {node: at for at, node in enumerate(radios)}
    survey = SiteSurvey(
        "routers' reports",
        routers=[
            SurveyedRouter(
                node,
                radios=own,
                position=state.inventory.routers[node].report.position,
                gateway=node in gateways,
                outdoor=state.rulebook.routers[node].avoids_indoor_channels,
            )
            for node, own in radios.items()
        ],
        index=index,
        links={
            (index[a], index[b]): ListedLink((index[a], index[b]), bands=frozenset(state.links.bands((a, b))))
            for a, b in pairs
        },
        cables={(index[a], index[b]) for a, b in state.cables()},
        keep_weak_links=False,  # `Links` has found them, with hysteresis
        estimates=("reverse", "bands"),
        channels=_offered_channels(config, [radio for own in radios.values() for radio in own]),
        width_mhz=config.width_mhz,
        radios_are_known=True,
        # Each agent says which of its radios are held, and its own config may free one. But an agent
        # cannot be relied on until it has heard that the permission for the whole mesh is withdrawn.
        move_access_points=config.move_access_points
        or not any(each.report.move_access_points for each in state.inventory.routers.values()),
        routing=_routing(state),
        upload_share=config.planning.upload_share,
        sinr_threshold_db=config.planning.sinr_threshold_db,
    )
    _add_locations(survey, state)
    _add_signals(survey, state, pairs)
    add_outside(survey, state)
    if config.planning.demand == "traffic":
        for node, demand in demand_from_traffic(
            state.measurements.bytes_per_s, index.keys() - gateways
        ).items():
            survey.routers[index[node]].demand = demand
    return survey


def _add_locations(survey: SiteSurvey, state: MeshState) -> None:
    """Metres and degrees have no common origin, so only the kind that more routers give is used."""
    located = {
        at: location
        for node, at in survey.index.items()
        if (location := state.inventory.routers[node].report.location) and is_place(*location)
    }
    if len(located) >= sum(router.position is not None for router in survey.routers):
        for router in survey.routers:
            router.position = None
        place_routers(survey, located)


def _offered_channels(config: ControllerConfig, radios: list[Radio]) -> tuple[int, ...]:
    """The operator's list. Without one, the usual channels that some radio can use, and those in use."""
    if config.channels:
        return covering(config.channels, config.width_mhz or 20)
    # A radio that an access point holds counts too, so that advice can weigh letting it move.
    movable = [radio for radio in radios if radio.channels]
    kinds = {replace(radio, name="", setting=None) for radio in movable}
    usable = {
        part
        for kind in kinds
        for c in kind.channels or ()
        for part in covered_channels(c, kind.widest_mhz(c))
    }
    settings = {radio.setting or PARKED for radio in movable}
    running = {part for at in settings if at.channel for part in covered_channels(at.channel, at.width_mhz)}
    offered = [*(channel for channel in _PREFERRED if channel in usable), *sorted(running & usable)]
    return tuple(dict.fromkeys(offered)) or _PREFERRED[:1]


def _routing(state: MeshState) -> Routing:
    """What most agents report. Counting hops is the cautious guess, since it makes less of a plan."""
    reported = Counter(
        each.report.routing for each in state.inventory.routers.values() if each.report.routing
    )
    return state.config.planning.routing or ("airtime" if reported["airtime"] > reported["hops"] else "hops")


def _add_signals(survey: SiteSurvey, state: MeshState, pairs: list[Pair]) -> None:
    index, signals = survey.index, state.measurements.signals
    apart = signals.routers_with_differing_radios() | {
        node
        for node, each in state.inventory.routers.items()
        if any(r.directional for r in each.report.radios)
    }
    for (tx, rx), levels in signals.strongest.items():
        named = signals.by_radio_dbm((tx, rx)) if tx in apart or rx in apart else {}
        for (band, tx_radio, rx_radio), dbm in named.items():
            survey.radio_samples_dbm.setdefault(band, {})[(index[tx], tx_radio), (index[rx], rx_radio)] = [
                dbm
            ]
        for band, level in levels.items():
            samples = survey.samples_dbm.setdefault(band, {})
            if not named or all(key[0] != band for key in named):
                samples[index[tx], index[rx]] = [level.dbm]
    # A link that is listed or peered, and whose level nobody has measured, is taken to be at the threshold.
    for a, b in pairs:
        is_unheard = (a, b) not in signals.strongest and (b, a) not in signals.strongest
        for unread in [None] if is_unheard else sorted(state.links.bands_without_level((a, b))):
            survey.samples_dbm.setdefault(unread, {})[index[a], index[b]] = [state.config.links.threshold_dbm]


def _weighted(state: MeshState, mesh: Mesh, pairs: list[Pair]) -> Mesh:
    if state.config.planning.weights == "equal" or not pairs:
        return mesh
    if state.config.planning.weights == "routes":
        return with_route_weights(mesh)
    rate = state.measurements.bytes_per_s
    seen = [max((rate[way] for way in (pair, pair[::-1]) if way in rate), default=np.nan) for pair in pairs]
    return replace(mesh, weights=traffic_weights(seen))
