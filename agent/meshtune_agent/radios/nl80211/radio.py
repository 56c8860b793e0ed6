"""A mesh interface as the kernel shows it. Measuring is the same whoever owns it; retuning is not."""

import asyncio
import errno
import logging
import os
import socket
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

from meshtune_agent.common.agent_config import RadioConfig
from meshtune_agent.common.channels import band_of, channel_at, frequency_mhz
from meshtune_agent.common.protocol import (
    LISTENS_FOR_RADAR,
    MAX_ACCESS_POINTS,
    PARKED,
    ChannelNoise,
    Heard,
    RadioInfo,
    Setting,
    Standard,
)
from meshtune_agent.links.echoes import Departure, EchoReplies, UplinkNews
from meshtune_agent.radios.interface import PINNED_IN_CONFIG, RadioError, beyond_repair
from meshtune_agent.radios.measuring.beacon import Beacon
from meshtune_agent.radios.measuring.noise import NoiseMeter
from meshtune_agent.radios.nl80211.beacons import ANY_MESH_ID, parse_beacons
from meshtune_agent.radios.nl80211.echo import Echo
from meshtune_agent.radios.nl80211.netlink import (
    KernelRefusal,
    Message,
    Nl80211Socket,
    nested,
    number,
    pack_attributes,
    raw,
    u32,
)
from meshtune_agent.radios.nl80211.phy import ACCESS_POINT, MESH_POINT, NOT_THE_SUPPLICANTS, Phy, parse_phy
from meshtune_agent.radios.nl80211.radar import LONGEST_SWITCH_S, RadarEvents, RadarSupport, Silencer
from meshtune_agent.radios.nl80211.reset import renew_interface, restart_link
from meshtune_agent.radios.nl80211.stations import PeeringHistory, Station, parse_station
from meshtune_agent.radios.nl80211.survey import parse_surveys

log = logging.getLogger(__name__)

_NO_HT = 0  # enum nl80211_chan_width
_WIDTH_MHZ = {0: 20, 1: 20, 2: 40, 3: 80, 4: 160, 5: 160, 6: 5, 7: 10, 13: 320}  # enum nl80211_chan_width
_AUTO_OPEN_PEER_LINKS = 7  # enum nl80211_meshconf_params
_FLUSH_OLD_RESULTS = 2  # enum nl80211_scan_flags
_NO_NEXT_HOP = "00:00:00:00:00:00"
_STALE_TEST_ECHOES = 6
_MOST_POWER_MBM = 4000  # a driver that does not know its power gives 0, or a huge number

SHARED = "shared with"
# A change of country is noticed at once. Radar and beacon hints change channel flags silently, so the cache
# also expires.
PHY_CACHE_S = 300.0
_JOIN_POLLS, _POLL_S = 30, 0.1


@dataclass(frozen=True, slots=True)
class Interface:
    """One Wi-Fi interface, as the kernel reported it at one moment."""

    name: str
    index: int  # good for one operation only: OpenWrt deletes and recreates interfaces
    phy: int
    kind: int
    mac: str
    mhz: int | None
    width_mhz: int
    has_ht: bool = True
    tx_power_dbm: float | None = None

    @property
    def joined(self) -> bool:
        return self.kind == MESH_POINT and self.mhz is not None

    @property
    def setting(self) -> Setting:
        channel = channel_at(self.mhz or 0)
        return Setting(channel, self.width_mhz) if self.joined and channel else PARKED


async def list_interfaces(kernel: Nl80211Socket, **selection: object) -> list[Interface]:
    messages = await kernel.dump("list the Wi-Fi interfaces", "GET_INTERFACE", **selection)
    return [_parse_interface(message) for message in messages if message.get_attr("IFNAME")]


