"""Simulated routers in real time, each with its own connection to a real broker.

They run the agents' real state machine, and send real reports of the simulated air. To fit a thousand into
one process, every message reaches the broker whether or not its router has a path.
"""

import selectors
import time

import paho.mqtt.client as mqtt

from meshtune.daemon.config import ControllerConfig
from meshtune.simulation.virtual.world import World
from meshtune_agent.common.codec import encode
from meshtune_agent.common.protocol import Report, node_topic
from meshtune_agent.messages import decode_command

_TURN_S = 0.02


def keep_loudest(world, count):
    """Two routers hear each other only if each is among the other's loudest, as behind walls and hills."""
    places = world.air.places
    loudest = {
        name: set(sorted(place.hears_dbm["5"], key=place.hears_dbm["5"].get)[-count:])
        for name, place in places.items()
    }
    for name, place in places.items():
        kept = {other for other in loudest[name] if name in loudest[other]}
        for band, levels_dbm in place.hears_dbm.items():
            place.hears_dbm[band] = {other: dbm for other, dbm in levels_dbm.items() if other in kept}
            place.reaches[band] = tuple(other for other in place.reaches[band] if other in kept)


class BridgedFleet(World):
    def __init__(self, mesh, port, *, seed, noise_db, heard):
        super().__init__(mesh, ControllerConfig(move_access_points=True), seed=seed, noise_db=noise_db)
        keep_loudest(self, heard)
        self.sent = self.reports = self.readings = self.report_bytes = 0
        self._selector = selectors.DefaultSelector()
        self._clients = {name: self._connect(name, port) for name in self.routers}
        self._began_s = time.monotonic()

    def run_for(self, seconds):
        until_s = time.monotonic() + seconds
        while time.monotonic() < until_s:
            for ready, _ in self._selector.select(_TURN_S):
                ready.data.loop_read()
                ready.data.loop_write()  # paho only queues what a callback publishes
            self.run_until(time.monotonic() - self._began_s)

    def start_controller(self):
        """The controller is another process."""

    def delivery_to_broker(self, node):
        return 1.0

    def send_up(self, node, message):
        is_report, payload = isinstance(message, Report), encode(message)
        self._clients[node].publish(node_topic("default", node, "report" if is_report else "status"), payload)
        self.sent += 1
        if is_report:
            self.reports += 1
            self.readings += len(message.heard)
            self.report_bytes += len(payload)

    def _connect(self, name, port):
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, name)
        client.on_message = lambda _client, _data, sent: self.routers[name].receive(
            decode_command(sent.payload)
        )
        client.connect("127.0.0.1", port, keepalive=0)
        client.subscribe(node_topic("default", name, "command"))
        self._selector.register(client.socket(), selectors.EVENT_READ, client)
        return client
