"""Turn a file from `meshtune-agent check --report` into radios, as the agent would see them on that router.

usage: python -m tests.replay FILE

Only the sockets and OpenWrt's commands are replaced. The recorded answers go through pyroute2 and the agent's
own decoding, and the back end is chosen as on the router. Such a radio can be read, but not retuned.
"""

import asyncio
import errno
import json
import socket
import sys
import tempfile
import time
from contextlib import asynccontextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from meshtune_agent.check import radio_findings
from meshtune_agent.common.agent_config import RadioConfig
from meshtune_agent.diagnosis.driver_report import REPORT_VERSION
from meshtune_agent.radios import discovery
from meshtune_agent.radios.interface import RadioError
from meshtune_agent.radios.linux import supplicant
from meshtune_agent.radios.linux.radio import LinuxRadio
from meshtune_agent.radios.nl80211 import radio as nl80211
from meshtune_agent.radios.nl80211.echo import Echo
from meshtune_agent.radios.nl80211.netlink import KernelRefusal, Nl80211Socket
from meshtune_agent.radios.openwrt import commands, netifd, notes, uci
from meshtune_agent.radios.openwrt import radio as openwrt
from meshtune_agent.radios.openwrt.commands import CommandResult
from tests.unit.agent.radios.nl80211.kernel_messages import message


@asynccontextmanager
async def replayed(report, number=0):
    """The back end for one radio of the report. Each further reading of its counters gets the next sample."""
    if report.get("version") != REPORT_VERSION:
        raise ValueError(f"this release replays format {REPORT_VERSION}, not {report.get('version')}")
    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory() as scratch:
        router = RecordedRouter(report, report["radios"][number])
        router.stand_in(patch, Path(scratch))
        radio = await discovery.open_radio(router.config, Path(scratch))
        try:
            yield radio
        finally:
            await radio.close()


class RecordedRouter:
    """Answers as the kernel, wpa_supplicant and OpenWrt did when the report was written."""

    def __init__(self, report, radio):
        self.config = RadioConfig(**radio["config"])
        self._report, self._radio = report, radio
        self._answers = {command: list(samples) for command, samples in radio["kernel"].items()}
        self._now_s = time.monotonic()

    def stand_in(self, patch, scratch):
        patch.setattr(Nl80211Socket, "_exchange", self._exchange)
        patch.setattr(Nl80211Socket, "scan", self._scan)
        patch.setattr(socket, "if_nametoindex", self._index)
        patch.setattr(Echo, "listen", lambda *_: None)
        patch.setattr(nl80211, "driver_of", lambda _: self._radio["driver"])
        patch.setattr(nl80211, "time", SimpleNamespace(monotonic=lambda: self._now_s))
        patch.setattr(LinuxRadio, "_has_control_socket", lambda _: self._radio["wpa_supplicant"] is not None)
        patch.setattr(supplicant, "mesh_networks", self._mesh_networks)
        patch.setattr(supplicant, "configured_country", self._country)
        patch.setattr(notes, "NOTES_DIR", scratch)
        patch.setattr(openwrt, "STARTING_S", 0)
        for module in (netifd, discovery):
            patch.setattr(module, "is_openwrt", lambda: self._report["openwrt"] is not None)
        for module in (netifd, commands, uci):
            patch.setattr(module, "attempt", self._run)

    async def _exchange(self, purpose, command, _flags, attributes):
        if command == "GET_INTERFACE":
            wanted = attributes.items()
            found = self._messages(purpose, self._report["interfaces"])
            return [each for each in found if all(each.get_attr(key) == value for key, value in wanted)]
        if command not in self._answers:
            raise RadioError(f"{self.config.interface}: cannot {purpose} in a replay")
        samples = self._answers[command]
        if command == "GET_SURVEY":
            self._now_s += self._report["sample_s"]
        return self._messages(purpose, samples.pop(0) if len(samples) > 1 else samples[0])

    async def _scan(self, _index, **_attributes):
        return self._messages("scan", self._answers["GET_SCAN"][0])

    def _messages(self, purpose, answer):
        if isinstance(answer, dict):
            raise KernelRefusal(self.config.interface, purpose, answer["errno"] or errno.ETIMEDOUT)
        return [message(_attribute(tree)) for tree in answer]

    def _index(self, name):
        for each in self._messages("list the Wi-Fi interfaces", self._report["interfaces"]):
            if each.get_attr("IFNAME") == name:
                return each.get_attr("IFINDEX")
        raise OSError(errno.ENODEV)

    async def _mesh_networks(self, _control):
        if self._radio["wpa_supplicant"] is False:
            raise RadioError(f"{self.config.interface}: wpa_supplicant did not answer")
        networks = self._radio["wpa_supplicant"]
        return [supplicant.NetworkBlock(**each | {"mesh_id": each["mesh_id"].encode()}) for each in networks]

    async def _country(self, _control):
        return self._radio.get("wpa_supplicant_country")

    async def _run(self, *command):
        system = self._report["openwrt"]
        match command:
            case "ubus", "call", "network.wireless", "status":
                return CommandResult(int(system["status"] is None), json.dumps(system["status"]), "")
            case "wpa_supplicant", "-vmesh":
                return CommandResult(int(not system["has_mesh_supplicant"]), "", "")
            case "uci", "changes", package:
                paths = (path for path in system["foreign_changes"] if path.startswith(f"{package}."))
                return CommandResult(0, "\n".join(paths), "")
            case "uci", "-q", "get", path:
                _, section, option = path.split(".")
                return CommandResult(0, system["uci"].get(section, {}).get(option, ""), "")
        raise RadioError(f"cannot run {' '.join(command)} in a replay")


def _attribute(recorded):
    """As this computer's kernel would send it."""
    if isinstance(recorded, dict):
        return {int(kind): _attribute(value) for kind, value in recorded.items()}
    if isinstance(recorded, list):  # a beacon's elements, whose texts have no terminator
        bodies = (
            (kind, _attribute(leaf)[: -1 if leaf.startswith("text") else None]) for kind, leaf in recorded
        )
        return b"".join(bytes([kind, len(body)]) + body for kind, body in bodies)
    form, _, value = recorded.partition(" ")
    if form == "text":
        return value.encode() + b"\0"
    if form in ("hex", "mac", "flag"):
        return bytes.fromhex(value.replace(":", ""))
    return int(value).to_bytes(int(form.removeprefix("u")) // 8, sys.byteorder)


async def main(path):
    report = json.loads(Path(path).read_text())
    for number, recorded in enumerate(report["radios"]):
        try:
            async with replayed(report, number) as radio:
                config = RadioConfig(**recorded["config"])
                for finding in radio_findings(config, await radio.describe(), await radio.stations()):
                    print(f"{finding.level:<4}  {finding.text}")
                await radio.survey()
                print(*await radio.scan(), *await radio.survey(), sep="\n")
        except RadioError as error:
            print(f"FAIL  {error}")


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
