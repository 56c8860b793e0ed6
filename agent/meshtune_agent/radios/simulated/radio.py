"""A radio on simulated air. Like hardware, it hears one channel, reads noisily, and is slow and fallible."""

import asyncio
import math
import random
import time
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import count

from meshtune_agent.common.channels import RADAR_CHANNELS, frequency_mhz
from meshtune_agent.common.levels import plausible_dbm
from meshtune_agent.common.protocol import (
    LISTENS_FOR_RADAR,
    MAX_NETWORKS,
    PARKED,
    ChannelNoise,
    ForeignNetwork,
    Heard,
    RadioInfo,
    Setting,
    Standard,
    UsableChannel,
    held_by,
)
from meshtune_agent.links.echoes import EchoReplies, UplinkNews
from meshtune_agent.radios.interface import RadioError
from meshtune_agent.radios.measuring.beacon import Beacon
from meshtune_agent.radios.measuring.noise import NoiseMeter
from meshtune_agent.radios.simulated.air import Air, Airtime, simulated_mac
from meshtune_agent.radios.simulated.dfs import PASSIVE_HIT_RATE, RadarKernel, supplicants_choice
from meshtune_agent.radios.simulated.drivers import Driver, Habits
from meshtune_agent.radios.simulated.traffic import Traffic

RETUNE_S = 1.1  # what leaving and joining a mesh costs a real radio
SCAN_S = 0.4


def simulated_info(
    node: str,
    name: str,
    channels: Iterable[int | UsableChannel],
    setting: Setting,
    pinned: str | None = None,
    *,
    streams: int | None = None,
    standards: Mapping[str, Standard] | None = None,
    directional: bool = False,
    access_points: tuple[str, ...] = (),
) -> RadioInfo:
    """Its access points hold the radio, and can move with it, as on OpenWrt."""
    usable = tuple(UsableChannel(each, 80) if isinstance(each, int) else each for each in channels)
    return RadioInfo(
        name,
        simulated_mac(node, name),
        setting,
        usable,
        pinned or held_by(access_points),
        "simulated",
        streams=streams,
        standards=dict(standards or {}),
        directional=directional,
        access_points=access_points,
    )


