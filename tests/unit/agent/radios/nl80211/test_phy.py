import pytest

from meshtune_agent.common.protocol import UsableChannel
from meshtune_agent.radios.linux.supplicant import supplicant_channels
from meshtune_agent.radios.nl80211.capabilities import Capability
from meshtune_agent.radios.nl80211.phy import parse_phy
from tests.unit.agent.radios.nl80211.kernel_messages import BANDS, message

DISABLED, NO_IR, RADAR, NO_40_ABOVE, NO_80 = 2, 3, 5, 10, 11
HT20, HT40, VHT = {4: b"\0\0"}, {4: 2}, {4: 2, 8: 0}
LOWER_BLOCK = {5180: [], 5200: [], 5220: [], 5240: []}


def phy(flags_by_mhz, capabilities=VHT, band=1, country="DE"):
    """One message for each channel, as in a split dump."""
    channels = [{1: {0: {1: mhz} | dict.fromkeys(flags, b"")}} for mhz, flags in flags_by_mhz.items()]
    return parse_phy([message({BANDS: {band: part}}) for part in (capabilities, *channels)], country)


def widths(radio):
    return {usable.channel: usable.max_width_mhz for usable in radio.usable_channels(radar=False)}


@pytest.mark.parametrize(("capabilities", "width_mhz"), [({}, 20), (HT20, 20), (HT40, 40), (VHT, 80)])
def test_the_hardware_limits_the_width(capabilities, width_mhz):
    assert widths(phy(LOWER_BLOCK, capabilities)) == dict.fromkeys((36, 40, 44, 48), width_mhz)


@pytest.mark.parametrize(
    ("flag", "expected"),
    [
        (DISABLED, {36: 40, 40: 40, 48: 20}),
        (NO_IR, {36: 40, 40: 40, 48: 20}),
        (NO_80, {36: 40, 40: 40, 44: 40, 48: 40}),
        (NO_40_ABOVE, {36: 40, 40: 40, 44: 20, 48: 20}),
    ],
)
def test_a_flag_on_one_channel_narrows_those_bonded_with_it(flag, expected):
    assert widths(phy(LOWER_BLOCK | {5220: [flag]})) == expected


def test_radar_channels_are_flagged_and_offered_only_on_request():
    radio = phy({5260: [RADAR]})
    assert radio.usable_channels(radar=False) == ()
    assert radio.usable_channels(radar=True) == (UsableChannel(52, 20, radar=True, check_s=60),)


def radar_phy(entries, *, region=2, widths=0b1110, detecting_type=7):
    """`entries` has each frequency's state and check time."""
    combination = {1: {1: {1: 1, 2: {detecting_type: b""}}}, 5: widths}
    channels = [{1: {0: {1: mhz, RADAR: b"", 7: state, 13: ms}}} for mhz, (state, ms) in entries.items()]
    parts = [message({BANDS: {1: part}}) for part in (VHT, *channels)]
    return parse_phy([*parts, message({120: {1: combination}})], "DE", region)


def test_the_kernel_gives_each_check_its_length_and_tells_where_radar_was_heard():
    radar = radar_phy({5500: (0, 65_000), 5520: (1, 60_000), 5540: (2, 60_000)}).radar
    assert (radar.check_s, radar.barred) == ({100: 65, 104: 60, 108: 60}, (104,))


def test_radar_detection_counts_only_for_a_mesh_and_at_the_widths_that_the_driver_names():
    block = dict.fromkeys((5500, 5520, 5540, 5560), (0, 60_000))
    assert radar_phy(block, detecting_type=3).radar.widths_mhz == ()
    narrow = radar_phy(block, widths=0b0110)
    assert {each.max_width_mhz for each in narrow.usable_channels(radar=True)} == {40}


@pytest.mark.parametrize(
    ("region", "check_ms", "is_offered"), [(2, 60_000, False), (2, 600_000, True), (1, 60_000, True)]
)
def test_a_weather_channel_in_europe_needs_a_kernel_that_checks_for_ten_minutes(region, check_ms, is_offered):
    assert bool(radar_phy({5600: (0, check_ms)}, region=region).usable_channels(radar=True)) == is_offered


