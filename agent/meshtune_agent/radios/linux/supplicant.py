"""Retuning a mesh that wpa_supplicant owns, through its control socket.

Rejoining through nl80211 would bring an SAE mesh back unencrypted, while wpa_supplicant reports COMPLETED.
"""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from meshtune_agent.common.channels import bonded_channels, frequency_mhz
from meshtune_agent.common.protocol import Setting, Standard, UsableChannel
from meshtune_agent.common.uci_options import WIDENED_TO_160
from meshtune_agent.radios.interface import RadioError
from meshtune_agent.radios.linux.memory import MEMORY_VERSION, MemoryFile, MeshMemory
from meshtune_agent.radios.nl80211.capabilities import older
from meshtune_agent.radios.nl80211.phy import Phy
from meshtune_agent.radios.nl80211.radio import Interface, Nl80211Radio

REPLY_TIMEOUT_S = 5.0
JOIN_TIMEOUT_S = 8.0
_ENABLE_POLLS, _POLL_S = 20, 0.1
_MESH_MODE = "5"
_FIRST_UNKNOWN_BLOCK = 165

# wpa_supplicant writes these to the network block as it joins. Left there, they can make the join on the next
# channel fail.
_DERIVED_FIELDS = {"ht40": False, "vht": False, "vht_center_freq1": False}


class ControlSocket:
    """Sends commands to wpa_supplicant's control socket for one interface."""

    def __init__(self, path: Path) -> None:
        self.path = path

    async def ask(self, command: str) -> str:
        """Each command has a socket of its own, so a late reply is never taken for the next."""
        loop = asyncio.get_running_loop()
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as client:
                client.setblocking(False)
                client.bind("")  # an abstract address: no file, so a private /tmp is no hindrance
                client.connect(str(self.path))
                async with asyncio.timeout(REPLY_TIMEOUT_S):
                    await loop.sock_sendall(client, command.encode())
                    return (await loop.sock_recv(client, 8192)).decode("latin-1").removesuffix("\n")
        except TimeoutError:
            cause = f"gave no answer in {REPLY_TIMEOUT_S:g} s; restart it"
        except PermissionError:
            cause = f"denies access to {self.path}; add the agent to the GROUP in its ctrl_interface"
        except OSError:
            cause = f"is not listening on {self.path}; start it"
        raise RadioError(f"{self.path.name}: wpa_supplicant {cause}")

    async def order(self, command: str) -> None:
        if await self.ask(command) != "OK":
            raise RadioError(f"{self.path.name}: wpa_supplicant refused {command!r}; see its log")


@dataclass(frozen=True)
class NetworkBlock:
    """A mesh network block in the supplicant's config."""

    number: int
    mesh_id: bytes
    encrypted: bool
    current: bool
    disabled: bool = False


async def mesh_networks(control: ControlSocket) -> list[NetworkBlock]:
    networks = []
    for line in (await control.ask("LIST_NETWORKS")).split("\n")[1:]:
        number, *_, flags = [*line.split("\t"), ""][:4]
        if number.isdecimal() and await control.ask(f"GET_NETWORK {number} mode") == _MESH_MODE:
            mesh_id = _parse_ssid(await control.ask(f"GET_NETWORK {number} ssid"))
            encrypted = await control.ask(f"GET_NETWORK {number} key_mgmt") != "NONE"
            current, disabled = "[CURRENT]" in flags, "[DISABLED]" in flags
            networks.append(NetworkBlock(int(number), mesh_id, encrypted, current, disabled))
    return networks


async def configured_country(control: ControlSocket) -> str | None:
    country = await control.ask("GET country")
    return country if len(country) == 2 and country.isalpha() else None


def _parse_ssid(reply: str) -> bytes:
    """Quoted if printable, and hex if not."""
    try:
        return reply[1:-1].encode("latin-1") if reply.startswith('"') else bytes.fromhex(reply)
    except ValueError:
        return b""


def _width_fields(channel: int, width_mhz: int, phy: Phy) -> dict[str, bool]:
    """The network block fields that set a width. By default wpa_supplicant takes 80 MHz wherever it can."""
    # With VHT, version 2.10 fails to join unless it knows the 80 MHz block and may use all of it. And it
    # puts a 40 MHz channel in the block's lower half, wherever the primary is.
    block = bonded_channels(channel, 80)
    odd_block = _FIRST_UNKNOWN_BLOCK in block or any(phy.refusal(part, 20, radar=True) for part in block)
    return {
        "disable_ht40": width_mhz == 20,
        "max_oper_chwidth": width_mhz == 80,
        "disable_vht": odd_block or (width_mhz == 40 and channel in block[2:]),
    }


def supplicant_standards(hardware: dict[str, Standard]) -> dict[str, Standard]:
    """The standards to count on. HE needs a build option that the control socket does not reveal."""
    newest: dict[str, Standard] = {"2.4": "n", "5": "ac", "6": "ax"}  # 6 GHz has nothing older
    return {band: older(standard, newest[band]) for band, standard in hardware.items()}


def supplicant_channels(usable: tuple[UsableChannel, ...], phy: Phy) -> tuple[UsableChannel, ...]:
    """The widths to offer.

    Asked for 80 MHz on the first channel of a 160 MHz block at 6 GHz, version 2.10 takes the whole block if
    the hardware can, and no field stops it. The other three primary channels give the same 80 MHz.
    """
    return tuple(
        replace(each, max_width_mhz=min(each.max_width_mhz, 40))
        if phy.has_160_at_6_ghz and each.channel in WIDENED_TO_160
        else each
        for each in usable
    )


