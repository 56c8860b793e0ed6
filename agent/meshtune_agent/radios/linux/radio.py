"""A radio on a plain Linux system, where either the kernel or wpa_supplicant runs the mesh."""

import os
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

from meshtune_agent.common.agent_config import RadioConfig
from meshtune_agent.common.protocol import AWAITS_BEACON, PARKED, Heard, RadioInfo, Setting
from meshtune_agent.radios.interface import RadioError, beyond_repair
from meshtune_agent.radios.linux.kernel_mesh import KernelMesh
from meshtune_agent.radios.linux.memory import MemoryFile
from meshtune_agent.radios.linux.supplicant import SupplicantMesh, supplicant_channels, supplicant_standards
from meshtune_agent.radios.nl80211.radio import Interface, Nl80211Radio

Owner = KernelMesh | SupplicantMesh

REFRESH_EVERY_S = 60.0
REFRESH_RETRY_S = 10.0  # while the mesh ID is unknown


class LinuxRadio(Nl80211Radio):
    """The back end for plain Linux. It retunes through the interface's owner, and reads the result back."""

    def __init__(self, config: RadioConfig, file: MemoryFile) -> None:
        super().__init__(config)
        self._file = file
        self._kernel_mesh = KernelMesh(self, file)
        self._supplicant = SupplicantMesh(self, file)
        self._refresh_at_s = 0.0
        self.radar_support.owners_refusal = self._owners_radar_refusal
        if self.mesh_id is None and file.memory and file.memory.mesh_id:
            self.mesh_id = bytes.fromhex(file.memory.mesh_id)

    async def _describe(self, interface: Interface) -> RadioInfo:
        info = await super()._describe(interface)
        owner = self._owner(interface)
        refusal = await self._refusal(owner, interface)
        if owner is self._supplicant:
            channels = supplicant_channels(info.channels, await self.phy(interface))
            info = replace(info, channels=channels, standards=supplicant_standards(info.standards))
        barred = info.scan_barred
        if interface.joined and not barred:
            barred = AWAITS_BEACON if await self._awaits_beacon(owner, interface) else beyond_repair(refusal)
        return replace(info, owner=owner.name, pinned=info.pinned or refusal, scan_barred=barred)

    async def scan(self, channels: Collection[int] | None = None) -> list[Heard]:
        interface = await self.interface()
        owner = self._owner(interface)
        if self.mesh_id is None or await self._awaits_beacon(owner, interface):
            with suppress(RadioError, OSError):  # describe() tells what is wrong
                await self._remember(owner, interface, listen=True)
            if channels is not None and set(channels) == {interface.setting.channel}:
                return []  # only the beacon was wanted
        if self.mesh_id is None and interface.joined:  # it could not rejoin, so it stays on its channel
            return []
        return await super().scan(channels)

    async def rejoin(self) -> None:
        interface = await self.interface()
        owner = self._owner(interface)
        with suppress(RadioError, OSError):  # what is in RAM will do, or else the refusal says why not
            await self._remember(owner, interface, listen=self.mesh_id is None)
        if refusal := await self._refusal(owner, interface):
            raise RadioError(f"{self.name}: cannot rejoin its mesh: {refusal}")
        await self.require_tunable(interface.setting)
        try:
            await self._retune(owner, interface, interface.setting)
        except RadioError:  # the radio may be off the air now, which is worse than a second try
            await self._retune(owner, interface, interface.setting)

    async def tune(self, setting: Setting) -> None:
        setting = PARKED if setting.channel is None else setting
        interface = await self.interface()
        if setting == interface.setting:
            return
        await self.require_tunable(setting)
        owner = self._owner(interface)
        if refusal := await self._refusal(owner, interface):
            raise RadioError(f"{self.name}: must stay as it is: {refusal}")
        try:
            await self._remember(owner, interface, listen=True)
        except OSError as error:
            if setting == PARKED:
                cause = f"cannot write {self._file.path} ({error.strerror})"
                raise RadioError(f"{self.name}: {cause}, so it might never come back if parked") from None
        # A radio in a check has no link to go back to, and after radar nobody has asked for that channel.
        has_way_back = not await self.is_checking(interface)
        try:
            await self._retune(owner, interface, setting)
        except RadioError:
            with suppress(RadioError):
                if has_way_back and await self.setting() != interface.setting:
                    await self.require_tunable(interface.setting)
                    await self._retune(owner, interface, interface.setting)
            raise

    async def persist(self) -> None:
        await self._owner(await self.interface()).persist()

    async def clear_stale_peers(self) -> None:
        await super().clear_stale_peers()
        if time.monotonic() >= self._refresh_at_s:
            await self._refresh_memory()

    async def _refresh_memory(self) -> None:
        """Record the mesh while it runs, since the peers may have left by the time of a retune."""
        interface = await self.interface()
        try:
            await self._remember(self._owner(interface), interface, listen=False)
        except OSError as error:
            raise RadioError(f"{self.name}: cannot write {self._file.path}: {error.strerror}") from None
        finally:
            self._refresh_at_s = time.monotonic() + (REFRESH_EVERY_S if self.mesh_id else REFRESH_RETRY_S)

    async def _remember(self, owner: Owner, interface: Interface, *, listen: bool) -> None:
        if memory := await owner.read_mesh(interface, listen=listen):
            self._file.keep(memory)

    async def _retune(self, owner: Owner, interface: Interface, setting: Setting) -> None:
        await owner.retune(interface, setting)
        if (landed := await self.setting()) != setting:
            raise RadioError(
                f"{self.name}: asked for {in_words(setting)} but got {in_words(landed)}; "
                f"see `dmesg` and the {owner.name} log"
            )

    async def _owners_radar_refusal(self) -> str | None:
        return await self._owner(await self.interface()).radar_refusal()

    def _owner(self, interface: Interface) -> Owner:
        """Decided at every use: at boot the agent may be up before the supplicant is."""
        if self.config.backend != "auto":
            return self._supplicant if self.config.backend == "wpa_supplicant" else self._kernel_mesh
        was_supplicant = self._file.memory is not None and self._file.memory.supplicant
        if self._has_control_socket() or (was_supplicant and not interface.joined):
            return self._supplicant
        return self._kernel_mesh

    async def _refusal(self, owner: Owner, interface: Interface) -> str | None:
        if owner is self._kernel_mesh and self._has_control_socket():
            return 'wpa_supplicant owns it; remove backend = "nl80211" from the agent\'s config'
        return await owner.refusal(interface)

    async def _awaits_beacon(self, owner: Owner, interface: Interface) -> bool:
        is_kernels = owner is self._kernel_mesh and not self._has_control_socket()
        return is_kernels and await self._kernel_mesh.awaits_beacon(interface)

    def _has_control_socket(self) -> bool:
        return os.path.exists(self._supplicant.control.path)


def in_words(setting: Setting) -> str:
    return (
        "no channel" if setting.channel is None else f"channel {setting.channel} at {setting.width_mhz} MHz"
    )
