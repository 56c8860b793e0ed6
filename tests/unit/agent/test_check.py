from dataclasses import replace

import pytest

from meshtune_agent.check import radio_findings, routing_findings
from meshtune_agent.common.agent_config import RadioConfig
from meshtune_agent.common.protocol import Heard, RadioInfo, Setting, UsableChannel, WiredPort
from meshtune_agent.routing.view import RoutingView

HEALTHY = RadioInfo("mesh0", "02:00:00:00:00:00", Setting(36), (UsableChannel(36, 80),), country="DE")
PEER = Heard("02:00:00:00:01:00", 36, -60, peered=True)


@pytest.mark.parametrize(
    ("config", "changes", "stations", "levels"),
    [
        ({}, {}, [PEER], []),
        ({}, {}, [replace(PEER, peered=False)], ["note"]),
        ({}, {"country": None, "channels": ()}, [PEER], ["note", "FAIL"]),
        ({}, {"channels": (UsableChannel(36, indoor_only=True),)}, [PEER], []),
        ({}, {"channels": (UsableChannel(36, indoor_only=True),), "outdoor": True}, [PEER], ["note"]),
        ({}, {"pinned": "shared with access point ap0"}, [PEER], ["note"]),
        ({"pinned": True}, {"pinned": "pinned in the agent's config"}, [PEER], ["note"]),
        ({}, {"pinned": "its mesh ID is unknown"}, [PEER], ["FAIL"]),
        ({}, {"pinned": "a change could not be undone", "access_points": ("ap0",)}, [PEER], ["note"]),
    ],
    ids=[
        "healthy",
        "no-peers",
        "no-country",
        "indoors",
        "outdoors-on-an-indoor-channel",
        "access-point",
        "pinned-on-purpose",
        "cannot-be-retuned",
        "meant-to-stay",
    ],
)
def test_only_what_the_operator_cannot_have_meant_fails(config, changes, stations, levels):
    findings = radio_findings(RadioConfig("mesh0", **config), replace(HEALTHY, **changes), stations)
    assert [finding.level for finding in findings if finding.level] == ["ok", *levels]


def test_it_says_why_a_radio_does_not_scan():
    findings = radio_findings(RadioConfig("mesh0"), replace(HEALTHY, scan_barred="a scan harmed it"), [PEER])
    assert "makes no routine scans: a scan harmed it" in [finding.text for finding in findings]


@pytest.mark.parametrize(("owner", "is_told"), [("wpa_supplicant", True), ("openwrt", False)])
def test_it_asks_for_a_restart_of_the_supplicant_where_the_system_makes_none(owner, is_told):
    info = replace(HEALTHY, owner=owner, channels=(UsableChannel(100, radar=True, check_s=60),))
    texts = [finding.text for finding in radio_findings(RadioConfig("mesh0"), info, [PEER])]
    assert any("restarted if it crashes" in text for text in texts) == is_told


def test_it_shows_what_the_planner_is_told_of_a_radio():
    info = replace(HEALTHY, streams=2, standards={"5": "ac"}, directional=True, access_points=("ap0", "ap1"))
    assert [finding.text for finding in radio_findings(RadioConfig("mesh0"), info, [PEER])][1:5] == [
        "2 spatial streams, directional antenna",
        "5 GHz, 802.11ac, up to 80 MHz wide: 36",
        "country DE, channels for indoor use only: none",
        "access points on this radio, which restart when it is retuned: ap0 ap1",
    ]


@pytest.mark.parametrize(
    ("protocols", "level", "words"),
    [
        (("BATMAN V",), "ok", "BATMAN V weighs airtime"),
        (("BATMAN IV", "Babel"), "note", "BATMAN IV and Babel counts hops"),
        (("BATMAN V", "Babel"), "note", "cannot tell"),
        ((), "note", "no routing protocol"),
    ],
)
def test_routing_is_shown_and_never_fails_the_check(protocols, level, words):
    routing, cable = routing_findings(RoutingView(protocols, (WiredPort(HEALTHY.mac, (PEER.mac,)),)))
    assert (routing.level, words in routing.text) == (level, True)
    assert cable.text == f"cable or tunnel {HEALTHY.mac}, neighbours: {PEER.mac}"
