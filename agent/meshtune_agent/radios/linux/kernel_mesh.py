"""Retuning an open mesh that no daemon owns, as `iw dev mesh0 mesh join` leaves it."""

import logging
from contextlib import suppress
from dataclasses import replace

from meshtune_agent.common.channels import band_of, centre_mhz, frequency_mhz
from meshtune_agent.common.protocol import Setting
from meshtune_agent.radios.interface import RadioError
from meshtune_agent.radios.linux.memory import MEMORY_VERSION, MemoryFile, MeshMemory, system_boot
from meshtune_agent.radios.nl80211.netlink import pack_attributes, u32
from meshtune_agent.radios.nl80211.phy import MESH_POINT, WIDTH_CODES
from meshtune_agent.radios.nl80211.radio import Interface, Nl80211Radio, daemon_opens_links

log = logging.getLogger(__name__)

SHORT_PROBES, LONG_PROBES = 2, 3  # in one try for a peer's beacon
MAX_TRIES_FOR_BEACON = 10
MAX_MESH_ID_BYTES = 32

_NO_HT = 0  # enum nl80211_chan_width
# In enum nl80211_meshconf_params. The kernel derives this one from the peers, so it is not saved.
_HT_OPERATION_MODE = 22


class KernelMesh:
    """Retunes an open mesh by leaving and rejoining it through nl80211, with the same mesh parameters."""

    name = "kernel"

    def __init__(self, radio: Nl80211Radio, file: MemoryFile) -> None:
        self._radio = radio
        self._file = file
        self._system_boot = system_boot()
        self._mesh_id_scans = 0
        self._mesh_id_from_peer = False

    async def refusal(self, interface: Interface) -> str | None:
        memory = self._file.memory
        if interface.kind != MESH_POINT:
            return "it is not a mesh point; see `iw dev`"
        if await self._radio.peered_by_daemon():
            return (
                "a daemon runs its peering, so it may be encrypted, but no control socket is in reach; "
                f"set ctrl_interface={self._radio.config.control_dir} in wpa_supplicant's config"
            )
        if not interface.joined:
            if memory and memory.encrypted:
                return "its mesh is encrypted and would come back open; start wpa_supplicant"
            # An idle interface may be waiting for a supplicant, also one that is new since the last boot.
            seen_open = memory is not None and memory.system_boot == self._system_boot
            if not seen_open and self._radio.config.backend != "nl80211":
                return (
                    "it is in no mesh, and its mesh may be an encrypted one; start the mesh, "
                    'or for an open one set backend = "nl80211" and mesh_id'
                )
        if self._radio.mesh_id is None and (self._mesh_id_scans or not await self._radio.peers(interface)):
            return "its mesh ID is unknown, and no peer has told it; set mesh_id in the agent's config"
        if len(self._radio.mesh_id or b"") > MAX_MESH_ID_BYTES:
            return f"mesh_id is longer than {MAX_MESH_ID_BYTES} bytes; correct it in the agent's config"
        return None

    async def radar_refusal(self) -> str | None:
        return "the kernel alone keeps sending after radar; let wpa_supplicant run the mesh"

    async def awaits_beacon(self, interface: Interface) -> bool:
        """Whether a peer's beacon is still wanted, to learn what a rejoin needs."""
        if self._mesh_id_from_peer or self._mesh_id_scans >= MAX_TRIES_FOR_BEACON:
            return False
        return bool(await self._radio.peers(interface)) and not await self._radio.peered_by_daemon()

    async def read_mesh(self, interface: Interface, *, listen: bool) -> MeshMemory | None:
        """Read the running mesh's parameters.

        The kernel does not report the mesh ID or basic rates, so they come from a peer's beacon, where they
        must be the same.
        """
        channel = interface.setting.channel
        if channel is None:
            return None
        memory = self._file.memory
        if memory is None or memory.supplicant:
            memory = MeshMemory(version=MEMORY_VERSION)
        is_known = self._mesh_id_from_peer and band_of(channel) in memory.basic_rates
        if listen and not is_known and (peers := await self._radio.peers(interface)):
            with suppress(RadioError):  # what is known already will do
                memory = await self._learn_from_peers(memory, interface, channel, peers)
        parameters = await self._radio.mesh_parameters()
        if not (await self._radio.interface()).joined:
            # The interface has left the mesh, so the kernel gave default parameters, which look like an open
            # mesh.
            return None
        parameters.pop(_HT_OPERATION_MODE, None)
        return replace(
            memory,
            system_boot=self._system_boot,
            encrypted=daemon_opens_links(parameters),
            mesh_id=(self._radio.mesh_id or b"").hex(),
            parameters=pack_attributes(parameters).hex(),
        )

    async def retune(self, interface: Interface, setting: Setting) -> None:
        if self._radio.mesh_id is None:
            raise RadioError(f"{interface.name}: no peer told its mesh ID; set mesh_id in the agent's config")
        await self._radio.leave()
        await self._join(interface, setting)

    async def persist(self) -> None:
        """Nothing stores this mesh. The agent restores its confirmed setting when it starts."""

    async def _learn_from_peers(
        self, memory: MeshMemory, interface: Interface, channel: int, peers: set[str]
    ) -> MeshMemory:
        self._mesh_id_scans += 1
        # The kernel lists a station, peered or not, only if its mesh matches ours.
        matching = peers | {heard.mac for heard in await self._radio.stations()}
        for channels in await self._probes(interface, channel):
            heard = await self._radio.listen(interface, channels)
            if beacons := [beacon for beacon in heard if beacon.mac in matching and beacon.mesh_id]:
                break
        else:
            return memory
        beacon = next((each for each in beacons if each.mesh_id == self._radio.mesh_id), beacons[0])
        if self._radio.mesh_id not in (None, beacon.mesh_id):
            log.warning("%s: the mesh ID is %r, not %r", interface.name, beacon.mesh_id, self._radio.mesh_id)
        self._radio.mesh_id, self._mesh_id_from_peer = beacon.mesh_id, True
        return replace(
            memory,
            beacon_interval_tu=memory.beacon_interval_tu or min(max(beacon.interval_tu, 100), 1000),
            basic_rates=memory.basic_rates | {band_of(channel): beacon.basic_rates.hex()},
        )

    async def _probes(self, interface: Interface, channel: int) -> list[list[int]]:
        """The channel lists to scan, until one hears a peer.

        A scan of the radio's own channel does not take it off that channel, but listens for only 30 ms. For
        a peer that answers later, a scan of two channels listens longer.
        """
        usable = (await self._radio.phy(interface)).usable_channels(radar=False)
        another = [each.channel for each in usable if each.channel != channel and not each.indoor_only][:1]
        return [[channel]] * SHORT_PROBES + [[channel, *another]] * LONG_PROBES

    async def _join(self, interface: Interface, setting: Setting) -> None:
        if setting.channel is None:
            return
        band = band_of(setting.channel)
        has_ht = band in (await self._radio.phy(interface)).widest_mhz
        kept = {}
        if memory := self._file.memory:
            kept = {
                "MESH_CONFIG": bytes.fromhex(memory.parameters),
                "BSS_BASIC_RATES": bytes.fromhex(memory.basic_rates.get(band, "")),
                "BEACON_INTERVAL": u32(memory.beacon_interval_tu) if memory.beacon_interval_tu else b"",
            }
        await self._radio.kernel.request(
            f"join the mesh on channel {setting.channel} at {setting.width_mhz} MHz",
            "JOIN_MESH",
            IFINDEX=interface.index,
            MESH_ID=self._radio.mesh_id,
            WIPHY_FREQ=frequency_mhz(setting.channel),
            CHANNEL_WIDTH=WIDTH_CODES[setting.width_mhz] if has_ht else _NO_HT,
            CENTER_FREQ1=centre_mhz(setting.channel, setting.width_mhz),
            **{name: value for name, value in kept.items() if value},
        )