class Hardware:
    """Holds a simulated radio's setting and readings. It has no delays, so it also runs in virtual time.

    Without `habits` it is ideal: it knows what foreign senders take of each channel, which no real one does.
    """

    def __init__(
        self,
        air: Air,
        node: str,
        info: RadioInfo,
        habits: Habits | None = None,
        kernel: RadarKernel | None = None,
    ) -> None:
        """The radios of one router share a `kernel`."""
        self.air = air
        self.node = node
        self.info = info
        self.scans = 0
        self.kernel = kernel or RadarKernel()
        self.check_ends_s = math.inf
        self._is_broken = False  # since wpa_supplicant's own restart of the mesh
        self._radar_rng = random.Random(f"radar {air.seed} {info.mac}")
        self._driver = habits and Driver(habits, f"{air.seed} {info.mac}")
        self._meter = NoiseMeter(habits.name if habits else "")
        self._traffic = Traffic(air, node)
        self._counted_until_s = air.clock()
        self._just_scanned: Collection[int] = ()
        self.set(info.setting)
        self._end_check()  # it has been running for long

    @property
    def is_sending(self) -> bool:
        return self.info.setting.channel is not None and not (self.info.checking or self._is_broken)

    def set(self, setting: Setting) -> None:
        """Like OpenWrt, it takes some other channel in place of a barred one, and says nothing."""
        self._update_bars()
        if self.info.is_barred(setting):
            setting = supplicants_choice(replace(self.info, setting=setting), self._radar_rng)
        if self._driver:
            self._count_airtime(self._driver)
            self._driver.forget_peers()
        self._traffic.restart()
        limits_dbm = (each.max_power_dbm for each in self.info.channels if each.channel == setting.channel)
        self.info = replace(self.info, setting=setting, tx_power_dbm=next(limits_dbm, None))
        check_s = self.info.check_s(setting)
        must_check = check_s > 0 and self.kernel.needs_check(setting)
        self.check_ends_s, self._is_broken = self.air.clock() + check_s if must_check else math.inf, False
        self._put(checking=must_check)

    # Radar

    def catch_up(self) -> bool:
        """End a check or a bar whose time has come. Returns whether a check has ended."""
        self._update_bars()
        return self.air.clock() >= self.check_ends_s and self._end_check()

    def hear_radar(self) -> Setting | None:
        """React as wpa_supplicant does. Returns the new setting if it announces the switch to its peers."""
        was_sending = self.is_sending
        self.kernel.hear_radar(self.info.setting, self.air.clock())
        self.set(self.info.setting)
        if was_sending and self.is_sending:
            return self.info.setting
        self._is_broken = True
        self._put(checking=self.info.checking)
        return None

    def _end_check(self) -> bool:
        if was_checking := self.info.checking:
            self.check_ends_s = math.inf
            self.kernel.pass_check(self.info.setting)
            self._put(checking=False)
        return was_checking

    def _update_bars(self) -> None:
        if self.kernel.barred_until_s or self.info.barred:
            barred = self.kernel.barred(self.air.clock())
            self.info = self.info if barred == self.info.barred else replace(self.info, barred=barred)

    def _put(self, *, checking: bool) -> None:
        info = self.info
        is_held = checking or (self.kernel.region != "ETSI" and info.check_s(info.setting) > 0)
        if is_held or info.scan_barred == LISTENS_FOR_RADAR:
            self.info = replace(info, checking=checking, scan_barred=LISTENS_FOR_RADAR if is_held else None)
        is_silent = self.info.setting.channel and not self.is_sending
        self.air.put(self.node, replace(self.info, setting=PARKED) if is_silent else self.info)

    # Readings

    def stations(self) -> list[Heard]:
        channel = self.info.setting.channel if self.is_sending else None
        stations = [] if channel is None else self.air.stations(self.node, channel, self.info.mac)
        if driver := self._driver:
            return [_at(each, driver.station_level_dbm(each.mac, each.rss_dbm)) for each in stations]
        return stations

    def stations_with_stats(self) -> list[Heard]:
        return self._traffic.measure(self.info, self.stations())

    def survey(self) -> list[ChannelNoise]:
        own = self.info.setting.channel
        scanned, self._just_scanned = self._just_scanned, ()
        if self._driver:
            self._count_airtime(self._driver)
            return self._meter.read(own, self._driver.surveys(), self.air.clock())
        channels = dict.fromkeys([*scanned, own])
        return [self._ideal_reading(channel, channel in scanned) for channel in channels if channel]

    def scan(self, channels: Collection[int] | None = None) -> list[Heard]:
        if self.info.scan_barred == LISTENS_FOR_RADAR:  # the kernel says EBUSY
            return []
        usable = (each.channel for each in self.info.channels)
        self._just_scanned = [channel for channel in usable if channels is None or channel in channels]
        self.scans += 1
        heard = self.air.scan(self.node, set(self._just_scanned), self.info.mac)
        heard = [each for each in heard if self._catches_beacon(each.channel)]
        if driver := self._driver:
            heard = [_at(each, driver.scanned_level_dbm(each.rss_dbm)) for each in heard]
            self._scan_with(driver, heard)
        return heard

    def _catches_beacon(self, channel: int) -> bool:
        is_passive = channel in RADAR_CHANNELS and self.info.check_s(Setting(channel)) > 0
        return not is_passive or self._radar_rng.random() < PASSIVE_HIT_RATE

    def _scan_with(self, driver: Driver, heard: list[Heard]) -> None:
        own = self.info.setting.channel
        for channel in self._just_scanned:
            if channel != own:
                driver.visit(channel, *self._conditions(channel))
        ours = [Beacon(each.mac, each.channel, each.rss_dbm) for each in heard]
        networks = self.air.places[self.node].networks
        self._meter.note_scan(self._just_scanned, ours, map(_beacon_of, networks, count()))
        if own and driver.habits.scan_kills_mesh:
            self.air.kill(self.info.mac)

    def _count_airtime(self, driver: Driver) -> None:
        since_s, self._counted_until_s = self._counted_until_s, self.air.clock()
        if (channel := self.info.setting.channel) and self._counted_until_s > since_s:
            driver.stay(channel, 1000 * (self._counted_until_s - since_s), *self._conditions(channel))

    def _conditions(self, channel: int) -> tuple[Airtime, float | None]:
        floor_dbm = self.air.survey(self.node, channel).noise_dbm
        return self.air.airtime(self.node, channel, self.info.mac), floor_dbm and round(floor_dbm)

    def _ideal_reading(self, channel: int, was_scanned: bool) -> ChannelNoise:
        reading, networks = self.air.survey(self.node, channel), self.air.places[self.node].networks
        if networks:
            busy_share = (reading.busy_share or 0.0) + self.air.networks_airtime(self.node, channel)
            reading = replace(reading, busy_share=min(busy_share, 1.0))
        if channel == self.info.setting.channel:
            total_share = round(min(sum(self.air.airtime(self.node, channel, self.info.mac)), 1.0), 3)
            reading = ChannelNoise(channel, reading.noise_dbm, reading.busy_share, total_share=total_share)
        if was_scanned:
            here = tuple(each for each in networks if each.covers[0] == channel)
            reading = replace(reading, networks=here[:MAX_NETWORKS])
        return reading


