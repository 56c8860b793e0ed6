"""The routers as they last reported, and what an operator should know of each. For the event loop only."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby

from meshtune.daemon.state.busy_shares import Place
from meshtune.daemon.state.fallbacks import without_fallback
from meshtune.daemon.state.inventory import RouterState
from meshtune.daemon.state.mesh import MeshState
from meshtune.daemon.state.regulations import RouterRules
from meshtune.model.check import breach_of_regulations
from meshtune.model.hardware import Radio
from meshtune.text import channel_ranges
from meshtune.web import schema

ONE_WAY_DB = 10.0
_WORLD_DOMAIN = "00"
_MOST_ONE_WAY_WARNINGS = 5
_MOST_SHARED_WARNINGS = 20
_VERY_BUSY_SHARE = 0.5
_OPERATORS_TO_SETTLE = (
    "agent",
    "busy-unscanned",
    "illegal-channel",
    "no-country",
    "no-radar",
    "other-country",
    "outdoor-unknown",
)


def describe_routers(
    mesh: MeshState, muted: set[str], now_s: float, now: float, logins: Mapping[str, str] | None = None
) -> dict[str, schema.Node]:
    """`now_s` is on the controller's monotonic clock, and `now` is the same moment in Unix time."""
    routers, gateways, online = mesh.inventory.routers, mesh.gateways(), mesh.inventory.online(now_s)
    logins = logins or {}
    linked = {node for pair in mesh.links.designated for node in pair}
    countries = Counter(info.country for router in routers.values() for info in router.report.radios)
    usual_country = next(
        (code for code, _ in countries.most_common() if code and code != _WORLD_DOMAIN), None
    )
    one_way, forwarding = _one_way_links(mesh, online), mesh.forwarding(now_s)
    lost, restrictions = mesh.missing.lost, defaultdict(list)
    for node, kind, text in _restrictions(mesh):
        restrictions[node].append((kind, text))

    def warnings(node: str, router: RouterState) -> Iterator[tuple[str, str]]:
        if logins.get(node, node) in muted:
            yield "flooding", "It flooded the broker, so the controller ignores it for a few minutes."
        if node in forwarding:
            yield (
                "offline",
                "Its agent is silent, but its radios are still peered. Plans leave them as they are.",
            )
        elif node in lost:
            yield "offline", "It has stopped reporting, but other routers still hear it, so it is cut off."
        elif node not in online:
            yield "offline", "It has stopped reporting. Its radios are shown as last reported."
        elif node not in linked and node not in gateways and len(routers) > 1:
            yield "no-link", "It has no link to another router."
        yield from _own_warnings(router, usual_country)
        yield from _regulation_warnings(router, mesh.rulebook.routers[node])
        yield from _unscanned_warnings(node, router, mesh.measurements.busy.measured)
        yield from (("agent", text) for text in router.report.warnings)
        yield from restrictions[node]
        yield from (("one-way", text) for text in one_way[node][:_MOST_ONE_WAY_WARNINGS])

    return {
        node: schema.Node(
            id=node,
            login=logins.get(node, node),
            gateway=node in gateways,
            online=node in online,
            heard_at=round(now - (now_s - router.heard_at_s), 1),
            version=router.report.version,
            outdoor=mesh.rulebook.routers[node].outdoor,
            radios=[
                schema.Radio(
                    name=info.name,
                    mac=info.mac,
                    channel=router.settings[info.name].channel,
                    width_mhz=router.settings[info.name].width_mhz,
                    pinned=info.pinned,
                    locked=mesh.locks.get(node, {}).get(info.name),
                    owner=info.owner,
                    country=info.country,
                    scan_barred=info.scan_barred,
                )
                for info in router.report.radios
            ],
            warnings=[schema.Notice(kind=kind, text=text) for kind, text in warnings(node, router)],
        )
        for node, router in routers.items()
    }


def shared_warnings(nodes: Iterable[schema.Node]) -> list[schema.SharedNotice]:
    """The warnings that only the operator can settle, each once, with the routers that have it."""
    routers = defaultdict(list)
    for node in nodes:
        for warning in node.warnings:
            if warning.kind in _OPERATORS_TO_SETTLE:
                routers[warning.kind, warning.text].append(node.id)
    commonest = sorted(routers.items(), key=lambda each: -len(each[1]))[:_MOST_SHARED_WARNINGS]
    return [schema.SharedNotice(kind=kind, text=text, routers=sorted(own)) for (kind, text), own in commonest]


