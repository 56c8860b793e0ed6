"""A whole mesh: the agent bundle on every router, batman-adv over the radios, the broker on the gateway.

The controller runs on the host, where its libraries load in seconds, and reaches the broker through QEMU's
loopback port forward. That stands for the gateway's wire; every other router has the mesh alone.
"""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.radios.lab import INTERFACES, MESH_ID
from tests.support import free_port, require_program, wait_for

BOOT_CHANNELS = {"mesh0": 36, "mesh1": 149}
PROBATION_S = 40
POWER_MBM = 2000
OUTDOORS = "r1"  # that limits nothing in the US, which is the lab's usual country

# Routers two apart hear each other, too weakly to peer.
RSS_DBM = {(0, 1): -55, (1, 0): -58, (1, 2): -67, (2, 1): -66, (2, 3): -61, (3, 2): -60}
RSS_DBM |= {(0, 2): -84, (2, 0): -85, (1, 3): -82, (3, 1): -83}
LINKS = {("r0", "r1"), ("r1", "r2"), ("r2", "r3")}

AGENT_CONFIG = """
node = "{router.name}"
gateway = {gateway}
outdoor = {outdoor}
state_dir = "{router.state_dir}"
report_interval_s = 8
lost_after_s = 15
visit_s = 40
radios = [{{interface = "mesh0", control_dir = "{router.control_dir}"}}, {{interface = "mesh1"}}]
broker.url = "mqtt://10.9.0.1"
"""

CONTROLLER_CONFIG = """
channels = {channels}
state_dir = "{directory}/state"
broker.url = "mqtt://127.0.0.1:{broker_port}"
http.listen = "127.0.0.1:{http_port}"
links.threshold_dbm = -75
{planning}
policy.min_interval_s = 0

[timing]
settle_s = 3
review_s = 1
scan_interval_s = 0
lead_s = 4
probation_s = {probation_s}
verify_s = 3
beacon_s = 0.5
"""


def routed_address(router):
    return f"10.9.0.{router.number + 1}"


def start_batman(router):
    """bat0 keeps its address across reboots. With a new one, others' ARP caches would hide the router."""
    router.shell(
        f"batctl interface add {' '.join(INTERFACES)}; batctl bridge_loop_avoidance 0\n"
        f"ip link set bat0 address 02:ba:00:00:00:{router.number:02x}\n"
        f"ip address add {routed_address(router)}/24 dev bat0; ip link set bat0 up"
    )


def start_babel(router):
    """With babeld's default timers, and one address for the whole router."""
    router.shell("\n".join(f"ip address add {routed_address(router)}/32 dev {name}" for name in INTERFACES))
    files = ["-I", "", "-S", f"{router.home}/babel-state", "-c", "/dev/null"]
    rules = ["-C", "redistribute local ip 10.9.0.0/24", "-C", "redistribute local deny"]
    router.start("babeld", require_program("babeld"), *files, *rules, *INTERFACES)


def power_on(lab, router, start_routing=None):
    """As a boot script would: the same 80 MHz channels on every router, whatever has been planned since."""
    for interface, channel in BOOT_CHANNELS.items():
        router.start_mesh(channel, interface, options="80MHz mesh_fwding=0 mesh_rssi_threshold=-78")
        # The medium gives one level on every channel, which is true only of a radio below all their limits.
        router.shell(f"iw dev {interface} set txpower fixed {POWER_MBM}")
    (start_routing or start_batman)(router)
    start_agent(lab, router)


def start_agent(lab, router):
    path = f"{router.home}/agent.toml"
    router.ask(
        "write",
        path,
        AGENT_CONFIG.format(
            router=router,
            gateway=str(router.number == 0).lower(),
            outdoor=str(router.name == OUTDOORS).lower(),
        ),
    )
    router.start("agent", sys.executable, "-IS", str(lab.bundle), "run", "--config", path)


