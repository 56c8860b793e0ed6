"""A mesh interface that OpenWrt's netifd owns: read from the kernel, retuned through uci and `wifi`.

A new channel is only staged until persist(), so a reboot undoes it. Parking bypasses uci: `disabled` would
delete the interface, which then could not scan, and would keep it off even if the agent never came back.
"""

import math
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from meshtune_agent.common.agent_config import RadioConfig
from meshtune_agent.common.channels import band_of
from meshtune_agent.common.protocol import (
    MAX_ACCESS_POINTS,
    PARKED,
    ChannelNoise,
    Heard,
    RadioInfo,
    Setting,
    held_by,
)
from meshtune_agent.links.echoes import Departure, EchoReplies, UplinkNews
from meshtune_agent.radios.interface import RadioError, beyond_repair
from meshtune_agent.radios.linux.supplicant import supplicant_channels
from meshtune_agent.radios.nl80211.radio import Nl80211Radio, held_by_hostapd
from meshtune_agent.radios.openwrt import uci
from meshtune_agent.radios.openwrt.netifd import Placement, has_mesh_supplicant, mesh_placement
from meshtune_agent.radios.openwrt.notes import Note, read_note, read_notes, require_note, write_note
from meshtune_agent.radios.openwrt.options import standards_under
from meshtune_agent.radios.openwrt.restart import Restarter, risk_of_opening

STARTING_S = 30.0  # an interface that is in no mesh for longer is taken as parked
SYSTEM_CACHE_S = 60.0  # starting several programs for every report would tax a small router
SAVE_RETRY_S = 30.0