def test_each_channel_has_its_indoor_flag_and_power_limit():
    entries = [{1: 5180, 6: 2300, 14: b""}, {1: 5745, 6: 1397}, {1: 5765, 6: 0}]
    radio = parse_phy([message({BANDS: {1: {1: dict(enumerate(entries))}}})], "DE")
    assert [
        (each.channel, each.indoor_only, each.max_power_dbm) for each in radio.usable_channels(radar=False)
    ] == [(36, True, 23), (149, False, 13.97), (153, False, None)]


@pytest.mark.parametrize(("he_widths", "at_5955_mhz"), [(b"\x04", 80), (b"\x0c", 40)], ids=["80", "160"])
def test_wpa_supplicant_is_offered_no_setting_that_it_would_widen(he_widths, at_5955_mhz):
    capabilities = {9: {1: {1: {7: b""}, 3: he_widths + bytes(10)}}}
    radio = phy({5955: [], 5975: [], 5995: [], 6015: []}, capabilities, band=3)
    offered = supplicant_channels(radio.usable_channels(radar=False), radio)
    assert [each.max_width_mhz for each in offered] == [at_5955_mhz, 80, 80, 80]


def test_channel_165_stays_narrow_and_the_refusal_says_why():
    radio = phy({5825: [], 5845: [DISABLED]})
    assert widths(radio) == {165: 20}
    refusal = radio.refusal(165, 40, radar=False)
    assert refusal == "channel 165 at 40 MHz takes in 169, and channel 169 is disabled in DE"


def test_six_gigahertz_takes_its_width_from_the_mesh_points_he_capabilities():
    block = {5955: [], 5975: [], 5995: [], 6015: []}
    for interface_type, width_mhz in (7, 80), (2, 20):
        capabilities = {9: {1: {1: {interface_type: b""}, 3: b"\x04" + bytes(10)}}}
        assert widths(phy(block, capabilities, band=3))[5975] == width_mhz


HT_2, HT_3 = {3: b"\xff\xff" + bytes(14)}, {3: b"\xff\xff\xff\0\x01" + bytes(11)}  # MCS 32 is no stream
VHT_2, VHT_3 = {7: b"\xfa\xff\0\0" * 2}, {7: b"\xea\xff\0\0" * 2}


def he_2(interface_type):
    return {9: {1: {1: {interface_type: b""}, 4: b"\xfa\xff" * 6}}}


@pytest.mark.parametrize(
    ("band", "sets", "expected"),
    [
        (1, {}, {}),
        (1, HT_3, {"5": Capability("n", 3)}),
        (1, HT_3 | VHT_3, {"5": Capability("ac", 3)}),
        (1, HT_3 | VHT_2, {"5": Capability("ac", 2)}),
        (0, HT_2 | VHT_2, {"2.4": Capability("n", 2)}),
        (0, HT_2 | he_2(7), {"2.4": Capability("ax", 2)}),
        (1, HT_2 | VHT_2 | he_2(3), {"5": Capability("ac", 2)}),
        (3, he_2(7), {"6": Capability("ax", 2)}),
        (1, {3: bytes(16)}, {"5": Capability("n", None)}),
    ],
    ids=["no-ht", "ht", "vht", "fewest", "vendor-vht", "he", "he-not-in-a-mesh", "6-ghz", "empty-set"],
)
def test_the_mcs_sets_give_the_standard_and_the_streams(band, sets, expected):
    assert phy(LOWER_BLOCK, sets, band).capabilities == expected


@pytest.mark.parametrize(("send", "receive", "streams"), [(0, 0, 3), (15, 15, 3), (5, 7, 2), (7, 4, 1)])
def test_antennas_that_are_switched_off_cost_streams(send, receive, streams):
    messages = [message({105: send, 106: receive}), message({BANDS: {1: HT_3}})]
    assert parse_phy(messages, "DE").streams(36) == streams


def test_streams_are_those_of_the_band_in_use_or_else_the_fewest():
    radio = parse_phy([message({BANDS: {0: HT_2}}), message({BANDS: {1: HT_3}})], "DE")
    assert [radio.streams(channel) for channel in (1, 36, 5975, None)] == [2, 3, None, 2]


def test_frequencies_that_are_no_known_channel_are_left_out():
    assert widths(phy({2412: [], 2484: []}, HT40, band=0)) == {1: 20}
