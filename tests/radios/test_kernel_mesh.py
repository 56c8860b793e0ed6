"""The nl80211 back end on an open mesh, judged by `iw` and by ping."""

import time
from itertools import combinations

import pytest

from meshtune_agent.common.protocol import AWAITS_BEACON, PARKED, ForeignNetwork, Heard, Setting
from meshtune_agent.links.echoes import UplinkNews
from meshtune_agent.radios.interface import RadioError
from tests.radios.lab import MESH_ID
from tests.support import wait_for


@pytest.fixture
def pair(lab):
    """Two routers with traffic between them on channel 36."""
    first, second = lab.routers[:2]
    first.start_mesh(36)
    second.start_mesh(36)
    first.wait_for_traffic(second)
    return first, second


def learn_mesh(radio):
    """As the agent does once a peer answers."""
    own = [radio.describe().setting.channel]
    wait_for(lambda: (radio.scan(own), radio.describe().scan_barred)[1] != AWAITS_BEACON, "a peer's beacon")


def levels(heard):
    return {(each.mac, each.channel, each.rss_dbm) for each in heard}


def widths(info):
    return {(each.channel, each.max_width_mhz) for each in info.channels}


def test_describing_finds_the_channels_and_writes_nothing(pair):
    router, _ = pair
    info = router.open().describe()
    assert (info.mac, info.setting, info.owner) == (router.mac(), Setting(36), "kernel")
    assert (info.country, info.pinned) == ("US", None)
    assert {(1, 20), (36, 80), (161, 80)} <= widths(info)
    assert not {13, 52, 100, 5975} & {usable.channel for usable in info.channels}
    assert router.shell(f"ls {router.home}") == ""


def test_streams_and_standards_are_those_of_the_driver(lab):
    router = lab.routers[0]
    router.start_mesh(36)
    radio = router.open(directional=True)
    info = radio.describe()
    assert (info.streams, info.directional) == (2, True)
    assert info.standards == {"2.4": "ax", "5": "ax", "6": "ax"}
    router.shell("iw dev mesh0 mesh leave")
    router.join(36, options="NOHT")
    assert radio.describe().standards == {"2.4": "ax", "6": "ax"}


def test_radios_of_every_width_on_one_primary_channel_carry_traffic(lab):
    lab.set_air({(0, 1): -55, (1, 2): -55, (0, 2): -55})
    routers = lab.routers[:3]
    for router, width in zip(routers, ("HT20", "HT40+", "80MHz"), strict=True):
        router.start_mesh(36, options=f"{width} mesh_fwding=0")
    assert [router.setting() for router in routers] == [Setting(36, width) for width in (20, 40, 80)]
    for first, second in combinations(routers, 2):
        first.wait_for_traffic(second)
        assert second.mac() in first.peers()


def test_stations_give_each_direction_its_signal_and_omit_a_cut_link(lab, pair):
    first, second = pair
    radio = first.open()
    assert levels(radio.stations()) == {(second.mac(), 36, -58)}
    assert levels(second.open().stations()) == {(first.mac(), 36, -55)}
    assert radio.stations()[0].peered
    assert radio.stations()[0].traffic_bytes > 0
    lab.set_air({})
    wait_for(lambda: radio.stations() == [], "the cut link to go", 10)
    assert first.peers() == {second.mac()}  # the kernel still believes in it


def test_retuning_keeps_mesh_id_and_parameters_at_every_width(pair):
    first, second = pair
    first.shell("iw dev mesh0 set mesh_param mesh_fwding=0 mesh_ttl=7 mesh_rssi_threshold=-83")
    radios = first.open(), second.open(mesh_id="mistyped")
    for radio in radios:
        learn_mesh(radio)
    for setting in Setting(44, 40), Setting(161, 80), Setting(6, 20):
        for radio in radios:
            radio.tune(setting)
        assert first.setting() == second.setting() == radios[0].describe().setting == setting
        first.wait_for_traffic(second)
    assert "no HT" not in first.shell("iw dev mesh0 info")
    kept = first.shell("for key in fwding ttl rssi_threshold; do iw dev mesh0 get mesh_param mesh_$key; done")
    assert kept.split() == ["0", "7", "-83", "dBm"]


def test_six_gigahertz_where_the_country_allows_it(lab, pair):
    first, second = pair
    radios = first.open(mesh_id=MESH_ID), second.open(mesh_id=MESH_ID)
    with pytest.raises(RadioError, match=r"channel 5975 is listen-only \(no-IR\) in US"):
        radios[0].tune(Setting(5975, 80))
    lab.set_country("DE")
    try:
        info = radios[0].describe()
        assert (5975, 80) in widths(info)
        rules = {each.channel: (each.indoor_only, each.max_power_dbm) for each in info.channels}
        assert (rules[1], rules[36], rules[149]) == (
            (False, 20),
            (True, 23),
            (False, 13),
        )  # 25 mW, rounded down
        assert f"txpower {info.tx_power_dbm:.2f} dBm" in first.shell("iw dev mesh0 info")
        for radio in radios:
            radio.tune(Setting(5975, 80))
        assert first.setting() == Setting(5975, 80)
        first.wait_for_traffic(second)
    finally:
        lab.set_country("US")


