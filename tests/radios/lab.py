"""The host's view of the guest: one QEMU machine, and the routers inside it."""

import re
import shlex
import socket
import subprocess
import sys
from functools import partial
from multiprocessing.connection import Connection

from agent.build_bundle import build
from meshtune_agent.common.agent_config import RadioConfig
from meshtune_agent.common.channels import channel_at, frequency_mhz
from meshtune_agent.common.protocol import PARKED, Setting
from tests.radios.image import ROOT, boot_files
from tests.radios.medium import RADIOS_PER_ROUTER
from tests.support import free_port, require_program, wait_for

ROUTERS = 4
INTERFACES = tuple(f"mesh{radio}" for radio in range(RADIOS_PER_ROUTER))
MESH_ID = "backhaul"
GUEST_PROGRAMS = ("ip", "iw", "ping", "wpa_supplicant", "batctl", "mosquitto")
GUEST_ADDRESS = "10.0.2.15"  # QEMU's private network, which reaches nothing
ANSWER_TIMEOUT_S = 180
# Without norandmaps every process loads at different addresses, so QEMU translates its code again.
KERNEL_OPTIONS = "console=ttyS0 quiet panic=-1 norandmaps mitigations=off cryptomgr.notests"


class Lab:
    """Boots the QEMU guest, builds routers in it, and passes requests to them."""

    def __init__(self, directory):
        for program in GUEST_PROGRAMS:
            require_program(program)
        self.broker_port = free_port()
        self.bundle = directory / "meshtune-agent.pyz"
        build(self.bundle)
        self._console = directory / "console.log"
        ours, theirs = socket.socketpair()
        with theirs:
            self._qemu = subprocess.Popen(
                self._qemu_command(directory, theirs.fileno()),
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
            )
        self._guest = Connection(ours.detach())
        self.routers = [Router(self, number) for number in range(ROUTERS)]

    def _qemu_command(self, directory, control_fd):
        kernel, initramfs = boot_files()
        start = directory / "start.sh"
        start.write_text(
            f"cd {shlex.quote(str(ROOT))}\n"
            "export PATH=/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/run LANG=C.UTF-8\n"
            f"export PYTHONPATH={shlex.quote(str(self.bundle))}\n"
            f"{shlex.quote(sys.executable)} -S -m tests.radios.guest\n"
        )
        forward = f"tcp:127.0.0.1:{self.broker_port}-{GUEST_ADDRESS}:1883"
        options = {
            "-accel": "tcg",
            "-cpu": "qemu64",
            "-m": "1536",
            "-display": "none",
            "-serial": f"file:{self._console}",
            "-kernel": kernel,
            "-initrd": initramfs,
            "-append": f"{KERNEL_OPTIONS} radios={ROUTERS * RADIOS_PER_ROUTER}",
            "-fw_cfg": f"opt/start,file={start}",
            "-virtfs": "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap",
            "-nic": f"user,model=virtio,restrict=on,hostfwd={forward}",
            "-chardev": f"socket,id=control,fd={control_fd}",
        }
        command = [require_program("qemu-system-x86_64"), "-nodefaults", "-no-reboot"]
        command += [word for option in options.items() for word in option]
        return [*command, "-device", "virtio-serial", "-device", "virtserialport,chardev=control"]

    def build_routers(self):
        assert self._answer() == "ready"
        script = ["for wlan in /sys/class/net/wlan*; do iw dev ${wlan##*/} del; done"]
        for router in self.routers:
            script.append(f"ip netns add {router.name}; ip -n {router.name} link set lo up")
            script += [f"iw {router.phy(interface)} set netns name {router.name}" for interface in INTERFACES]
        script.append("ip link set eth0 netns r0")
        self.shell("\n".join(script))
        self.routers[0].shell(f"ip address add {GUEST_ADDRESS}/24 dev eth0; ip link set eth0 up")
        self.set_country("US")

    def ask(self, router_name, method, *arguments):
        self._guest.send((router_name, method, arguments))
        if isinstance(answer := self._answer(), Exception):
            raise answer
        return answer

    def _answer(self):
        try:
            if self._guest.poll(ANSWER_TIMEOUT_S):
                return self._guest.recv()
        except (EOFError, ConnectionError):
            pass
        self._qemu.kill()  # so that the remaining tests fail at once
        raise RuntimeError(f"the guest does not answer:\n{self._console.read_text(errors='replace')[-4000:]}")

    def shell(self, script, router_name=""):
        status, output = self.ask(router_name, "shell", script)
        assert status == 0, f"{script}\n{output}"
        return output

    def set_country(self, code):
        self.shell(f"iw reg set {code}")
        wait_for(lambda: f"country {code}" in self.shell("iw reg get"), "the country")

    def set_air(self, rss_dbm, dead_channels=(), killed_by_scans=()):
        """By (sender, receiver), and the same in return unless given. None or absent is out of range."""
        hearers = {}
        for (sender, receiver), dbm in ({(b, a): dbm for (a, b), dbm in rss_dbm.items()} | rss_dbm).items():
            if dbm is not None:
                hearers.setdefault(sender, {})[receiver] = dbm
        self.ask("", "set_air", (hearers, [frequency_mhz(each) for each in dead_channels], killed_by_scans))

    def print_logs(self):
        """pytest shows them if the test failed."""
        print(self.shell("tail -v -n 80 /run/r?/*.log 2>/dev/null || true"))

    def clear(self):
        for router in self.routers:
            if router.used:
                router.power_off()
                router.used = False
        self.shell("rm -rf /run/r?")

    def close(self):
        self._qemu.kill()
        self._qemu.wait()
        self._guest.close()


