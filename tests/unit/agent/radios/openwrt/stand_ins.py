"""An OpenWrt router, as far as uci, ubus, wifi and the kernel show it.

The behaviour follows uci's cli.c and delta.c, netifd's wireless.c and wireless-device.uc, wifi-scripts,
and what OpenWrt 23.05, 24.10 and 25.12 did on emulated radios. Time passes with each call for
netifd's status. Any command that the router does not know fails the test.
"""

import copy
import itertools
import json
import re
from types import SimpleNamespace

import pytest

from meshtune_agent.common.channels import bonded_channels, frequency_mhz
from meshtune_agent.common.protocol import PARKED, RadioInfo, Setting, UsableChannel
from meshtune_agent.radios.interface import RadioError
from meshtune_agent.radios.openwrt.commands import CommandResult

KEY = "correct horse"
CHANNELS = (1, 6, 36, 40, 44, 48, 149, 5955, 5975)
FULL_SCAN_STEPS = 6

on_each_release = pytest.mark.parametrize("router", ["23.05", "24.10", "25.12"], indirect=True)


def mesh_section(device, ifname):
    return {
        "device": device,
        "mode": "mesh",
        "ifname": ifname,
        "mesh_id": "farm",
        "encryption": "sae",
        "key": KEY,
    }


class Router:
    """Answers the back end's uci, ubus and wifi commands as an OpenWrt router would."""

    def __init__(self, release):
        self.release = release
        self.flash = {
            "network": {"lan": {"ipaddr": "10.0.0.2"}},
            "wireless": {
                "radio0": {"type": "mac80211", "band": "5g", "channel": "36", "htmode": "VHT20"},
                "radio1": {"type": "mac80211", "band": "5g", "channel": "48", "htmode": "VHT20"},
                "backhaul0": mesh_section("radio0", "mesh0"),
                "backhaul1": mesh_section("radio1", "mesh1"),
            },
        }
        self.flash_writes = 0
        self.flash_is_full = False
        self.restarts = []  # the radio and its options, each time that one was set up
        self.commands = []
        self.has_mesh_supplicant = True
        self.netifd_answers = True
        self.fatal_channel = None  # set-up fails there
        self.widest_mhz = 160  # the driver narrows anything wider, silently
        self.deaf_to_reconf = False
        self.standards = {"2.4": "ax", "5": "ax", "6": "ax"}  # the hardware's
        self.access_points_by_hand = ()  # the kernel lists them, and netifd does not
        self.neighbours = set()  # the primary channels of other people's networks
        self.scan_results = set()  # the channels of those that the kernel remembers
        self._random_octets = itertools.count()
        self.boot()

    def boot(self):
        self.begin_boot()
        self.settle()
        self.restarts.clear()

    def begin_boot(self):
        self.staged = []  # package, section, option, and the value or None for a deletion
        self.running = copy.deepcopy(self.flash["wireless"])
        self.interfaces = {}  # the kernel's
        self._pending, self._joining, self._failed = dict.fromkeys(self._devices(), 3), {}, set()

    def settle(self):
        while self._pending or self._joining:
            for device in self._devices():
                self._advance(device)

    def setting(self, name="mesh0"):
        return self.interfaces[name].setting

    def config(self, package):
        merged = copy.deepcopy(self.flash[package])
        for _, section, option, value in (change for change in self.staged if change[0] == package):
            merged[section][option] = value
            if value is None:
                del merged[section][option]
        return merged

    def execute(self, *command):
        self.commands.append(command)
        match command:
            case "uci", *arguments:
                return self._uci(*arguments)
            case "ubus", "call", "network.wireless", "status":
                if not self.netifd_answers:
                    return CommandResult(4, "", "Command failed: Not found\n")
                return CommandResult(
                    0, json.dumps({name: self._status(name) for name in self._devices()}), ""
                )
            case "ubus", "call", "system", "board":
                board = {"hostname": "cotswolds", "model": "Test", "release": {"version": self.release}}
                return CommandResult(0, json.dumps(board), "")
            case "wifi", "reconf" | "up" as verb, device:
                self._reload(device if verb == "up" else None)
                return CommandResult(0, "", "")
            case "wpa_supplicant", "-vmesh":
                return CommandResult(0 if self.has_mesh_supplicant else 1, "", "")
        raise AssertionError(f"unknown command {command}")

    def _uci(self, *arguments):
        target, _, value = arguments[-1].partition("=")
        path = package, *rest = tuple(target.split("."))
        config, lines = self.config(package), []
        match arguments[:-1], rest:
            case ("-q", "get"), (section, option):
                found = config.get(section, {}).get(option)
                return CommandResult(0, f"{found}\n", "") if found else CommandResult(1, "", "")
            case ("show",), (section,) if section not in config:
                return CommandResult(1, "", "uci: Entry not found\n")
            case ("show",), (section,):
                lines = [
                    f"{target}=wifi-device",
                    *(f"{target}.{k}='{v}'" for k, v in config[section].items()),
                ]
            case ("changes",), ():
                lines = [
                    f"{p}.{s}.{o}='{v}'" if v else f"-{p}.{s}.{o}"
                    for p, s, o, v in self.staged
                    if p == package
                ]
            case ("set",), (section, option):
                if config[section].get(option) != value:
                    self.staged.append((*path, value))
            case ("delete",), (section, option):
                if option not in config[section]:
                    return CommandResult(1, "", "uci: Entry not found\n")
                self.staged.append((*path, None))
            case ("revert",), _:
                self.staged = [change for change in self.staged if change[: len(path)] != path]
            case ("commit",), ():
                self.staged = [change for change in self.staged if change[0] != package]
                if self.flash_is_full:
                    return CommandResult(1, "", "uci: I/O error\n")
                self.flash[package] = config
                self.flash_writes += 1
            case _:
                raise AssertionError(f"unknown uci command {arguments}")
        return CommandResult(0, "".join(f"{line}\n" for line in lines), "")

    def _devices(self):
        return [name for name, options in self.running.items() if "type" in options]

    def _sections(self, device):
        return _enabled_sections(self.running, device)

    def _names(self, device):
        """Without an ifname, OpenWrt names an interface after its phy and mode."""
        return {
            section: options.get("ifname", f"phy{device[-1]}-{options['mode']}0")
            for section, options in self._sections(device).items()
        }

    def _reload(self, forced):
        """netifd reads staged changes too, on every radio, and does the work after `wifi` has returned."""
        before, self.running = self.running, self.config("wireless")
        for device in self._devices():
            was, now = ((each[device], _enabled_sections(each, device)) for each in (before, self.running))
            if device == forced or (was != now and not self.deaf_to_reconf):
                self._pending[device] = 3
                self._failed.discard(device)

    def _status(self, device):
        self._advance(device)
        up = device not in self._pending and device not in self._failed
        names = self._names(device)
        return {
            "up": up,
            "pending": device in self._pending,
            "autostart": True,
            "disabled": False,
            "retry_setup_failed": device in self._failed,
            "config": self._device_config(self.running[device]),
            "interfaces": [
                {
                    "section": section,
                    **({"ifname": names[section]} if up else {}),
                    "config": self._interface_config(options),
                    "vlans": [],
                    "stations": [],
                }
                for section, options in self._sections(device).items()
            ],
        }

    def _device_config(self, options):
        config = {key: value for key, value in options.items() if key != "type" or self.release == "25.12"}
        typed = {"scan_list": str.split, "radio": int}
        return {key: typed.get(key, str)(value) for key, value in config.items()} | {"disabled": False}

    def _interface_config(self, options):
        config = {key: value for key, value in options.items() if key != "device"} | {"network": ["lan"]}
        return config | ({"device": [options["device"]], "radios": []} if self.release == "25.12" else {})

    def _advance(self, device):
        if device in self._pending:
            self._pending[device] -= 1
            if self._pending[device] == 1:
                self._joining.pop(device, None)
                for name in self._names(device).values():
                    self.interfaces.pop(name, None)
            elif self._pending[device] == 0:
                del self._pending[device]
                self._set_up(device)
        elif device in self._joining:
            self._joining[device] -= 1
            if self._joining[device] == 0:
                del self._joining[device]
                self._join(device)

    def _set_up(self, device):
        """netifd says `up` from here on, although wpa_supplicant scans before it joins."""
        options = self.running[device]
        self.restarts.append((device, dict(options)))
        channel = _channel_of(options)
        if channel == self.fatal_channel or (options["band"] == "2g") != (channel <= 14):
            self._failed.add(device)
            return
        for section, name in self._names(device).items():
            mac = self.running[section].get("macaddr", f"02:00:00:00:00:0{device[-1]}")
            mac = f"02:aa:00:00:00:{next(self._random_octets):02x}" if mac == "random" else mac
            self.interfaces[name] = SimpleNamespace(
                mac=mac, setting=PARKED, by_daemon=self.has_mesh_supplicant
            )
        if self.has_mesh_supplicant:
            self._joining[device] = 1 if len(options.get("scan_list", "").split()) == 1 else FULL_SCAN_STEPS
        else:
            self._join(device)

    def _join(self, device):
        options = self.running[device]
        channel = _channel_of(options)
        width_mhz = min(self._width_mhz(channel, options.get("htmode")), self.widest_mhz)
        # The scripts of 25.12 do not pass `noscan` on to wpa_supplicant.
        if self.release == "25.12" and self.has_mesh_supplicant and (pair := bonded_channels(channel, 40)):
            listed = options.get("scan_list", "").split()
            scanned = {each for each in self.neighbours if not listed or str(frequency_mhz(each)) in listed}
            heard = (scanned | self.scan_results).intersection(pair)
            if width_mhz > 20 and heard and channel not in heard:
                (channel,) = heard
        for name in self._names(device).values():
            self.interfaces[name].setting = Setting(channel, width_mhz)

    def _width_mhz(self, channel, htmode):
        is_new, by_supplicant = self.release == "25.12", self.has_mesh_supplicant
        if channel <= 14:
            return 20
        if htmode is None:
            return 40 if is_new and by_supplicant else 20
        if htmode.startswith("EHT") and by_supplicant:
            return 40
        if htmode == "VHT40" and is_new and not by_supplicant:
            return 20
        if htmode == "HE80" and by_supplicant and channel in (5955, 6115):
            return 160
        return int(re.sub(r"\D", "", htmode) or 20)


