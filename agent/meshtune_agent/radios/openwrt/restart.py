"""Restarting one radio through netifd, and seeing that its mesh comes back as it should."""

import asyncio
import contextlib
import time

from meshtune_agent.common.protocol import PARKED, Setting
from meshtune_agent.radios.interface import RadioError
from meshtune_agent.radios.nl80211.radio import Nl80211Radio
from meshtune_agent.radios.openwrt import uci
from meshtune_agent.radios.openwrt.netifd import Placement, WifiDevice, has_mesh_supplicant, mesh_placement
from meshtune_agent.radios.openwrt.options import Options, options_for

SETTLE_S = 30.0  # netifd's own limit for setting up a radio
POLL_S = 0.5


class _CameUpElsewhere(RadioError):
    """netifd restarted the radio, and the mesh runs, but not on the setting that was asked for."""


async def risk_of_opening(placement: Placement) -> str | None:
    """Why a restart would bring an encrypted mesh back open, if it would."""
    if not placement.encrypted:
        return None
    if not await uci.is_encrypted(placement.interface.section):
        return "its encryption has been taken out of uci, so a reload would open the mesh"
    if await has_mesh_supplicant():
        return None
    return "wpa_supplicant lacks mesh support, so a reload would open the mesh; install wpad-mesh-mbedtls"


class Restarter:
    """Brings one mesh interface up on a setting. The interface must have a note."""

    def __init__(self, name: str, kernel: Nl80211Radio) -> None:
        self._name = name
        self._kernel = kernel

    async def setting(self) -> Setting | None:
        """None while the interface is gone: netifd deletes and recreates it."""
        try:
            return await self._kernel.setting()
        except RadioError:
            return None

    async def restart(self, setting: Setting, origin: Options | None, *, stage: bool) -> None:
        """`origin` has the options under which the radio ran at this setting before, if it did.

        With `stage` the options stay in uci, ready for a commit. Without it, uci is left as it was.
        """
        try:
            await self._reload(setting, origin, stage)
        except _CameUpElsewhere:
            if origin is None:
                raise
            await self._reload(setting, None, stage)  # as when a new neighbour makes wpa_supplicant swap

    async def _reload(self, setting: Setting, origin: Options | None, stage: bool) -> None:
        placement, before = await mesh_placement(self._name), await self.setting()
        if risk := await risk_of_opening(placement):
            raise RadioError(f"{self._name}: not retuned: {risk}")
        config, has_supplicant = placement.device.config, await has_mesh_supplicant()
        if has_supplicant and setting.channel and setting.width_mhz > 20:
            # wpa_supplicant also weighs what earlier scans heard on the secondary channel. This clears that.
            with contextlib.suppress(RadioError):
                await self._kernel.listen(await self._kernel.interface(), [setting.channel])

        def choose(present: Options) -> Options:
            return origin or present | options_for(
                setting,
                present,
                has_vht40=has_supplicant or config.type is None,
                limit_scan=has_supplicant and not placement.has_client,  # a client scans for its network
            )

        with contextlib.suppress(RadioError):  # the interface may be gone, and its check with it
            await self._kernel.await_switch()
            await self._kernel.abort_check()
        async with uci.turn():
            options = await uci.stage(self._name, choose) if stage else choose(config.tuning)
            await uci.reload(self._name, options, afresh=options == config.tuning or before in (None, PARKED))
        await self._await_setting(setting, before, placement.device_name)
        if setting == PARKED:
            await self._kernel.leave()
        elif placement.encrypted and await self._runs_open():
            await self._kernel.leave()
            raise RadioError(f"{self._name}: came up unencrypted, so it left the mesh; see logread")

    async def _runs_open(self) -> bool:
        is_by_daemon = await self._kernel.peered_by_daemon()
        return not (is_by_daemon or await self._kernel.is_checking(await self._kernel.interface()))

    async def _await_setting(self, setting: Setting, before: Setting | None, device_name: str) -> None:
        """`wifi` returns before netifd has begun, and netifd says `up` before the mesh is joined."""
        deadline_s = time.monotonic() + SETTLE_S
        while True:
            await asyncio.sleep(POLL_S)
            device = WifiDevice()
            with contextlib.suppress(RadioError):  # netifd may be too busy to answer
                device = (await mesh_placement(self._name)).device
            now = await self.setting()
            joined = now not in (None, PARKED)
            result = f"came up on {now}, not {setting}" if joined else f"did not come up on {setting}"
            failure = f"{self._name}: {result}; see logread and `wifi status {device_name}`"
            if device.up and not device.pending and joined:
                if setting in (now, PARKED):
                    return
                if now != before:
                    raise _CameUpElsewhere(failure)
            if device.retry_setup_failed or time.monotonic() > deadline_s:
                raise RadioError(failure)
