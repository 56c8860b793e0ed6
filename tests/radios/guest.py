"""Runs in the guest and does as the tests on the host ask. Each router is a network namespace."""

import asyncio
import contextlib
import ctypes
import inspect
import io
import multiprocessing
import os
import signal
import subprocess
import threading
import traceback
from multiprocessing.connection import Connection
from pathlib import Path

from meshtune_agent.agent import STALE_PEER_CHECK_S
from meshtune_agent.check import check
from meshtune_agent.diagnosis.driver_report import driver_report
from meshtune_agent.radios.discovery import open_radio
from meshtune_agent.radios.interface import RadioError
from meshtune_agent.routing.detection import RoutingDetector
from tests.radios.medium import Medium

RESTART_AFTER_S = 1.0


class Router:
    """Runs calls on a thread inside one router's namespace, so its sockets and children are there too."""

    def __init__(self, name):
        self._radios = {}
        self._tidying = {}
        self._turn = asyncio.Lock()
        self._processes = {}
        self._supervising = {}
        self.loop = asyncio.new_event_loop()
        threading.Thread(target=self._serve, args=(name,), daemon=True).start()

    def _serve(self, name):
        if name:
            with open(f"/run/netns/{name}") as namespace:
                assert ctypes.CDLL(None).setns(namespace.fileno(), 0) == 0
        self.loop.run_forever()

    async def shell(self, script):
        done = await asyncio.to_thread(
            subprocess.run,
            ["sh", "-ec", script],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=90,
        )
        return done.returncode, done.stdout + done.stderr

    async def write(self, path, text):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(text)

    async def start(self, label, command, log_path):
        with open(log_path, "a") as log:
            self._processes[label] = subprocess.Popen(command, stdout=log, stderr=log)

    async def supervise(self, label, log_path):
        """Start the process again whenever it has ended, as a service manager does."""

        async def restart():
            while True:
                await asyncio.sleep(RESTART_AFTER_S)
                if (process := self._processes[label]).poll() is not None:
                    await self.start(label, process.args, log_path)

        self._supervising[label] = asyncio.create_task(restart())

    async def crash(self, label):
        self._processes[label].kill()

    async def stop(self, label, how=signal.SIGKILL):
        if supervising := self._supervising.pop(label, None):
            supervising.cancel()
        process = self._processes.pop(label)
        process.send_signal(how)
        process.wait(30)

    async def open(self, config, state_dir):
        await self.close(config.interface)
        self._radios[config.interface] = await open_radio(config, Path(state_dir))

    async def call(self, interface, method, *arguments):
        async with self._turn:
            result = getattr(self._radios[interface], method)(*arguments)
            return await result if inspect.isawaitable(result) else result

    async def keep_tidy(self, interface):
        """Clear stale peers as often as the agent does."""

        async def tidy():
            while True:
                with contextlib.suppress(RadioError):
                    await self.call(interface, "clear_stale_peers")
                await asyncio.sleep(STALE_PEER_CHECK_S)

        self._tidying[interface] = asyncio.create_task(tidy())

    async def close(self, interface):
        if tidying := self._tidying.pop(interface, None):
            tidying.cancel()
        if radio := self._radios.pop(interface, None):
            await radio.close()

    async def check(self, config):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            return await check(config), output.getvalue()

    async def driver_report(self, config):
        return await driver_report(config)

    async def routing(self, *interfaces):
        return RoutingDetector(interfaces).read()

    async def stop_everything(self):
        for interface in list(self._radios):
            await self.close(interface)
        for label in list(self._processes):
            await self.stop(label)


def main():
    medium, orders = multiprocessing.Pipe()
    if os.fork() == 0:
        os.nice(-10)  # the air does not wait for a busy router
        Medium().run(orders)
    orders.close()
    (port,) = Path("/dev").glob("vport*")
    host = Connection(os.open(port, os.O_RDWR))
    host.send("ready")
    routers = {}
    while True:
        name, method, arguments = host.recv()
        try:
            if method == "set_air":
                medium.send(*arguments)
                result = medium.recv()
            else:
                router = routers[name] = routers.get(name) or Router(name)
                work = getattr(router, method)(*arguments)
                result = asyncio.run_coroutine_threadsafe(work, router.loop).result()
        except RadioError as error:
            result = RadioError(str(error))
        except Exception:
            result = RuntimeError(traceback.format_exc())
        host.send(result)


if __name__ == "__main__":
    main()
