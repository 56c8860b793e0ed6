"""`meshtune-agent check`: what this router has, what is wrong and how to fix it. It changes nothing."""

import contextlib
import os
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from meshtune_agent.change.access_points import under_permission
from meshtune_agent.change.scan_policy import ScanPolicy
from meshtune_agent.change.state_file import StoredState, read_state
from meshtune_agent.common.agent_config import AgentConfig, RadioConfig
from meshtune_agent.common.channels import band_of
from meshtune_agent.common.codec import RecordError
from meshtune_agent.common.config_file import ConfigError
from meshtune_agent.common.protocol import AWAITS_BEACON, SERVES_ACCESS_POINT, Heard, RadioInfo
from meshtune_agent.diagnosis.broker import broker_findings
from meshtune_agent.diagnosis.finding import Finding
from meshtune_agent.links.monitor import LinkMonitor
from meshtune_agent.radios.discovery import open_radio
from meshtune_agent.radios.interface import RadioError
from meshtune_agent.radios.linux.radio import in_words
from meshtune_agent.radios.linux.supplicant import SupplicantMesh
from meshtune_agent.radios.nl80211.netlink import Nl80211Socket
from meshtune_agent.radios.nl80211.phy import MESH_POINT
from meshtune_agent.radios.nl80211.radio import SHARED, list_interfaces
from meshtune_agent.routing.detection import RoutingDetector
from meshtune_agent.routing.view import RoutingView

_CAP_NET_ADMIN = 12


async def check(config: AgentConfig) -> bool:
    print(f"Router {config.node} of mesh {config.mesh}")
    levels: Counter[str] = Counter()
    async for finding in _findings(config):
        text = "".join(each if each.isprintable() else "?" for each in finding.text)
        print(f"  {finding.level:<4}  {text}", flush=True)
        levels[finding.level] += 1
    if levels["FAIL"]:
        print(f"{levels['FAIL']} to fix.")
    else:
        print("Nothing to fix in what could be tested." if levels["skip"] else "Ready to run.")
    return not levels["FAIL"]


async def _findings(config: AgentConfig) -> AsyncIterator[Finding]:
    for radio in config.radios:
        for finding in await _check_radio(radio, config):
            yield finding
    if real := [radio.interface for radio in config.radios if radio.backend != "simulated"]:
        for finding in routing_findings(RoutingDetector(real).read()):
            yield finding
        for name in await _unmanaged_meshes(config):
            yield Finding(
                "note", f"{name}: a mesh interface that is left alone; list it under [[radios]] to use it"
            )
        if not _may_retune():
            yield Finding("FAIL", "retuning needs CAP_NET_ADMIN; run this as root, or as the service runs")
    yield _check_placement(config)
    yield _check_state_dir(Path(config.state_dir))
    for finding in await broker_findings(config):
        yield finding


async def _check_radio(config: RadioConfig, agent: AgentConfig) -> list[Finding]:
    if config.backend == "simulated":
        return [Finding("note", f"{config.interface}: simulated; no hardware is used")]
    state_dir = Path(agent.state_dir)
    try:
        radio = await open_radio(config, state_dir)
        try:
            stored = _stored_state(state_dir)
            info = under_permission(await radio.describe(), agent, stored.move_access_points)
            info = ScanPolicy(agent, stored.harmed_by_scans, LinkMonitor()).described(info)
            info = replace(info, outdoor=bool(agent.outdoor))
            return list(radio_findings(config, info, await radio.stations()))
        finally:
            await radio.close()
    except RadioError as error:
        return [Finding("FAIL", str(error))]


def _stored_state(state_dir: Path) -> StoredState:
    with contextlib.suppress(ConfigError, RecordError):
        return read_state(state_dir / "state.json")
    return StoredState()