def wait_for_mesh_ids(lab, routers=None):
    """Until a radio has learnt its mesh ID it is pinned, and a plan would go round it."""
    learnt = f"sleep 2; grep -ls {MESH_ID.encode().hex()} /run/r?/state/radio-*.json || true"
    radios = len(routers or lab.routers) * len(INTERFACES)
    wait_for(lambda: len(lab.shell(learnt).split()) == radios, "every agent to learn the mesh ID", 240)


def settings(routers):
    return {router.name: {name: router.setting(name).channel for name in INTERFACES} for router in routers}


def direct_address(sender, receiver, channel):
    """The receiver's link-local address, between the radios that share this channel: no route can help."""
    near, far = (
        next(name for name in INTERFACES if router.setting(name).channel == channel)
        for router in (sender, receiver)
    )
    return f"fe80::ff:fe00:{receiver.mac(far)[12:].replace(':', '')}%{near}"


def pings_directly(sender, receiver, channel):
    return sender.pings(direct_address(sender, receiver, channel))


@contextmanager
def overheard(lab, topic):
    """Yields an MQTT client, and a list that collects the messages on a topic."""
    messages, subscribed = [], []
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda _client, _data, message: messages.append(json.loads(message.payload))
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.connect("127.0.0.1", lab.broker_port)
    client.subscribe(topic)
    client.loop_start()
    try:
        wait_for(lambda: subscribed, "the subscription", 60)
        yield client, messages
    finally:
        client.disconnect()
        client.loop_stop()


class Controller:
    """Runs a controller on the host, and operates it through its API."""

    def __init__(self, directory, broker_port, channels, planning):
        http_port = free_port()
        config = directory / "controller.toml"
        config.write_text(
            CONTROLLER_CONFIG.format(
                channels=channels,
                planning=planning,
                directory=directory,
                broker_port=broker_port,
                http_port=http_port,
                probation_s=PROBATION_S,
            )
        )
        # It writes to the test's own output, which pytest shows if the test failed.
        self.process = subprocess.Popen(
            [Path(sys.executable).with_name("meshtune"), "controller", "--config", config]
        )
        # The first answer may wait for the model to be compiled.
        self._api = httpx.Client(
            base_url=f"http://127.0.0.1:{http_port}/api/v1", timeout=180, trust_env=False
        )

    def get(self, path):
        return self._api.get(path).raise_for_status().json()

    def wait_until(self, condition, what, timeout_s=180):
        def reached():
            assert self.process.poll() is None, "the controller has ended"
            time.sleep(0.5)
            try:
                status = self.get("/status")
            except httpx.ConnectError:
                return None
            return status if condition(status) else None

        return wait_for(reached, what, timeout_s)

    def wait_for_proposal(self, offline=()):
        self.wait_until(
            lambda status: (
                status["proposal"]
                and status["proposal"]["proposed"]["links"] == len(LINKS)
                and status["offline"] == list(offline)
                and not status["hold"]
            ),
            "a plan for the whole mesh",
        )
        return self.get("/proposal")

    def propose(self, settings):
        """`settings` has a setting of mesh0 for each router that is to move."""
        nodes = [
            {"id": node, "radios": [{"name": "mesh0", "channel": at.channel, "width_mhz": at.width_mhz}]}
            for node, at in settings.items()
        ]
        answer = self._api.post("/proposal", json={"nodes": nodes})
        assert answer.is_success, answer.text
        return answer.json()

    def approve(self, proposal):
        answer = self._api.post(f"/plans/{proposal['id']}/approve", json={})
        assert answer.is_success, answer.text

    def wait_for_confirmation(self):
        status = self.wait_until(
            lambda now: now["rollout"] and not now["rollout"]["active"], "a verdict", 300
        )
        assert (status["rollout"]["kind"], status["rollout"]["state"]) == ("plan", "confirmed"), status

    def close(self):
        self.process.kill()
        self.process.wait()
        self._api.close()