def _at(heard: Heard, raw_dbm: float | None) -> Heard:
    return Heard(heard.mac, heard.channel, plausible_dbm(raw_dbm), heard.peered)


def _beacon_of(network: ForeignNetwork, number: int) -> Beacon:
    """Like those of many access points, it has no BSS Load element, and so does not tell its airtime."""
    centre_mhz = sum(map(frequency_mhz, network.covers)) // len(network.covers)
    mac = simulated_mac("foreign", str(number))
    return Beacon(mac, network.covers[0], network.rss_dbm, network.width_mhz, centre_mhz=centre_mhz)


class SimulatedRadio:
    """The back end for simulated hardware. It adds real-time delays and random retune failures."""

    def __init__(self, hardware: Hardware, *, speed: float = 1.0, failure_rate: float = 0.0) -> None:
        self.name = hardware.info.name
        self._hardware = hardware
        self._first_setting = hardware.info.setting
        self._speed = speed
        self._failure_rate = failure_rate
        self._rng = random.Random(hardware.info.mac)

    async def describe(self) -> RadioInfo:
        self._hardware.catch_up()
        return self._hardware.info

    async def stations(self) -> list[Heard]:
        return self._hardware.stations_with_stats()

    async def survey(self) -> list[ChannelNoise]:
        return self._hardware.survey()

    async def scan(self, channels: Collection[int] | None = None) -> list[Heard]:
        await asyncio.sleep(SCAN_S / self._speed)
        return self._hardware.scan(channels)

    async def rejoin(self) -> None:
        await self._join(self._hardware.info.setting)

    async def tune(self, setting: Setting) -> None:
        info = self._hardware.info
        if info.held_by_access_point:
            info = replace(info, pinned=None)
        # The radio can always return to where it began, also at a width that no plan would give it.
        if (info.pinned or setting != self._first_setting) and (refusal := info.refusal(setting)):
            raise RadioError(refusal)
        if setting != self._hardware.info.setting:
            await self._join(setting)

    async def _join(self, setting: Setting) -> None:
        self._hardware.set(PARKED)
        await asyncio.sleep(RETUNE_S / self._speed)
        if self._rng.random() < self._failure_rate:
            raise RadioError(f"{self.name} left the mesh and did not come back on {setting}")
        self._hardware.set(setting)

    async def echo(self, counts: Mapping[str, int]) -> dict[str, EchoReplies]:
        air, now_s = self._hardware.air, time.monotonic()
        peers = {mac: node for node, mac in air.peers(self._hardware.node)}
        if self._hardware.info.mac in air.dead:  # another radio of this router may share its peers
            peers = {}
        return {
            mac: EchoReplies(count, count, air.news_of(peers[mac], now_s))
            if mac in peers
            else EchoReplies(count, 0)
            for mac, count in counts.items()
        }

    def tell(self, news: UplinkNews) -> None:
        self._hardware.air.tell(self._hardware.node, news, time.monotonic())

    async def persist(self) -> None:
        """A simulated router has no flash."""

    async def clear_stale_peers(self) -> None:
        """Simulated peerings never go stale."""

    async def close(self) -> None:
        """There is nothing to release."""