class SupplicantMesh:
    """Retunes a mesh by editing and restarting its wpa_supplicant network block, which keeps SAE on."""

    name = "wpa_supplicant"

    def __init__(self, radio: Nl80211Radio, file: MemoryFile) -> None:
        self._radio = radio
        self._file = file
        self.control = ControlSocket(Path(radio.config.control_dir) / radio.name)

    async def refusal(self, interface: Interface) -> str | None:
        try:
            network = await self._network()
        except RadioError as error:
            return str(error).removeprefix(f"{interface.name}: ")
        is_open = interface.joined and not await self._radio.peered_by_daemon()
        if network.encrypted and is_open and not await self._radio.is_checking(interface):
            return "another program rejoined its encrypted mesh as an open one; restart wpa_supplicant"
        return None

    async def radar_refusal(self) -> str | None:
        """wpa_supplicant checks channels and heeds radar only if its own config names a country."""
        try:
            country = await configured_country(self.control)
        except RadioError as error:
            return str(error).removeprefix(f"{self._radio.name}: ")
        if country is None:
            return "wpa_supplicant would ignore radar; set country= in its config, and restart it"
        return None

    async def read_mesh(self, interface: Interface, *, listen: bool) -> MeshMemory | None:
        network = await self._network()
        return MeshMemory(
            version=MEMORY_VERSION,
            supplicant=True,
            encrypted=network.encrypted,
            mesh_id=network.mesh_id.hex(),
        )

    async def retune(self, interface: Interface, setting: Setting) -> None:
        await self._radio.await_switch()
        network = await self._network()
        if setting.channel is not None:  # first, so that a refusal leaves the mesh running
            await self.control.order(
                f"SET_NETWORK {network.number} frequency {frequency_mhz(setting.channel)}"
            )
            widths = _width_fields(setting.channel, setting.width_mhz, await self._radio.phy(interface))
            await self._set(network, _DERIVED_FIELDS | widths)
        has_broken_switch = await self._radio.take_broken_switch()
        await self.control.order(f"MESH_GROUP_REMOVE {interface.name}")
        if has_broken_switch:
            await self._without_joining(network, self._radio.renew)
        elif await self._radio.is_checking(await self._radio.interface()):
            await self._without_joining(network, self._radio.abort_check)
        if setting.channel is None:
            return
        if setting.width_mhz > 20:
            # wpa_supplicant swaps the primary and secondary channel if its last scan heard a network on the
            # secondary. A scan of the primary alone clears those results.
            with suppress(RadioError):
                await self._radio.listen(interface, [setting.channel])
        await self.control.order(f"MESH_GROUP_ADD {network.number}")
        await self._joined(setting)

    async def persist(self) -> None:
        """Save wpa_supplicant's config, but only if the operator has set `update_config=1`."""
        if await self.control.ask("GET update_config") == "1":
            await self._set(await self._network(), _DERIVED_FIELDS)
            await self.control.order("SAVE_CONFIG")

    async def _without_joining(self, network: NetworkBlock, restart: Callable[[], Awaitable[None]]) -> None:
        """When its interface comes up, wpa_supplicant scans and joins by itself, unless it has no network."""
        await self._set(network, {"disabled": True})
        try:
            await restart()
            for _ in range(_ENABLE_POLLS):
                if "wpa_state=INTERFACE_DISABLED" not in await self.control.ask("STATUS"):
                    break
                await asyncio.sleep(_POLL_S)
            await asyncio.sleep(_POLL_S)  # for it to find that it has nothing to scan for
        finally:
            await self._set(network, {"disabled": network.disabled})

    async def _set(self, network: NetworkBlock, fields: dict[str, bool]) -> None:
        """Set the fields and ignore refusals: some builds lack a field, and the read-back shows any harm."""
        for key, value in fields.items():
            await self.control.ask(f"SET_NETWORK {network.number} {key} {value:d}")

    async def _joined(self, setting: Setting) -> None:
        try:
            async with asyncio.timeout(JOIN_TIMEOUT_S):
                while not (await self._radio.interface()).joined:
                    await asyncio.sleep(_POLL_S)
        except TimeoutError:
            raise RadioError(
                f"{self._radio.name}: wpa_supplicant did not start the mesh on channel {setting.channel} "
                f"within {JOIN_TIMEOUT_S:g} s; see its log"
            ) from None

    async def _network(self) -> NetworkBlock:
        """The block that is running, or else the one that ran last."""
        name, memory = self._radio.name, self._file.memory
        networks = await mesh_networks(self.control)
        if not networks:
            raise RadioError(f"{name}: wpa_supplicant has no mesh network (mode=5); add one to its config")
        choice = [network for network in networks if network.current]
        if not choice:
            allowed = [each for each in networks if each.encrypted or not (memory and memory.encrypted)]
            choice = [each for each in allowed if each.mesh_id == self._radio.mesh_id] or allowed
        if not choice:
            raise RadioError(f"{name}: its mesh was encrypted, but wpa_supplicant now has only an open one")
        if len(choice) > 1:
            raise RadioError(f"{name}: wpa_supplicant has several mesh networks; name one with mesh_id")
        self._radio.mesh_id = choice[0].mesh_id
        return choice[0]