def peered_links(mesh: MeshState, now_s: float) -> set[frozenset[str]]:
    """The peerings that online routers report. An offline router's last report no longer counts."""
    routers = mesh.inventory.routers
    return {frozenset((node, peer)) for node in mesh.inventory.online(now_s) for peer in routers[node].peers}


def link_warnings(mesh: MeshState, now_s: float) -> dict[frozenset[str], schema.Notice]:
    """Why each link that is down is so, and which links are kept although they are weak."""
    links, online = mesh.links, mesh.inventory.online(now_s)
    weak = schema.Notice(kind="weak-link", text="It is weak, but the mesh would split without it.")
    found = {frozenset(pair): weak for pair in links.fallback_links}
    for pair in links.designated - links.up(online):
        if away := [node for node in pair if node not in online]:
            cause = f"{' and '.join(away)} stopped reporting"
        elif not links.shared_channels(pair):
            cause = "its routers share no channel"
        else:
            cause = "it carries no traffic" if links.peered(pair) else "its routers are not peered"
        found[frozenset(pair)] = schema.Notice(kind="down", text=f"It is down: {cause}.")
    return found


def unknown_names(mesh: MeshState) -> list[schema.SharedNotice]:
    """Routers that the config names, but that have never reported. They may be misspelt."""
    known = mesh.inventory.routers.keys()
    return [
        schema.SharedNotice(
            kind="unknown-router",
            text=f"{key} in the config names it, but no such router reports.",
            routers=unknown,
        )
        for key, names in mesh.config.named_routers().items()
        if known and (unknown := sorted(names - known))
    ]


def link_signals(mesh: MeshState, a: str, b: str, now_s: float) -> list[schema.Signal]:
    return [
        schema.Signal(
            tx=tx, rx=rx, band=band, rss_dbm=round(level.dbm, 1), age_s=round(now_s - level.at_s, 1)
        )
        for tx, rx in ((a, b), (b, a))
        for band, level in sorted(mesh.measurements.signals.strongest.get((tx, rx), {}).items())
    ]


def _own_warnings(router: RouterState, usual_country: str | None) -> Iterator[tuple[str, str]]:
    real = [info for info in router.report.radios if info.owner != "simulated"]
    if unset := [info.name for info in real if info.country in (None, "", _WORLD_DOMAIN)]:
        yield "no-country", f"No country is set for {', '.join(unset)}, which rules out most channels."
    if odd := sorted({info.country or "" for info in real} - {"", _WORLD_DOMAIN, usual_country}):
        yield "other-country", f"Its country is {', '.join(odd)}, while most radios have {usual_country}."
    if router.report.dry_run:
        yield "dry-run", "Its agent runs with --dry-run, and only pretends to retune."
    if router.status.problem:
        yield "change-failed", f"Its last change was refused or undone: {router.status.problem}"
    if not router.status.stored and router.status.phase == "idle":
        yield "not-stored", "Its channels are not stored yet, so a restart would change them."


def _regulation_warnings(router: RouterState, rules: RouterRules) -> Iterator[tuple[str, str]]:
    # The question does not arise where the rules are known, and make no difference between in and out.
    is_unknown = any(
        info.owner != "simulated" and rules.radios[info.name].regulations is None
        for info in router.report.radios
    )
    if rules.outdoor is None and (rules.has_indoor_channels or is_unknown):
        meanwhile = "keep it off" if rules.avoids_indoor_channels and not is_unknown else "may put it on"
        yield (
            "outdoor-unknown",
            f"Nobody has said whether it is outdoors, and plans {meanwhile} channels for indoor use only. "
            "Set outdoor = true or false in its agent.toml.",
        )
    for info in router.report.radios:
        radio, setting = (
            Radio(info.name, regulations=rules.radios[info.name].regulations),
            router.settings[info.name],
        )
        breach = breach_of_regulations(radio, setting, outdoor=bool(rules.outdoor))
        if breach and (info.pinned or not info.outdoor):  # an agent that knows where it is warns by itself
            stuck = f" No plan can move it while it is pinned: {info.pinned}." if info.pinned else ""
            yield "illegal-channel", f"It is outdoors, and {info.name} runs {setting}, but {breach}.{stuck}"


