"""What netifd, OpenWrt's network daemon, says of a mesh interface and its radio."""

import contextlib
import shutil
from dataclasses import dataclass, field
from typing import Any

from meshtune_agent.common.codec import RecordError, build, parse_json
from meshtune_agent.radios.interface import RadioError
from meshtune_agent.radios.nl80211.radio import SHARED
from meshtune_agent.radios.openwrt.commands import attempt, run
from meshtune_agent.radios.openwrt.notes import read_note
from meshtune_agent.radios.openwrt.options import TUNING_OPTIONS, Options

# The parts of `ubus call network.wireless status` that matter here. Wi-Fi keys are not kept.


@dataclass(frozen=True)
class InterfaceOptions:
    mode: str = "ap"
    ifname: str | None = None
    mesh_id: str | None = None
    encryption: str = "none"
    macaddr: str = ""


@dataclass(frozen=True)
class WifiInterface:
    """One `wifi-iface` section, as netifd reports it."""

    section: str = ""
    ifname: str | None = None  # only while the radio is up
    config: InterfaceOptions = field(default_factory=InterfaceOptions)

    @property
    def name(self) -> str | None:
        return self.ifname or self.config.ifname


@dataclass(frozen=True)
class DeviceOptions:
    radio: int = -1  # which part, where one phy drives a radio for each band
    channel: str = ""
    band: str = ""
    htmode: str = ""
    scan_list: str = ""
    country: str = ""
    type: str | None = None  # given from OpenWrt 25.12, whose Wi-Fi scripts are written in ucode

    @property
    def tuning(self) -> Options:
        """The options that netifd runs, in uci's terms. uci itself may have changed since."""
        return {option: getattr(self, option) for option in TUNING_OPTIONS}


@dataclass(frozen=True)
class WifiDevice:
    up: bool = False
    pending: bool = False
    retry_setup_failed: bool = False
    config: DeviceOptions = field(default_factory=DeviceOptions)
    interfaces: tuple[WifiInterface, ...] = ()


@dataclass(frozen=True)
class Placement:
    """A mesh interface, and the `wifi-device` that holds its channel."""

    device_name: str
    device: WifiDevice
    interface: WifiInterface

    @property
    def encrypted(self) -> bool:
        return self.interface.config.encryption != "none"

    @property
    def has_client(self) -> bool:
        return any(each.config.mode == "sta" for each in self.device.interfaces)

    @property
    def access_points(self) -> tuple[str, ...]:
        """Those on this radio. Unlike the kernel, netifd also lists interfaces that are down."""
        return tuple(each.name or each.section for each in self.device.interfaces if each.config.mode == "ap")

    @property
    def shared_with(self) -> str | None:
        """Names another interface on this radio that needs its channel and is no access point, if any."""
        for other in self.device.interfaces:
            if other is not self.interface and other.config.mode not in ("ap", "monitor"):
                return f"{SHARED} interface {other.name or other.section}"
        return None


def is_openwrt() -> bool:
    return shutil.which("ubus") is not None


async def owned_by_netifd(interface: str) -> bool:
    """Whether netifd owns the interface.

    Raises RadioError if netifd cannot tell yet, because treating its interface as unowned could drop the
    encryption.
    """
    if not is_openwrt():
        return False
    devices = await read_devices()
    if _find(devices, interface):
        return True
    for name, device in devices.items():
        if device.pending and any(each.name is None for each in device.interfaces):
            raise RadioError(f"{interface}: netifd is still setting up {name}")
    return False


async def mesh_placement(interface: str) -> Placement:
    placement = _find(await read_devices(), interface)
    if placement is None or placement.interface.config.mode != "mesh":
        raise RadioError(
            f"{interface}: no enabled wifi-iface in /etc/config/wireless has this ifname and mode 'mesh'"
        )
    return placement


async def has_mesh_supplicant() -> bool:
    """OpenWrt makes the same test. Where it fails, OpenWrt ignores `encryption` and joins an open mesh."""
    with contextlib.suppress(RadioError):
        return (await attempt("wpa_supplicant", "-vmesh")).status == 0
    return False


async def read_devices() -> dict[str, WifiDevice]:
    """A disabled `wifi-iface` is not listed."""
    answer = await run("ubus", "call", "network.wireless", "status")
    try:
        return build(dict[str, WifiDevice], _as_uci_text(parse_json(answer.encode() or b"{}")))
    except RecordError as error:
        raise RadioError(f"cannot read `ubus call network.wireless status`: {error}") from None


def _as_uci_text(status: Any) -> Any:
    """netifd gives an option the type that the driver's script declares. uci knows text only."""
    for device in status.values() if isinstance(status, dict) else ():
        if isinstance(device, dict) and isinstance(config := device.get("config"), dict):
            for option in config.keys() & {*TUNING_OPTIONS, "country"}:
                words = config[option] if isinstance(config[option], list) else [config[option]]
                config[option] = " ".join(str(word) for word in words if word is not None)
    return status


def _find(devices: dict[str, WifiDevice], name: str) -> Placement | None:
    """The note's section finds an interface that has lost its name because its radio is down."""
    section = note.section if (note := read_note(name)) else None
    for device_name, device in devices.items():
        for interface in device.interfaces:
            if interface.name == name or (interface.name is None and interface.section == section):
                return Placement(device_name, device, interface)
    return None