def radio_findings(config: RadioConfig, info: RadioInfo, stations: list[Heard]) -> Iterator[Finding]:
    yield Finding("ok", f"{info.name} ({info.mac}): on {in_words(info.setting)}, owned by {info.owner}")
    streams = (
        f"{info.streams} spatial stream{'s' * (info.streams > 1)}" if info.streams else "streams unknown"
    )
    yield Finding("", f"{streams}, directional antenna" if info.directional else streams)
    for band, channels in groupby(info.channels, lambda usable: band_of(usable.channel)):
        usable = list(channels)
        numbers = " ".join(f"{each.channel}{'(radar)' if each.radar else ''}" for each in usable)
        standard = f" 802.11{info.standards[band]}," if band in info.standards else ""
        widest_mhz = max(each.max_width_mhz for each in usable)
        yield Finding("", f"{band} GHz,{standard} up to {widest_mhz} MHz wide: {numbers}")
    if info.country:
        indoor = " ".join(str(each.channel) for each in info.channels if each.indoor_only)
        yield Finding("", f"country {info.country}, channels for indoor use only: {indoor or 'none'}")
    if info.radar_refusal:
        yield Finding("note", f"{info.name}: is offered no radar channel: {info.radar_refusal}")
    elif checks_s := [each.check_s for each in info.channels if each.check_s]:
        yield Finding("", f"reacts to radar, and checks a radar channel for {min(checks_s):.0f} s or more")
        if info.owner == SupplicantMesh.name:
            yield Finding("", "before you allow radar channels, have wpa_supplicant restarted if it crashes")
    if info.barred:
        yield Finding("", f"radar was heard lately on {' '.join(map(str, info.barred))}")
    if info.access_points:
        restart = "" if info.pinned else ", which restart when it is retuned"
        yield Finding("", f"access points on this radio{restart}: {' '.join(info.access_points)}")
    if info.scan_barred == SERVES_ACCESS_POINT:
        yield Finding("", "makes routine scans only if the controller's config sets scan_access_points")
    elif info.scan_barred not in (None, AWAITS_BEACON):
        yield Finding("", f"makes no routine scans: {info.scan_barred}")
    peers = [heard for heard in stations if heard.peered]
    for peer in peers:
        level = "an unknown level" if peer.rss_dbm is None else f"{peer.rss_dbm:.0f} dBm"
        yield Finding("", f"peer {peer.mac} at {level}")
    if info.setting.channel is not None and not peers:
        yield Finding("note", f"{info.name}: no peers; neighbours need the same channel, mesh ID and key")
    if info.country is None:
        yield Finding("note", f"{info.name}: no country is set, which may rule out 5 GHz; see `iw reg get`")
    if info.outdoor and info.is_indoor_only(info.setting):
        yield Finding("note", f"{info.name}: is outdoors, but {info.setting} is for indoor use only")
    if not info.channels:
        yield Finding("FAIL", f"{info.name}: may start a mesh on no channel; set the country")
    if info.pinned:
        yield _pin_finding(config, info, info.pinned)


def _pin_finding(config: RadioConfig, info: RadioInfo, reason: str) -> Finding:
    kept = f"{info.name}: keeps its channel: {reason}"
    if info.held_by_access_point:
        return Finding("note", f"{kept}; let the controller move access points, or set pinned = false")
    if reason.startswith(SHARED):
        return Finding("note", f"{kept}; set pinned = false to move it all the same")
    # The operator may well mean a radio with an access point to stay, whatever else holds it.
    if config.pinned or (info.access_points and config.pinned is None):
        return Finding("note", kept)
    return Finding("FAIL", f"{info.name}: cannot be retuned: {reason}")


def routing_findings(view: RoutingView) -> Iterator[Finding]:
    names = " and ".join(view.protocols)
    if view.routing == "airtime":
        yield Finding("ok", f"routing by {names} weighs airtime")
    elif view.routing == "hops":
        yield Finding("note", f"routing by {names} counts hops and loss; plans gain more with BATMAN V")
    elif names:
        yield Finding("note", f"routing by {names}: cannot tell whether airtime or hops decide")
    else:
        yield Finding("note", "found no routing protocol on the mesh interfaces")
    for port in view.wired:
        yield Finding("", f"cable or tunnel {port.mac}, neighbours: {' '.join(port.peers) or 'none'}")


async def _unmanaged_meshes(config: AgentConfig) -> list[str]:
    kernel = Nl80211Socket(config.node)
    try:
        meshes = {
            interface.name for interface in await list_interfaces(kernel) if interface.kind == MESH_POINT
        }
    except RadioError:
        return []  # each radio has reported the cause already
    finally:
        kernel.close()
    return sorted(meshes - {radio.interface for radio in config.radios})


def _check_placement(config: AgentConfig) -> Finding:
    if config.outdoor is None:
        fix = "set outdoor = true or false; until then, plans may put it on channels for indoor use only"
        return Finding("note", f"nobody has said whether this router is outdoors: {fix}")
    if config.outdoor:
        return Finding("ok", "this router is outdoors, so plans keep it off channels for indoor use only")
    return Finding("ok", "this router is indoors")


def _may_retune() -> bool:
    effective = Path("/proc/self/status").read_text().partition("CapEff:")[2].split()[0]
    return bool(int(effective, 16) >> _CAP_NET_ADMIN & 1)


def _check_state_dir(state_dir: Path) -> Finding:
    existing = next(folder for folder in (state_dir, *state_dir.parents) if os.path.exists(folder))
    if existing.is_dir() and os.access(existing, os.W_OK | os.X_OK):
        return Finding("ok", f"state directory {state_dir} is writable")
    return Finding("FAIL", f"cannot write in {existing}; make it a writable directory, or change state_dir")