def _unscanned_warnings(
    node: str, router: RouterState, busy_shares: Mapping[Place, float]
) -> Iterator[tuple[str, str]]:
    for info in router.report.radios:
        channel = router.settings[info.name].channel
        if channel and info.scan_barred and busy_shares.get((node, channel), 0.0) >= _VERY_BUSY_SHARE:
            yield (
                "busy-unscanned",
                f"Other networks keep channel {channel} very busy, and {info.name} does not scan for a "
                f"clearer one: {info.scan_barred}.",
            )


def _restrictions(mesh: MeshState) -> Iterator[tuple[str, str, str]]:
    """Router, kind and text of what plans have to work around."""
    # The API calls an unmanaged peer a "stranger", and a quarantined router "benched".
    for (node, channel), mac in sorted(mesh.serving_unmanaged_peers().items()):
        yield node, "stranger", f"It stays on channel {channel} for its peer {mac}, which runs no agent."
    for first, second, mac in mesh.inventory.shared_macs():
        for node, other in ((first, second), (second, first)):
            yield node, "shared-mac", f"{other} uses its address {mac} too. No radio moves until they differ."
    for pair in sorted(mesh.links.silent):
        for node, other in (pair, pair[::-1]):
            yield node, "dead-link", f"Its link to {other} carries no traffic."
    for node in sorted(mesh.locks.keys() & mesh.inventory.routers.keys()):
        for radio, setting in mesh.inventory.routers[node].settings.items():
            if (locked := mesh.locks[node].get(radio, setting.channel)) != setting.channel:
                yield (
                    node,
                    "lock-unmet",
                    f"{radio} is locked on channel {locked}, but no plan has moved it there.",
                )
    for node, avoided in sorted(mesh.radar.avoided.items()):
        yield node, "radar", f"Plans keep it off {channel_ranges(avoided)} for now, because of radar nearby."
    if mesh.config.allow_radar:
        yield from _without_radar_channels(mesh)
    for node in mesh.quarantined:
        yield node, "benched", "Its changes kept failing, so plans leave it alone for some days."
    for (node, radio), blocked in groupby(sorted(mesh.blocked_channels), key=lambda each: each[:2]):
        channels = [channel for _, _, channel in blocked]
        yield (
            node,
            "channel-refused",
            f"Plans keep {radio} off {channel_ranges(channels)} for some days, since changes failed there.",
        )
    for pair in sorted(mesh.links.fallback_links):
        for node, other in (pair, pair[::-1]):
            yield (
                node,
                "weak-link",
                f"Its link to {other} is weak, but is kept: the mesh would split without it.",
            )


def _without_radar_channels(mesh: MeshState) -> Iterator[tuple[str, str, str]]:
    for node, router in mesh.inventory.routers.items():
        for info in router.report.radios:
            if info.radar_refusal:
                yield node, "no-radar", f"{info.name} is offered no radar channel: {info.radar_refusal}."
            elif lacking := without_fallback(mesh, node, info):
                yield (
                    node,
                    "no-radar",
                    f"{info.name} is not offered {channel_ranges(lacking)}, for lack of a fallback that "
                    "it may use. Add a channel from another 80 MHz block to channels.",
                )


def _one_way_links(mesh: MeshState, online: set[str]) -> dict[str, list[str]]:
    """Pairs that are good enough for a link in one direction only, told to both ends."""
    signal, threshold_dbm = mesh.measurements.signals.strongest, mesh.config.links.threshold_dbm
    found = defaultdict(list)
    for (tx, rx), levels in signal.items():
        for band, there in levels.items():
            if there.dbm < threshold_dbm:
                continue
            if back := signal.get((rx, tx), {}).get(band):
                if back.dbm >= threshold_dbm or there.dbm - back.dbm < ONE_WAY_DB:
                    continue
                answer = f"hears {rx} at only {back.dbm:.0f} dBm"
            elif there.samples > 2 and {tx, rx} <= online and mesh.links.shared_channels((tx, rx)):
                answer = f"does not hear {rx}"
            else:
                continue  # on different channels, the other end may just not have scanned yet
            for node in (tx, rx):
                found[node].append(
                    f"One-way link: {rx} hears {tx} at {there.dbm:.0f} dBm, but {tx} {answer}."
                )
    return found