def _enabled_sections(wireless, device):
    return {
        name: options
        for name, options in wireless.items()
        if options.get("device") == device and options.get("disabled") != "1"
    }


def _channel_of(options):
    return 5950 + 5 * int(options["channel"]) if options["band"] == "6g" else int(options["channel"])


class Kernel:
    """The part of Nl80211Radio that the back end calls."""

    mesh_id = None
    shares_phy = False

    def __init__(self, router, name):
        self._router, self._name = router, name
        self.radar_support = SimpleNamespace()

    async def interface(self):
        if self._name not in self._router.interfaces:
            raise RadioError(f"{self._name}: no such interface")
        return self._router.interfaces[self._name]

    async def setting(self):
        return (await self.interface()).setting

    async def describe(self):
        interface = await self.interface()
        channels = tuple(UsableChannel(channel, 80) for channel in CHANNELS)
        return RadioInfo(
            self._name,
            interface.mac,
            interface.setting,
            channels,
            self._pin(),
            standards=self._router.standards,
            access_points=self._router.access_points_by_hand,
        )

    async def phy(self, _interface):
        return SimpleNamespace(has_160_at_6_ghz=self._router.widest_mhz >= 160)

    async def stations(self):
        return []

    async def require_tunable(self, setting):
        if setting != await self.setting() and (reason := self._pin()):
            raise RadioError(f"{self._name}: must stay as it is: {reason}")
        if setting.channel not in (None, *CHANNELS):
            raise RadioError(f"{self._name}: channel {setting.channel} is disabled")

    async def peered_by_daemon(self):
        return (await self.interface()).by_daemon

    async def is_checking(self, interface):
        return getattr(interface, "checking", False)

    async def await_switch(self):
        """No stand-in announces one."""

    async def abort_check(self):
        if await self.is_checking(interface := await self.interface()):
            interface.checking = False
            self._router.commands.append(("abort the check", self._name))

    def watch_radar(self, on_event, on_notice):
        """No radar reaches a stand-in."""

    async def leave(self):
        (await self.interface()).setting = PARKED

    async def scan(self, channels=None):
        await self.listen(await self.interface(), channels or CHANNELS)
        return [self.mesh_id]

    async def listen(self, _interface, channels):
        self._router.scan_results = self._router.neighbours.intersection(channels)

    def _pin(self):
        """Radios with `option radio` are parts of one phy, on which the kernel lists all their interfaces."""
        others = self._router.interfaces.keys() - {self._name}
        is_one_phy = "radio" in self._router.running["radio0"]
        return (
            f"shared with interface {min(others)}" if is_one_phy and others and not self.shares_phy else None
        )