def _parse_interface(message: Message) -> Interface:
    power_mbm = message.get_attr("WIPHY_TX_POWER_LEVEL", 0)
    return Interface(
        name=message.get_attr("IFNAME"),
        index=message.get_attr("IFINDEX"),
        phy=message.get_attr("WIPHY"),
        kind=message.get_attr("IFTYPE"),
        mac=message.get_attr("MAC"),
        mhz=message.get_attr("WIPHY_FREQ"),
        width_mhz=_WIDTH_MHZ.get(message.get_attr("CHANNEL_WIDTH", 0), 0),
        has_ht=message.get_attr("CHANNEL_WIDTH") != _NO_HT,
        tx_power_dbm=power_mbm / 100 if 0 < power_mbm <= _MOST_POWER_MBM else None,
    )


def driver_of(interface: str) -> str:
    """The kernel's name for the interface's driver, or nothing if sysfs does not tell."""
    try:
        return os.path.basename(os.readlink(f"/sys/class/net/{interface}/device/driver"))
    except OSError:
        return ""


def held_by_hostapd(access_point: str) -> str:
    """Why a radio is pinned by an access point that the agent has no way to move."""
    return (
        f"hostapd holds its channel for access point {access_point}, which meshtune cannot move; "
        "put that on another radio, or set pinned = false if the driver can use two channels at once"
    )


def daemon_opens_links(mesh_parameters: dict[int, bytes]) -> bool:
    """False for an interface in no mesh, which gives the default parameters."""
    return not number(mesh_parameters, _AUTO_OPEN_PEER_LINKS)


def _standards(interface: Interface, phy: Phy) -> dict[str, Standard]:
    """The kernel runs a mesh at the hardware's newest standard, unless it was joined without HT."""
    channel = interface.setting.channel
    without_ht = band_of(channel) if channel and not interface.has_ht else None
    return {band: known.standard for band, known in phy.capabilities.items() if band != without_ht}


