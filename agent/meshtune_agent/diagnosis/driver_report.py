"""`meshtune-agent check --report FILE`: what the driver, the kernel and OpenWrt answer, for a bug report.

It only reads, and makes no scan. tests/replay.py turns such a file into radios again.
"""

import asyncio
import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from meshtune_agent import __version__
from meshtune_agent.common.agent_config import AgentConfig, RadioConfig
from meshtune_agent.common.config_file import ConfigError
from meshtune_agent.diagnosis.kernel_answers import as_json
from meshtune_agent.diagnosis.openwrt_answers import openwrt_answers
from meshtune_agent.diagnosis.pseudonyms import Pseudonyms
from meshtune_agent.radios.interface import RadioError
from meshtune_agent.radios.linux.memory import MemoryFile
from meshtune_agent.radios.linux.supplicant import ControlSocket, configured_country, mesh_networks
from meshtune_agent.radios.nl80211.netlink import KernelRefusal, Nl80211Socket
from meshtune_agent.radios.nl80211.radio import Interface, driver_of, list_interfaces
from meshtune_agent.radios.openwrt.netifd import is_openwrt

REPORT_VERSION = 1
SAMPLE_S = 2.0  # between two readings of the counters


async def write_driver_report(config: AgentConfig, path: Path) -> None:
    text = json.dumps(await driver_report(config), indent=1)
    try:
        path.write_text(f"{text}\n")
    except OSError as error:
        raise ConfigError(f"cannot write {path}: {error.strerror}") from None


async def driver_report(config: AgentConfig) -> dict[str, Any]:
    recorder = _Recorder(Path(config.state_dir))
    try:
        return await recorder.record([radio for radio in config.radios if radio.backend != "simulated"])
    finally:
        recorder.kernel.close()


class _Recorder:
    """Asks the questions that the agent asks, and keeps each answer under pseudonyms."""

    def __init__(self, state_dir: Path) -> None:
        self.kernel = Nl80211Socket("report")
        self._state_dir = state_dir
        self._names = Pseudonyms()

    async def record(self, radios: list[RadioConfig]) -> dict[str, Any]:
        interfaces = {}
        with suppress(RadioError):  # the dump below records the refusal
            interfaces = {each.name: each for each in await list_interfaces(self.kernel)}
        openwrt = None
        with suppress(RadioError):  # a hung netifd must not cost the kernel's answers
            openwrt = await openwrt_answers(self._names) if is_openwrt() else None
        return {
            "version": REPORT_VERSION,
            "agent": __version__,
            "system": {"kernel": os.uname().release, "cpu": os.uname().machine, "byte_order": sys.byteorder},
            "openwrt": openwrt,
            "interfaces": await self._ask("GET_INTERFACE"),
            "sample_s": SAMPLE_S,
            "radios": [await self._radio(each, interfaces.get(each.interface)) for each in radios],
        }

    async def _radio(self, config: RadioConfig, interface: Interface | None) -> dict[str, Any]:
        memory = MemoryFile(self._state_dir, config.interface).memory
        mesh_id = config.mesh_id or bytes.fromhex(memory.mesh_id if memory else "").decode(errors="replace")
        control_path, country = Path(config.control_dir) / config.interface, None
        with suppress(RadioError):
            country = await configured_country(ControlSocket(control_path))
        return {
            "config": {
                "interface": self._names.name(config.interface),
                "backend": config.backend,
                "pinned": config.pinned,
                "directional": config.directional,
                "mesh_id": self._names.name(mesh_id) or None,
            },
            "driver": driver_of(config.interface),
            "wpa_supplicant": await self._supplicant(control_path),
            "wpa_supplicant_country": country,
            "kernel": await self._kernel_answers(interface) if interface else {},
        }

    async def _kernel_answers(self, interface: Interface) -> dict[str, list[Any]]:
        """The answers to each command, in the order of asking."""
        own = {"IFINDEX": interface.index}
        answers = {
            "GET_REG": [await self._ask("GET_REG", dump=False, WIPHY=interface.phy)],
            "GET_WIPHY": [await self._ask("GET_WIPHY", WIPHY=interface.phy, SPLIT_WIPHY_DUMP=b"")],
            "GET_MESH_CONFIG": [await self._ask("GET_MESH_CONFIG", dump=False, **own)],
        }
        for command in ("GET_MPATH", "GET_SCAN", "GET_STATION", "GET_SURVEY"):
            answers[command] = [await self._ask(command, dump=True, **own)]
        await asyncio.sleep(SAMPLE_S)
        for command in ("GET_STATION", "GET_SURVEY"):
            answers[command].append(await self._ask(command, dump=True, **own))
        return answers

    async def _ask(self, command: str, *, dump: bool = True, **attributes: object) -> Any:
        """The messages, or the kernel's refusal. An error's text could hold a name, so it is not kept."""
        try:
            messages = await (self.kernel.dump if dump else self.kernel.request)(
                "read", command, **attributes
            )
        except RadioError as error:
            return {"errno": error.code if isinstance(error, KernelRefusal) else None}
        trees = (as_json(message, self._names) for message in messages)
        return [tree for tree in trees if len(tree) > 1 or command != "GET_WIPHY"]  # most say nothing of use

    async def _supplicant(self, socket_path: Path) -> Any:
        """Its mesh networks; None without a control socket, and false if that does not answer."""
        if not os.path.exists(socket_path):
            return None
        try:
            networks = await mesh_networks(ControlSocket(socket_path))
        except RadioError:
            return False
        return [
            vars(each) | {"mesh_id": self._names.name(each.mesh_id.decode(errors="replace"))}
            for each in networks
        ]