def test_a_parked_radio_scans_and_comes_back_after_a_restart(lab):
    first, second = lab.routers[:2]
    for router in first, second:
        router.start_mesh(36, options="HT20 basic-rates 12,24 mesh_ttl=9")
    first.wait_for_traffic(second)
    first.open().tune(PARKED)
    assert first.setting() == PARKED
    restarted = first.open()
    assert restarted.describe().pinned is None
    assert restarted.stations() == []
    wait_for(lambda: restarted.scan() == [Heard(second.mac(), 36, -58)], "a scan to find the peer", 20)
    restarted.tune(Setting(36))
    first.wait_for_traffic(second)
    assert first.shell("iw dev mesh0 get mesh_param mesh_ttl").strip() == "9"


def test_a_scan_finds_our_mesh_on_every_channel_and_tells_other_networks_apart(lab):
    left, middle, right, _ = lab.routers
    middle.start_mesh(36)
    left.start_mesh(11)
    left.start_mesh(149, "mesh1")
    right.start_mesh(44, mesh_id="somebody-else", options="HT40+")
    radio = middle.open(mesh_id=MESH_ID)
    for _ in range(5):  # on a busy host, an answer can come after the scan has moved on
        heard = radio.scan()
        readings = {reading.channel: reading for reading in radio.survey()}
        if len(heard) >= 2 and readings[44].networks:
            break
    assert levels(heard) == {(left.mac(), 11, -55), (left.mac("mesh1"), 149, -55)}
    assert readings[44].networks == (ForeignNetwork((44, 48), -67),)
    assert readings[11].networks == readings[149].networks == readings[48].networks == ()
    assert {reading.noise_dbm for reading in readings.values()} == {-92}  # the driver's floor
    assert [reading.channel for reading in radio.survey()] == [36]


def test_refusals_name_the_cause_and_leave_the_mesh_running(pair):
    first, second = pair
    radio = first.open()
    for setting, cause in {
        Setting(13): "channel 13 is disabled in US",
        Setting(52): "channel 52 needs radar detection",
        Setting(165, 40): "channel 165 at 40 MHz takes in 169",
        Setting(6, 40): "channel 6 cannot be 40 MHz wide",
        Setting(37): "has no channel 37",
    }.items():
        with pytest.raises(RadioError, match=cause):
            radio.tune(setting)
    assert first.pings(second.address())
    radio.clear_stale_peers()
    first.shell("ip link set mesh0 down")
    with pytest.raises(RadioError, match="bring it up with `ip link set mesh0 up`"):
        radio.tune(Setting(40))
    for name, cause in {"mesh9": "no such interface", "lo": "not a Wi-Fi interface"}.items():
        with pytest.raises(RadioError, match=cause):
            first.open(name)


def test_without_a_country_five_gigahertz_is_refused(lab):
    router = lab.routers[0]
    router.start_mesh(1)
    radio = router.open(mesh_id=MESH_ID)
    lab.set_country("00")
    try:
        assert radio.describe().country is None
        with pytest.raises(RadioError, match="no country is set; set one with `iw reg set`"):
            radio.tune(Setting(149))
    finally:
        lab.set_country("US")


def test_a_radio_that_could_not_be_brought_back_is_pinned(lab):
    router = lab.routers[0]
    router.add_interface()
    assert "may be an encrypted one" in router.open(mesh_id=MESH_ID).describe().pinned
    router.open(mesh_id=MESH_ID, backend="nl80211").tune(Setting(36))
    assert "set mesh_id" in router.open().describe().pinned
    router.shell("iw dev mesh0 mesh leave")
    router.join(6, options="HT40+")
    assert "could not be undone" in router.open(mesh_id=MESH_ID).describe().pinned


def test_a_radio_shared_with_an_access_point_is_pinned(lab):
    router = lab.routers[0]
    router.start_mesh(36)
    router.shell(f"iw {router.phy('mesh0')} interface add ap0 type __ap")
    radio = router.open(mesh_id=MESH_ID)
    info = radio.describe()
    assert (info.access_points, info.held_by_access_point) == (("ap0",), False)
    assert info.pinned.startswith("hostapd holds its channel for access point ap0")
    with pytest.raises(RadioError, match="hostapd holds its channel"):
        radio.tune(Setting(40))
    released = router.open(mesh_id=MESH_ID, pinned=False)
    assert released.describe().access_points == ("ap0",)
    released.tune(Setting(40))
    assert router.setting() == Setting(40)