class Router:
    """Sets up and inspects one router in the guest, with the tools that an operator would use."""

    def __init__(self, lab, number):
        self.number = number
        self.name = f"r{number}"
        self.home = f"/run/{self.name}"
        self.state_dir = f"{self.home}/state"
        self.control_dir = f"{self.home}/wpa"
        self.used = False
        self._lab = lab

    def ask(self, method, *arguments):
        self.used = True
        return self._lab.ask(self.name, method, *arguments)

    def shell(self, script):
        self.used = True
        return self._lab.shell(script, self.name)

    def phy(self, interface):
        return f"phy#{self._radio_number(interface)}"

    def mac(self, interface="mesh0"):
        return f"02:00:00:00:{self._radio_number(interface):02x}:00"

    def _radio_number(self, interface):
        return self.number * RADIOS_PER_ROUTER + INTERFACES.index(interface)

    def address(self, interface="mesh0"):
        return f"10.1.{INTERFACES.index(interface)}.{self.number + 1}"

    def start(self, label, *command):
        self.ask("start", label, command, f"{self.home}/{label}.log")

    def supervise(self, label):
        self.ask("supervise", label, f"{self.home}/{label}.log")

    def power_off(self):
        """Every process and interface is gone at once. Files stay."""
        self.ask("stop_everything")
        self.shell(
            "while IFS=': ' read -r name _; do case $name in\n"
            "mesh* | ap*) iw dev $name del ;; bat0 | br0 | cable0) ip link del $name ;;\n"
            "esac; done <<END\n$(cat /proc/net/dev)\nEND"
        )

    def add_interface(self, interface="mesh0"):
        self.shell(
            f"mkdir -p {self.home}; iw {self.phy(interface)} interface add {interface} type mp\n"
            f"ip address add {self.address(interface)}/24 dev {interface}; ip link set {interface} up"
        )

    def join(self, channel, interface="mesh0", mesh_id=MESH_ID, options="HT20"):
        self.shell(f"iw dev {interface} mesh join {mesh_id} freq {frequency_mhz(channel)} {options}")

    def start_mesh(self, channel, interface="mesh0", **options):
        self.add_interface(interface)
        self.join(channel, interface, **options)

    def start_supplicant(self, channel, *, password="only-for-this-test", settings=""):
        security = f'key_mgmt=SAE\nieee80211w=2\nsae_password="{password}"' if password else "key_mgmt=NONE"
        mhz = frequency_mhz(channel)
        network = f'ssid="{MESH_ID}"\nmode=5\nfrequency={mhz}\nscan_freq={mhz}\n{security}'
        # Simulated radios beacon at the same instant, and two SAE handshakes that start together collide.
        network += f"\nbeacon_int={500 + 130 * self.number}"
        # An emulated CPU needs longer for SAE than the 40 ms after which a peer would start again.
        network += "\ndot11MeshRetryTimeout=1000\ndot11MeshConfirmTimeout=2000\ndot11MeshMaxRetries=5"
        path = f"{self.home}/supplicant.conf"
        self.ask("write", path, f"ctrl_interface={self.control_dir}\n{settings}\nnetwork={{\n{network}\n}}\n")
        self.run_supplicant()

    def run_supplicant(self):
        self.start("supplicant", "wpa_supplicant", "-t", "-i", "mesh0", "-c", f"{self.home}/supplicant.conf")
        wait_for(lambda: self.setting() != PARKED, "wpa_supplicant to join", 30)

    def start_broker(self):
        path = f"{self.home}/mosquitto.conf"
        self.ask("write", path, "listener 1883\nallow_anonymous true\nuser root\n")
        self.start("broker", "mosquitto", "-c", path)

    def radio_config(self, interface="mesh0", **options):
        return RadioConfig(interface, **{"control_dir": self.control_dir} | options)

    def open(self, interface="mesh0", **options):
        """The back end, as a newly started agent has it."""
        self.ask("open", self.radio_config(interface, **options), self.state_dir)
        return RemoteRadio(self, interface)

    def setting(self, interface="mesh0"):
        """As `iw` shows it."""
        found = re.search(r"channel \d+ \((\d+) MHz\), width: (\d+)", self.shell(f"iw dev {interface} info"))
        return Setting(channel_at(int(found[1])), int(found[2])) if found else PARKED

    def peers(self, interface="mesh0"):
        entries = self.shell(f"iw dev {interface} station dump").split("Station ")
        return {entry[:17] for entry in entries if "ESTAB" in entry}

    def pings(self, address, options=""):
        return self.ask("shell", f"ping -c 1 -W 1 {options} {address}")[0] == 0

    def wait_for_traffic(self, other, timeout_s=30):
        wait_for(lambda: self.pings(other.address()), f"traffic from {self.name} to {other.name}", timeout_s)


class RemoteRadio:
    """Forwards method calls to a radio back end that runs in the guest."""

    def __init__(self, router, interface):
        self._router = router
        self._interface = interface

    def keep_tidy(self):
        self._router.ask("keep_tidy", self._interface)

    def probe(self, mac):
        return self.echo({mac: 6})[mac].answered > 0

    def __getattr__(self, method):
        return partial(self._router.ask, "call", self._interface, method)
