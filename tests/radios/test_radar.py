"""Radar channels under the real kernel and wpa_supplicant. The driver's debugfs file stands in for a radar.

All emulated radios share one kernel, so one check serves them all, and a radar strikes them all.
"""

import signal
import time
from functools import partial
from itertools import pairwise

import pytest

from meshtune_agent.common.protocol import Setting
from meshtune_agent.radios.interface import RadioError
from tests.radios.fleet import Controller, routed_address, start_agent, start_batman
from tests.support import wait_for

HEEDS_RADAR = "country=DE\np2p_disabled=1"
RADAR, FALLBACK = Setting(100, 80), Setting(149, 20)  # r1 is outdoors, so 36 is not for all of them


@pytest.fixture
def germany(lab):
    lab.set_country("DE")
    yield lab
    lab.set_country("US")


def strike(router):
    phy = router.phy("mesh0").replace("#", "")
    router.shell(f"echo 1 >/sys/kernel/debug/ieee80211/{phy}/hwsim/dfs_simulate_radar")


def are_off_the_block(routers):
    return all(router.setting().channel not in (100, 104, 108, 112) for router in routers)


def carries_traffic(a, b, setting):
    """Over the encrypted radios alone. One that is rejoining its mesh has no channel for a moment."""
    return a.setting() == b.setting() == setting and a.pings(
        f"fe80::ff:fe00:{b.mac()[12:].replace(':', '')}%mesh0"
    )


def has_noted_radar(controller):
    return any(event["kind"] == "radar" for event in controller.get("/history")["events"])


def test_a_radio_that_might_ignore_radar_is_offered_no_radar_channel_and_told_the_fix(germany):
    router = germany.routers[0]
    router.start_mesh(36, "mesh1")
    router.add_interface()

    def assert_refused(radio, fix):
        info = radio.describe()
        assert fix in info.radar_refusal
        assert not any(each.radar for each in info.channels)
        with pytest.raises(RadioError, match="needs radar detection"):
            radio.tune(RADAR)

    assert_refused(router.open("mesh1"), "let wpa_supplicant run the mesh")
    for settings, fix in ("p2p_disabled=1", "set country="), ("country=DE", "set p2p_disabled=1"):
        router.start_supplicant(36, settings=settings)
        assert_refused(router.open(), fix)
        router.ask("stop", "supplicant", signal.SIGTERM)


def test_a_channel_switch_that_a_crash_cuts_short_harms_neither_the_next_mesh_nor_its_peers(germany):
    victim, peer = germany.routers[:2]
    victim.add_interface()
    victim.start_supplicant(157, settings=HEEDS_RADAR)
    victim.supervise("supplicant")
    radio = victim.open()
    radio.tune(RADAR)
    assert radio.describe().checking  # and from now on it follows the kernel's events
    radio.tune(Setting(157))
    victim.shell("iw dev mesh0 switch freq 5180 HT20 beacons 10")
    victim.ask("crash", "supplicant")
    wait_for(lambda: victim.shell(f"cat {victim.home}/supplicant.log").count("initialized") == 2, "a restart")

    radio.tune(FALLBACK)
    peer.add_interface()
    peer.start_supplicant(FALLBACK.channel, settings=HEEDS_RADAR)
    peer.open().tune(FALLBACK)
    time.sleep(7)  # more than ten beacons
    wait_for(partial(carries_traffic, victim, peer, FALLBACK), "traffic", 30)


def test_an_sae_mesh_is_rolled_onto_channel_100_and_survives_radar(germany, tmp_path):
    routers = germany.routers[:3]
    routers[0].start_broker()
    for router in routers:
        router.add_interface()
        router.start_supplicant(157, settings=HEEDS_RADAR)
        router.supervise("supplicant")
        router.start_mesh(1, "mesh1", options="HT20 mesh_fwding=0")
        start_batman(router)
        start_agent(germany, router)
    channels = [1, 36, 100, 104, 108, 112, FALLBACK.channel]
    controller = Controller(
        tmp_path, germany.broker_port, channels, "planning.effort = 0.01\nallow_radar = true"
    )
    try:
        roll_onto_radar_channel(controller, routers)
        controller.process.send_signal(signal.SIGSTOP)  # the routers have to manage alone
        struck_s = time.monotonic()
        strike(routers[1])
        wait_for(partial(are_off_the_block, routers), "the mesh to leave the block", 10)
        left_s = time.monotonic() - struck_s
        wait_for(lambda: all(each.setting() == FALLBACK for each in routers), "the fallback", 50)
        for a, b in pairwise(routers):
            wait_for(partial(carries_traffic, a, b, FALLBACK), "traffic on the fallback", 50)
        carried_s = time.monotonic() - struck_s
        print(f"off the block after {left_s:.1f} s, and carrying traffic after {carried_s:.1f} s")
        assert (left_s < 10, carried_s < 60) == (True, True)
        for router in routers:
            stations = router.shell("iw dev mesh0 station dump")
            assert stations.count("MFP:\t\tyes") == len(router.peers()) > 0
        wait_for(lambda: routers[2].pings(routed_address(routers[0])), "a route over two hops", 30)

        controller.process.send_signal(signal.SIGCONT)
        wait_for(partial(has_noted_radar, controller), "the radar in the history", 90)
    finally:
        controller.close()


def roll_onto_radar_channel(controller, routers):
    """One router goes first, because checks of one channel that overlap in one kernel hang."""

    def is_ready(status):
        if status["hold"] or status["routers"] < len(routers):
            return False
        nodes = controller.get("/site")["nodes"]
        return len(nodes) == len(routers) and all(100 in node["radios"][0]["channels"] for node in nodes)

    controller.wait_until(is_ready, "every router to store its fallback", 240)
    controller.wait_until(lambda _: len(controller.get("/mesh")["links"]) == len(routers) - 1, "the links")
    last = routers[-1]
    first = controller.propose({r.name: RADAR if r is last else FALLBACK for r in routers})
    assert first["radar_checks_s"] == 60
    controller.approve(first)
    wait_for(lambda: last.setting() == RADAR, "the check to begin", 120)
    began_s = time.monotonic()
    controller.wait_for_confirmation()
    assert time.monotonic() - began_s > 55
    assert "DFS-CAC-COMPLETED success=1" in last.shell(f"cat {last.home}/supplicant.log")

    controller.approve(controller.propose({router.name: RADAR for router in routers}))
    controller.wait_for_confirmation()
    for a, b in pairwise(routers):
        wait_for(partial(carries_traffic, a, b, RADAR), "traffic on the radar channel", 20)