def test_a_join_that_the_kernel_refuses_ends_where_it_began(pair):
    first, second = pair
    first.shell(f"iw {first.phy('mesh0')} interface add mesh5 type mp addr 02:00:00:00:00:55")
    first.shell("ip link set mesh5 up")
    first.join(36, "mesh5", mesh_id="holds-the-channel")
    assert first.open().describe().pinned == "shared with interface mesh5"
    with pytest.raises(RadioError, match="cannot join the mesh on channel 40 at 20 MHz: the radio is busy"):
        first.open(pinned=False).tune(Setting(40))
    assert first.setting() == Setting(36)
    first.wait_for_traffic(second)


def test_the_interface_may_be_deleted_and_recreated(pair):
    first, second = pair
    radio = first.open()
    second.open().keep_tidy()
    first.shell("iw dev mesh0 del")
    with pytest.raises(RadioError, match="no such interface"):
        radio.describe()
    first.start_mesh(36)
    wait_for(lambda: radio.probe(second.mac()), "an echo")


@pytest.mark.parametrize(
    "routing",
    [
        "true",
        "batctl interface add mesh0; ip link set bat0 up",
        "ip link add br0 type bridge; ip link set mesh0 master br0; ip link set br0 up",
    ],
    ids=["bare", "batman-adv", "bridge"],
)
def test_a_probe_needs_no_address_but_both_directions(lab, pair, routing):
    first, second = pair
    for router in pair:
        router.shell(f"ip address flush dev mesh0; {routing}")
    radio, _ = first.open(), second.open()
    wait_for(lambda: radio.probe(second.mac()), "an echo", 10)
    for one_way in {(0, 1): -55, (1, 0): None}, {(0, 1): None, (1, 0): -58}:
        lab.set_air(one_way)
        assert not radio.probe(second.mac())


def test_a_probe_does_not_count_a_path_through_a_third_radio(lab, pair):
    first, third = lab.routers[0], lab.routers[2]
    third.start_mesh(36)
    third.open()
    first.wait_for_traffic(third)
    assert not first.open().probe(third.mac())


def test_echoes_are_as_large_as_the_interface_allows_and_bring_the_peers_news(pair):
    first, second = pair
    first.shell("ip link set mesh0 mtu 1400")
    radio = first.open()
    second.open().tell(UplinkNews(gateway_age_s=100))
    wait_for(lambda: radio.probe(second.mac()), "an echo", 10)
    (before,) = radio.stations()
    replies = radio.echo({second.mac(): 20})[second.mac()]
    (after,) = radio.stations()
    assert replies.answered >= 15 and after.traffic_bytes - before.traffic_bytes > 2 * 1300 * replies.answered
    assert 100 < replies.news.gateway_age_s < replies.news.broker_age_s


def test_an_echo_that_802_11s_relays_to_a_peer_does_not_count(lab, pair):
    first, second, third = lab.routers[:3]
    lab.set_air({(0, 1): -55, (1, 2): -55, (0, 2): -70})
    third.start_mesh(36)
    radio, _ = first.open(), third.open()
    wait_for(lambda: third.mac() in first.peers(), "a direct peering")
    first.shell(f"iw dev mesh0 mpath del {third.mac()} || true")
    first.shell(f"iw dev mesh0 mpath new {third.mac()} next_hop {second.mac()}")
    first.wait_for_traffic(third)
    assert not radio.probe(third.mac())


def rejoin_after_traffic(leaver, stayer):
    leaver.shell(f"ping -q -c 600 -i 0.005 -w 30 {stayer.address()} || true")
    radio = leaver.open()
    radio.tune(Setting(149))
    radio.tune(Setting(36))
    radio.keep_tidy()
    return radio


def test_a_one_sided_rejoin_carries_traffic_within_ten_seconds(pair):
    leaver, stayer = pair
    stayer.open().keep_tidy()
    radio = rejoin_after_traffic(leaver, stayer)
    began_s = time.monotonic()
    leaver.wait_for_traffic(stayer, timeout_s=10)
    print(f"traffic after {time.monotonic() - began_s:.1f} s")
    time.sleep(7)  # two more rounds of clearing, which must leave the link alone
    assert radio.probe(stayer.mac())
    assert stayer.pings(leaver.address())


def test_without_clearing_that_rejoin_looks_established_but_is_dead(pair):
    leaver, stayer = pair
    stayer.open()
    radio = rejoin_after_traffic(leaver, stayer)
    wait_for(lambda: leaver.peers() and stayer.peers(), "both ends to show ESTAB")
    assert not leaver.pings(stayer.address())
    assert not radio.probe(stayer.mac())


def test_a_peering_reports_its_bit_rate_counters_and_round_trip(pair):
    first, second = pair
    radio, _ = first.open(), second.open().describe()
    before = radio.stations()[0].stats
    assert radio.echo({second.mac(): 20})[second.mac()].answered > 10
    after = radio.stations()[0].stats
    assert after.tx_packets - before.tx_packets >= 20
    assert (after.tx_mbps > 0, after.rtt_ms > 0, after.tx_retries is not None) == (True, True, True)