class Nl80211Radio:
    """Measures a mesh interface through nl80211.

    It is all of `RadioBackend` except tune(), rejoin() and persist(), which depend on the program that owns
    the interface.
    """

    def __init__(self, config: RadioConfig, *, moves_access_points: bool = False) -> None:
        """With `moves_access_points`, the caller decides whether an access point pins the radio."""
        self.config = config
        self._moves_access_points = moves_access_points
        # One phy may drive a radio for each band. Only the owner knows which interfaces share a radio then.
        self.shares_phy = False
        self.name = config.interface
        self.mesh_id = config.mesh_id.encode() if config.mesh_id else None
        self.kernel = Nl80211Socket(self.name)
        self._echo = Echo(self.name)
        self._noise = NoiseMeter()
        self._peerings = PeeringHistory()
        self._phy: tuple[int, float, Phy] | None = None  # index, when read
        self.radar_support = RadarSupport(self.kernel)
        self._radar_events = RadarEvents(self.name, self._on_radar_event)
        self._silencer = Silencer(self.name, self._is_on_barred_channel, self.leave)
        self._tell_agent: Callable[[], None] = lambda: None
        self._events_seen = 0
        self._was_checking = False

    async def describe(self) -> RadioInfo:
        interface = await self.interface()
        # Between the end of its check and the start of its mesh, a radio looks parked.
        for _ in range(_JOIN_POLLS if self._was_checking else 0):
            if interface.joined:
                break
            await asyncio.sleep(_POLL_S)
            interface = await self.interface()
        return await self._describe(interface)

    async def _describe(self, interface: Interface) -> RadioInfo:
        phy = await self.phy(interface)
        others = await self._others_on_phy(interface)
        access_points = sorted(other.name for other in others if other.kind == ACCESS_POINT)
        radar_refusal = await self.radar_refusal(interface)
        unreachable = self._why_unreachable(interface, phy, radar=not radar_refusal)
        is_watched = not radar_refusal and bool(phy.radar_channels(interface.setting))
        if is_watched:
            self._radar_events.start()
        checking = self._was_checking = is_watched and await self.is_checking(interface)
        is_held = checking or (is_watched and not phy.radar.is_etsi)
        return RadioInfo(
            self.name,
            interface.mac,
            interface.setting,
            phy.usable_channels(radar=not radar_refusal),
            self._pin(others) or (unreachable and f"a change could not be undone, as {unreachable}"),
            country=phy.country,
            streams=phy.streams(interface.setting.channel),
            standards=_standards(interface, phy),
            directional=self.config.directional,
            access_points=tuple(access_points[:MAX_ACCESS_POINTS]),
            tx_power_dbm=interface.tx_power_dbm if interface.joined else None,
            scan_barred=LISTENS_FOR_RADAR if is_held else beyond_repair(unreachable),
            radar_refusal=radar_refusal,
            checking=checking,
            barred=() if radar_refusal else phy.radar.barred,
        )

    async def stations(self) -> list[Heard]:
        interface = await self.interface()
        if (channel := interface.setting.channel) is None:
            return []
        return [
            Heard(
                station.mac,
                channel,
                station.rss_dbm,
                station.established,
                station.traffic_bytes,
                stats=replace(station.stats, rtt_ms=self._echo.round_trip_ms(station.mac))
                if station.established
                else None,
            )
            for station in await self._station_table(interface.index)
            if station.live
        ]

    async def survey(self) -> list[ChannelNoise]:
        interface = await self.interface()
        try:
            messages = await self.kernel.dump("read the survey", "GET_SURVEY", IFINDEX=interface.index)
        except KernelRefusal as refusal:
            if refusal.code != errno.EOPNOTSUPP:
                raise
            messages = []
        self._noise.driver = self._noise.driver or driver_of(self.name)
        return self._noise.read(interface.setting.channel, parse_surveys(messages), time.monotonic())

    async def scan(self, channels: Collection[int] | None = None) -> list[Heard]:
        interface = await self.interface()
        phy = await self.phy(interface)
        usable = (each.channel for each in phy.usable_channels(radar=not await self.radar_refusal(interface)))
        channels = [channel for channel in usable if channels is None or channel in channels]
        beacons = await self.listen(interface, channels)
        meshes = [beacon for beacon in beacons if beacon.mesh_id is not None]
        # Until our mesh ID is known, any mesh might be ours: neither a neighbour nor noise.
        ours = [beacon for beacon in meshes if self.mesh_id in (None, beacon.mesh_id)]
        self._noise.note_scan(channels, ours, [beacon for beacon in beacons if beacon not in ours])
        return [
            Heard(beacon.mac, beacon.channel, beacon.rss_dbm)
            for beacon in ours
            if beacon.mesh_id == self.mesh_id
        ]

    async def echo(self, counts: Mapping[str, int]) -> dict[str, EchoReplies]:
        interface = await self.interface()
        peers = await self.peers(interface)
        replies = await self._echo.exchange({mac: count for mac, count in counts.items() if mac in peers})
        # With 802.11s forwarding on, an echo may have gone round through a third radio, even to a peer.
        direct = replies.keys() - await self._relayed(interface)
        return {
            mac: replies[mac] if mac in direct else EchoReplies(count, 0) for mac, count in counts.items()
        }

    def tell(self, news: UplinkNews) -> None:
        self._echo.tell(news)

    def watch_radar(self, on_event: Callable[[], None], on_notice: Callable[[str, Departure], None]) -> None:
        self._tell_agent, self._echo.on_notice = on_event, on_notice

    async def notify(self, notice: Departure) -> None:
        await self._echo.notify(await self.peers(await self.interface()), notice)

    async def clear_stale_peers(self) -> None:
        index = self._index()
        for station in self._peerings.restarted(await self._station_table(index)):
            # The peer sees a dropped entry as a restart of its own peering, so a link that works is left
            # alone.
            replies = await self._echo.exchange(
                {station.mac: _STALE_TEST_ECHOES} if station.established else {}
            )
            if not any(each.answered for each in replies.values()):
                log.info("%s: the peering with %s has ended; dropping its entry", self.name, station.mac)
                self._peerings.forget(station.mac)
                await self._undo("drop a peer", "DEL_STATION", errno.ENOENT, IFINDEX=index, MAC=station.mac)

    async def close(self) -> None:
        self._radar_events.close()
        self._silencer.close()
        self._echo.close()
        self.kernel.close()

    # For the back ends that retune the interface

    async def interface(self) -> Interface:
        try:
            (message,) = await self.kernel.request(
                "read the interface", "GET_INTERFACE", IFINDEX=self._index()
            )
        except KernelRefusal as refusal:
            if refusal.code not in (errno.ENODEV, errno.EINVAL):
                raise
            raise RadioError(f"{self.name}: not a Wi-Fi interface; `iw dev` lists them") from None
        interface = _parse_interface(message)
        if interface.kind != MESH_POINT and interface.mhz:
            raise RadioError(f"{self.name}: in use, but not as a mesh point; `iw dev` shows each type")
        self._echo.listen(interface.mac)
        return interface

    async def setting(self) -> Setting:
        return (await self.interface()).setting

    async def phy(self, interface: Interface) -> Phy:
        (rules,) = await self.kernel.request("read the country", "GET_REG", WIPHY=interface.phy)
        code = rules.get_attr("REG_ALPHA2", "")
        country = code if code.isalpha() else None  # "00" is the world, and "99" a driver's own rules
        if self._phy:
            index, read_at_s, phy = self._phy
            if (index, phy.country) == (
                interface.phy,
                country,
            ) and time.monotonic() < read_at_s + PHY_CACHE_S:
                return phy
        events = self._events_seen
        messages = await self.kernel.dump(
            "read the radio's channels", "GET_WIPHY", WIPHY=interface.phy, SPLIT_WIPHY_DUMP=b""
        )
        phy = parse_phy(messages, country, region[0] if (region := raw(rules, "DFS_REGION")) else 0)
        if events == self._events_seen:  # otherwise it may be out of date already
            self._phy = interface.phy, time.monotonic(), phy
        return phy

    async def radar_refusal(self, interface: Interface) -> str | None:
        return await self.radar_support.refusal(await self.phy(interface), interface.phy, interface.index)

    async def is_checking(self, interface: Interface) -> bool:
        """The kernel reports a channel from the start of its check, and a daemon's mesh only once it runs."""
        is_on_radar_channel = (await self.phy(interface)).radar_channels(interface.setting)
        return bool(is_on_radar_channel) and not await self.peered_by_daemon()

    async def await_switch(self) -> None:
        """Let an announced switch of channel end. After radar, wpa_supplicant may be about to begin one."""
        until_s = time.monotonic() + LONGEST_SWITCH_S
        while time.monotonic() < until_s and (
            self._radar_events.is_switching(self._index())
            or (await self._is_on_barred_channel() and await self.peered_by_daemon())
        ):
            await asyncio.sleep(3 * _POLL_S)

    async def take_broken_switch(self) -> bool:
        """Whether the interface needs renew(). Call after await_switch(), and before leaving the mesh.

        The agent may have missed the start of the switch, so any mesh that has ended after radar counts.
        """
        interface = await self.interface()
        if self._radar_events.take_unfinished_switch(interface.index):
            return True
        has_heard_radar = bool((await self.phy(interface)).radar.barred)
        return has_heard_radar and (not interface.joined or await self.is_checking(interface))

    async def renew(self) -> None:
        self._was_checking = False
        await renew_interface(self.kernel, self.name, self._index())

    async def abort_check(self) -> None:
        self._was_checking = False
        if await self.is_checking(await self.interface()):
            restart_link(self.name)

    async def peers(self, interface: Interface) -> set[str]:
        stations = await self._station_table(interface.index)
        return {station.mac for station in stations if station.established and station.live}

    async def mesh_parameters(self) -> dict[int, bytes]:
        (message,) = await self.kernel.request(
            "read the mesh parameters", "GET_MESH_CONFIG", IFINDEX=self._index()
        )
        return nested(message, "MESH_CONFIG")

    async def peered_by_daemon(self) -> bool:
        """Whether a daemon opens the peer links. The kernel cannot do SAE: if none does, the mesh is open."""
        return daemon_opens_links(await self.mesh_parameters())

    async def require_tunable(self, setting: Setting) -> None:
        interface = await self.interface()
        if setting != interface.setting and (reason := self._pin(await self._others_on_phy(interface))):
            raise RadioError(f"{self.name}: must stay as it is: {reason}")
        if setting.channel is None:
            return
        radar_refusal = None
        if covered := (await self.phy(interface)).radar_channels(setting):
            self._phy = None  # the law is at stake, so nothing cached will do
            self.radar_support.forget()
            radar_refusal = await self.radar_refusal(interface)
        phy = await self.phy(interface)
        if refusal := phy.refusal(setting.channel, setting.width_mhz, radar=not radar_refusal):
            raise RadioError(f"{self.name}: {refusal}")
        if not covered.isdisjoint(phy.radar.barred):
            raise RadioError(f"{self.name}: may not use {setting} for now, because radar was heard there")

    async def listen(self, interface: Interface, channels: list[int]) -> list[Beacon]:
        """Scan these channels, and make the kernel forget what earlier scans heard."""
        if not channels:
            return []
        messages = await self.kernel.scan(
            interface.index,
            SCAN_FREQUENCIES=pack_attributes(dict(enumerate(u32(frequency_mhz(each)) for each in channels))),
            SCAN_SSIDS=[b""],
            IE=ANY_MESH_ID,
            SCAN_FLAGS=_FLUSH_OLD_RESULTS,
        )
        return list(parse_beacons(messages))

    async def leave(self) -> None:
        self._peerings.forget()
        await self._undo("leave the mesh", "LEAVE_MESH", errno.ENOTCONN, IFINDEX=self._index())

    async def _undo(self, purpose: str, command: str, already_code: int, **attributes: object) -> None:
        try:
            await self.kernel.request(purpose, command, **attributes)
        except KernelRefusal as refusal:
            if refusal.code != already_code:
                raise

    def _on_radar_event(self) -> None:
        self._phy, self._events_seen = None, self._events_seen + 1
        self._silencer.arm()
        self._tell_agent()

    async def _is_on_barred_channel(self) -> bool:
        interface = await self.interface()
        phy = await self.phy(interface)
        return not phy.radar_channels(interface.setting).isdisjoint(phy.radar.barred)

    def _index(self) -> int:
        try:
            return socket.if_nametoindex(self.name)
        except OSError:
            raise RadioError(f"{self.name}: no such interface; `iw dev` lists those there are") from None

    async def _station_table(self, index: int) -> list[Station]:
        messages = await self.kernel.dump("read the stations", "GET_STATION", IFINDEX=index)
        return [parse_station(message) for message in messages]

    async def _relayed(self, interface: Interface) -> set[str]:
        """The destinations whose 802.11s path begins with another radio."""
        paths = await self.kernel.dump("read the mesh paths", "GET_MPATH", IFINDEX=interface.index)
        next_hops = {path.get_attr("MAC"): path.get_attr("MPATH_NEXT_HOP") for path in paths}
        return {mac for mac, next_hop in next_hops.items() if next_hop not in (mac, _NO_NEXT_HOP)}

    async def _others_on_phy(self, interface: Interface) -> list[Interface]:
        on_phy = await list_interfaces(self.kernel, WIPHY=interface.phy)
        return [other for other in on_phy if other.index != interface.index]

    def _pin(self, others: list[Interface]) -> str | None:
        if self.config.pinned is not None:
            return PINNED_IN_CONFIG if self.config.pinned else None
        for other in () if self.shares_phy else others:
            if other.kind == ACCESS_POINT and not self._moves_access_points:
                return held_by_hostapd(other.name)
            if other.mhz and other.kind not in NOT_THE_SUPPLICANTS:
                return f"{SHARED} interface {other.name}"
        return None

    def _why_unreachable(self, interface: Interface, phy: Phy, *, radar: bool) -> str | None:
        """Why the agent could not join again on the present setting, if so."""
        if not interface.joined:
            return None
        channel = interface.setting.channel
        if channel is None:
            return f"it is on {interface.mhz} MHz, which is no channel that meshtune knows"
        return phy.refusal(channel, interface.width_mhz, radar=radar)
