"""One controller, a thousand routers and a real Mosquitto on loopback: CPU and memory, through a rollout.

The controller is the real command with its default timings, in auto mode. Once a minute it is asked what a
console and Prometheus would ask. In the last minute but one, a rogue router floods the broker.
Run from the repository's root as `python -m benchmarks.controller_load`.
"""

import argparse
import json
import re
import resource
import subprocess
import sys
import tempfile
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

from benchmarks.bridged_fleet import BridgedFleet
from meshtune.model.scenarios import neighbourhood, scenario_mesh, threshold_for_range_dbm
from meshtune.readers.load import load_site
from meshtune.simulation.truth import on_one_channel, with_gateways
from meshtune_agent.common.protocol import node_topic
from tests.broker.mosquitto import Mosquitto
from tests.support import free_port

FLOOD = """
import sys, time, paho.mqtt.client as mqtt
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.connect("127.0.0.1", int(sys.argv[1]))
sent, until = 0, time.monotonic() + float(sys.argv[3])
while time.monotonic() < until:
    for payload in (b"{", b"[" * 2000, *[b'{"status": 1}'] * 997, b" " * 300_000):
        client.publish(sys.argv[2], payload)
        sent += 1
    client.loop(0)
print(sent)
"""


def sparse(seed, routers):
    """The paper's mesh on one channel, and the config that finds its links."""
    mesh = on_one_channel(with_gateways(scenario_mesh(seed, nodes=routers)))
    return mesh, f"allow_radar = true\nlinks.threshold_dbm = {threshold_for_range_dbm()}"


def dense(seed, routers):
    mesh = load_site(neighbourhood(seed, routers), hardware="dual-band").mesh
    return mesh.running(mesh.today), ""


def fetch(port, path):
    with urllib.request.urlopen(f"http://127.0.0.1:{port}{path}", timeout=120) as response:
        return response.read().decode()


def look(port):
    """What the controller is doing, and how many messages it has accepted."""
    accepted = re.search(r'outcome="accepted"} (\S+)', fetch(port, "/metrics"))[1]
    for path in ("mesh", "series", "rollouts"):
        fetch(port, f"/api/v1/{path}")
    return json.loads(fetch(port, "/api/v1/status"))["summary"], float(accepted)


def peak_mb(process):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) * 1024 / 1e6


def measure(controller, fleet, broker, port, minutes):
    def cpu_s():
        return sum(controller.cpu_times()[:2])

    print("| Minute | CPU, share of a core | Resident MB | Peak MB | |\n|---|---|---|---|---|")
    shares = []
    with ThreadPoolExecutor(1) as asker:  # the routers must not stall while the controller answers
        for minute in range(1, minutes + 1):
            arguments = [str(broker.port), node_topic("default", "rogue", "report"), "55"]
            flood = minute == minutes - 1 and subprocess.Popen(
                [sys.executable, "-c", FLOOD, *arguments], stdout=subprocess.PIPE
            )
            used_s, began_s = cpu_s(), time.monotonic()
            fleet.run_for(30)
            answer = asker.submit(look, port)
            fleet.run_for(30)
            shares.append((cpu_s() - used_s) / (time.monotonic() - began_s))
            note = (
                f"a rogue sent {int(flood.communicate()[0]):,} bad messages" if flood else answer.result()[0]
            )
            memory = f"{controller.memory_info().rss / 1e6:.0f} | {peak_mb(controller):.0f}"
            print(f"| {minute} | {shares[-1]:.2f} | {memory} | {note} |", flush=True)
    time.sleep(2)
    print(f"CPU: {sum(shares) / minutes:.2f} of a core on average, {max(shares):.2f} in the busiest minute")
    print(f"Accepted {look(port)[1]:,.0f} of {fleet.sent:,} messages")
    readings, size = fleet.readings // fleet.reports, fleet.report_bytes // fleet.reports
    print(f"The mean report has {readings} readings in {size:,} bytes")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", type=int, default=1000)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--dense", action="store_true", help="dual-band routers with four times the links")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--settle-s", type=float, default=300)
    options = parser.parse_args()
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 4 * options.agents + 256), most))
    mesh, keys = (dense if options.dense else sparse)(options.seed, options.agents)
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        broker, config = Mosquitto(folder), folder / "controller.toml"
        config.write_text(
            f'state_dir = "{folder}"\nmode = "auto"\nmove_access_points = true\nbroker.url = "{broker.url}"\n'
            f'http.listen = "127.0.0.1:{port}"\nplanning.routing = "airtime"\n'
            f"timing.settle_s = {options.settle_s}\n{keys}\n"
        )
        broker.start()
        command = [Path(sys.executable).with_name("meshtune"), "controller", "--config", config]
        controller = psutil.Popen(command, stderr=(folder / "log").open("w"))
        try:
            fleet = BridgedFleet(
                mesh, broker.port, seed=options.seed, noise_db=3, heard=17 if options.dense else 34
            )
            measure(controller, fleet, broker, port, options.minutes)
        finally:
            controller.terminate()
            controller.wait()
            broker.stop()
            lines = (folder / "log").read_text().splitlines()
            print(*[line[:300] for line in lines if re.search(" (Plan|Rollout|Step) |ERROR", line)], sep="\n")


if __name__ == "__main__":
    main()