class OpenWrtRadio:
    """The back end for OpenWrt. It stages a channel in uci, reloads the radio, and commits on persist()."""

    def __init__(self, config: RadioConfig, kernel: Nl80211Radio) -> None:
        self.name = config.interface
        self._config = config
        self._kernel = kernel
        self._restarter = Restarter(self.name, kernel)
        self._refreshed_at_s = -math.inf
        self._refusal: str | None = None
        self._has_supplicant = True
        self._htmode = self._country = ""
        kernel.radar_support.owners_refusal = self._radar_refusal
        self._access_points: tuple[str, ...] = ()  # as netifd lists them
        self._kernel_access_points: tuple[str, ...] = ()
        self._reached: Setting | None = None  # where the last tune() ended, if it ended well
        self._starting_until_s = time.monotonic() + STARTING_S
        self._retry_at_s = -math.inf
        self._why_unsaved: str | None = None

    async def describe(self) -> RadioInfo:
        note = read_note(self.name)
        on_trial = bool(note and note.ways_back)
        await self._refresh_netifd_state()
        try:
            info = await self._kernel.describe()
        except RadioError:
            self._refreshed_at_s = -math.inf
            if not (note and on_trial):
                raise
            # Our change took the radio down. Even a restarted agent must see it, to bring it back.
            return RadioInfo(
                self.name,
                note.mac,
                PARKED,
                owner="openwrt",
                directional=self._config.directional,
                access_points=self._access_points[:MAX_ACCESS_POINTS],
            )
        if info.setting != PARKED or note:
            self._starting_until_s = -math.inf
        elif time.monotonic() < self._starting_until_s:  # wpa_supplicant scans for many seconds at boot
            raise RadioError(f"{self.name}: has not joined its mesh yet; if that lasts, see logread")
        if info.access_points != self._kernel_access_points:
            self._kernel_access_points, self._refreshed_at_s = info.access_points, -math.inf
            await self._refresh_netifd_state()
        if self._has_supplicant:  # without one, the kernel runs the mesh at the hardware's standard
            phy = await self._kernel.phy(await self._kernel.interface())
            info = replace(
                info,
                channels=supplicant_channels(info.channels, phy),
                standards=standards_under(self._htmode, info.standards),
            )
        if self._kernel.shares_phy and info.setting.channel:
            band = band_of(info.setting.channel)
            info = replace(
                info,
                channels=tuple(each for each in info.channels if band_of(each.channel) == band),
                standards={key: standard for key, standard in info.standards.items() if key == band},
            )
        # Where one phy drives several radios, the kernel also lists the access points of the other radios.
        on_phy = () if self._kernel.shares_phy else info.access_points
        unlisted = tuple(name for name in on_phy if name not in self._access_points)
        return replace(
            info,
            owner="openwrt",
            pinned=None if on_trial else info.pinned or self._refusal or self._access_point_pin(unlisted),
            access_points=(self._access_points + unlisted)[:MAX_ACCESS_POINTS],
            scan_barred=info.scan_barred or beyond_repair(self._refusal),
        )

    async def _radar_refusal(self) -> str | None:
        """OpenWrt hands a mesh on a radar channel to wpa_supplicant, with the country of its wifi-device."""
        await self._refresh_netifd_state()
        if not self._has_supplicant:
            return "the kernel alone keeps sending after radar; install wpad-mesh-mbedtls"
        if not self._country.isalpha():
            return "wpa_supplicant would ignore radar; set `option country` on its wifi-device"
        return None

    def _access_point_pin(self, unlisted: tuple[str, ...]) -> str | None:
        """uci moves the access points that netifd runs, but none that was started by hand."""
        if self._config.pinned is not None:
            return None
        return held_by_hostapd(unlisted[0]) if unlisted else held_by(self._access_points)

    async def stations(self) -> list[Heard]:
        return await self._kernel.stations()

    async def survey(self) -> list[ChannelNoise]:
        return await self._kernel.survey()

    async def scan(self, channels: Collection[int] | None = None) -> list[Heard]:
        await self._refresh_netifd_state()
        return await self._kernel.scan(channels)

    async def echo(self, counts: Mapping[str, int]) -> dict[str, EchoReplies]:
        return await self._kernel.echo(counts)

    def tell(self, news: UplinkNews) -> None:
        self._kernel.tell(news)

    def watch_radar(self, on_event: Callable[[], None], on_notice: Callable[[str, Departure], None]) -> None:
        self._kernel.watch_radar(on_event, on_notice)

    async def notify(self, notice: Departure) -> None:
        await self._kernel.notify(notice)

    async def clear_stale_peers(self) -> None:
        await self._kernel.clear_stale_peers()

    async def close(self) -> None:
        await self._kernel.close()

    async def tune(self, setting: Setting) -> None:
        note = read_note(self.name)
        ways_back = note.ways_back if note else ()
        now = await self._restarter.setting()
        if setting == now and (not ways_back or setting == self._reached):
            return
        self._reached = None
        self._refreshed_at_s = -math.inf
        async with uci.turn():
            placement = await mesh_placement(self.name)
            # A revert skips the checks of a new change. Only the risk of losing encryption may stop it.
            if setting not in ways_back:
                await self._begin_trial(placement, setting)
        note = require_note(self.name)
        # Going back restores the operator's own options, which need not be the ones that the agent would use.
        origin = note.origins.get(str(setting))
        running = placement.device.config.tuning
        if setting == PARKED and now is not None and origin in (None, running):
            await self._kernel.abort_check()
            await self._kernel.leave()
        else:
            await self._restarter.restart(setting, origin, stage=True)
        self._reached = setting
        if setting == note.ways_back[0]:
            self._end_trial()

    async def rejoin(self) -> None:
        """Restarts the whole radio, with its access points, on the options that it runs."""
        earlier, setting = read_note(self.name), await self._kernel.setting()
        async with uci.turn():
            placement = await mesh_placement(self.name)
            await self._begin_trial(placement, setting)
        self._reached = None
        await self._restarter.restart(setting, placement.device.config.tuning, stage=False)
        self._reached = setting
        if not (earlier and earlier.ways_back):
            self._end_trial()

    async def persist(self) -> None:
        await self._kernel.setting()  # a radio that is down has no setting worth saving
        self._end_trial()
        if (note := read_note(self.name)) and note.staged:
            await self._commit(during_trials=True)

    async def retry_saving(self) -> None:
        note = read_note(self.name)
        if note is None or not (note.set_aside or (note.staged and not note.ways_back)):
            return
        if time.monotonic() >= self._retry_at_s:
            await self._commit(during_trials=False)
        elif self._why_unsaved:
            raise RadioError(self._why_unsaved)

    async def _commit(self, *, during_trials: bool) -> None:
        """A commit saves every radio's staged channel, so only a confirmation may make one during a trial."""
        self._refreshed_at_s, self._retry_at_s = -math.inf, time.monotonic() + SAVE_RETRY_S
        self._why_unsaved = None
        try:
            async with uci.turn():
                on_trial = any(note.ways_back and note.staged for note in read_notes().values())
                await (uci.restage() if on_trial and not during_trials else uci.commit())
        except RadioError as error:
            self._why_unsaved = str(error)
            raise

    async def _begin_trial(self, placement: Placement, setting: Setting) -> None:
        self._kernel.shares_phy = placement.device.config.radio >= 0
        await self._kernel.require_tunable(setting)
        if refusal := await self._find_refusal(placement):
            raise RadioError(f"{self.name}: must stay as it is: {refusal}")
        interface, earlier = await self._kernel.interface(), read_note(self.name)
        note = Note(
            device=placement.device_name,
            section=placement.interface.section,
            mac=interface.mac,
            ways_back=tuple(dict.fromkeys((*(earlier.ways_back if earlier else ()), interface.setting))),
            origins={str(interface.setting): placement.device.config.tuning}
            | (earlier.origins if earlier else {}),
            staged=earlier.staged if earlier else {},
        )
        write_note(self.name, note)

    def _end_trial(self) -> None:
        if note := read_note(self.name):
            write_note(self.name, replace(note, ways_back=(), origins={}))

    async def _refresh_netifd_state(self) -> None:
        if time.monotonic() < self._refreshed_at_s + SYSTEM_CACHE_S:
            return
        try:
            placement = await mesh_placement(self.name)
            self._refusal = await self._find_refusal(placement)
        except RadioError as error:
            self._refusal = str(error)
            return
        self._refreshed_at_s = time.monotonic()
        self._kernel.shares_phy = placement.device.config.radio >= 0
        self._has_supplicant = await has_mesh_supplicant()
        self._htmode, self._country = placement.device.config.htmode, placement.device.config.country
        self._access_points = placement.access_points
        if mesh_id := placement.interface.config.mesh_id:
            self._kernel.mesh_id = mesh_id.encode()

    async def _find_refusal(self, placement: Placement) -> str | None:
        if self._config.pinned is None and placement.shared_with:
            return placement.shared_with
        # `wifi` reloads the whole network, and would put a half-made change into effect.
        return await uci.foreign_changes("wireless", "network") or await risk_of_opening(placement)
