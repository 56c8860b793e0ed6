import struct

import pytest

from meshtune_agent.common.protocol import PeerStats
from meshtune_agent.radios.nl80211.netlink import pack_attributes, u32
from meshtune_agent.radios.nl80211.stations import PeeringHistory, Station, parse_station
from tests.unit.agent.radios.nl80211.kernel_messages import MAC, STATION, dbm, message

PEER = "02:00:00:00:01:00"


def parsed(info):
    return parse_station(message({MAC: bytes.fromhex("020000000100"), STATION: info}))


def entry(link_ids=(1, 2), age_s=10, established=True):
    return Station(PEER, established, True, -60.0, 0, link_ids, age_s)


def test_a_station_is_read_with_its_average_signal_and_wide_counters():
    info = {
        1: 40,
        2: 5,
        4: 1,
        5: 2,
        6: b"\4",
        7: dbm(-70),
        13: dbm(-60),
        16: 10,
        23: struct.pack("Q", 2**33),
        3: 7,
    }
    assert parsed(info) == Station(PEER, True, True, -60.0, 2**33 + 7, (1, 2), 10)


@pytest.mark.parametrize("level", [0, 75, -128])
def test_an_impossible_signal_is_dropped(level):
    assert parsed({7: dbm(level), 13: dbm(level)}).rss_dbm is None
    assert parsed({7: dbm(-70), 13: dbm(level)}).rss_dbm == -70


def test_a_silent_station_is_not_live_although_established():
    station = parsed({1: 60_000, 6: b"\4", 7: dbm(-50)})
    assert station.established
    assert not station.live


@pytest.mark.parametrize(
    ("before", "after", "restarted"),
    [
        (entry(), entry(age_s=13), False),
        (entry(), entry((3, 4), age_s=13), True),
        (entry(), entry(age_s=13, established=False), True),
        (entry(), entry((3, 4), age_s=1), False),
        (entry(established=False), entry((3, 4), age_s=13), False),
        (entry((0, 0)), entry((0, 0), age_s=13, established=False), False),
    ],
    ids=["steady", "peered-again", "closing", "fresh-entry", "first-peering", "supplicant"],
)
def test_only_an_entry_that_outlives_its_peering_counts_as_restarted(before, after, restarted):
    history = PeeringHistory()
    assert history.restarted([before]) == []
    assert history.restarted([after]) == [after] * restarted
    assert history.restarted([after]) == []


@pytest.mark.parametrize(("mac", "count"), [(None, 0), (PEER, 0), ("02:00:00:00:09:00", 1)])
def test_an_entry_that_we_dropped_is_forgotten(mac, count):
    history = PeeringHistory()
    history.restarted([entry(age_s=0)])
    history.forget(mac)
    assert len(history.restarted([entry((3, 4), age_s=2)])) == count


def test_bit_rates_and_retries_are_read_where_the_driver_gives_them():
    wide, narrow = pack_attributes({5: u32(72_000)}), pack_attributes({1: struct.pack("H", 8667)})
    assert parsed({8: wide, 14: narrow, 9: 5, 10: 7, 11: 2}).stats == PeerStats(7, 5, 2, 7200.0, 866.7)
    assert parsed({8: b"", 10: 7}).stats == PeerStats(7)
