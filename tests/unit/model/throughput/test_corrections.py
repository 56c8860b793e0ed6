import numpy as np
import pytest

from meshtune.errors import InputError
from meshtune.model.evaluation import MeshPlan
from meshtune.model.throughput.corrections import correction, corrections_of, expected_mbps
from meshtune.writers.site_export import site_document
from meshtune_agent.common.protocol import PARKED, Setting
from tests.meshes import mesh_from, planned, radio, row_site

LOW, HIGH = Setting(36, 80), Setting(149, 80)
SETTINGS = (PARKED, LOW, Setting(44), HIGH, Setting(1))
FULL_MBPS = 780  # two streams of 802.11ac at 80 MHz, with the long guard interval


def rate(tx, rx, share, channel=36, **more):
    return {"tx": tx, "rx": rx, "channel": channel, "width_mhz": 80, "mbps": share * FULL_MBPS, **more}


def row(*rates, names="abc", **more):
    return row_site([radio(36)], names, bit_rates=list(rates), **more)


def factors(document, sender=0, receiver=1):
    found = corrections_of(mesh_from(document), SETTINGS)
    return pytest.approx(
        [correction(found, sender, receiver, at) for at in range(1, len(SETTINGS))], abs=0.01
    )


def today(document):
    mesh = mesh_from(document)
    return MeshPlan(mesh, mesh.today, "throughput")


def test_the_expected_rate_is_the_standards_for_a_strong_link():
    assert expected_mbps(mesh_from(row()), [(0, 1, LOW)]) == [pytest.approx(FULL_MBPS, rel=0.01)]


def test_a_links_factor_holds_in_its_band_and_its_direction():
    assert factors(row(rate("a", "b", 0.5))) == [0.5, 0.5, 0.5, 1]
    assert factors(row(rate("a", "b", 0.5)), 1, 0) == [1, 1, 1, 1]


def test_a_channel_keeps_its_own_factor_after_the_link_has_left_it():
    assert factors(row(rate("a", "b", 0.2, 149), rate("a", "b", 0.6))) == [0.6, 0.6, 0.2, 1]


def test_a_difference_of_one_step_in_rate_changes_nothing():
    assert factors(row(rate("a", "b", 0.87))) == [1] * 4


def test_an_old_rate_can_only_count_against_its_channel():
    assert factors(row(rate("a", "b", 1, 149, old=True), rate("a", "b", 0.5))) == [0.5, 0.5, 0.5, 1]
    assert factors(row(rate("a", "b", 0.2, 149, old=True))) == [1, 1, 0.2, 1]


def test_an_idle_link_is_taken_to_be_like_the_measured_ones():
    measured = [rate(*way, 0.6) for way in ("ab", "ba", "bc", "cb", "cd", "dc")]
    assert factors(row(*measured, names="abcde"), 3, 4) == [0.6] * 4


def test_a_slow_link_lowers_the_estimate():
    chain = {"far_dbm": -95}
    slow, usual = today(row(rate("a", "b", 0.1), **chain)), today(row(**chain))
    assert slow.router_mbps < usual.router_mbps / 3


@pytest.mark.parametrize(("routing", "next_hop"), [("airtime", 1), ("hops", 0)])
def test_only_routing_by_airtime_avoids_a_slow_link(routing, next_hop):
    even = {"routing": routing, "far_dbm": -55}
    assert today(row(**even)).throughput.hops[1].towards == 0
    assert today(row(rate("a", "c", 0.05), **even)).throughput.hops[1].towards == next_hop


def test_a_plan_leaves_a_channel_that_measures_far_worse():
    document = row(rate("a", "b", 1, 149), rate("a", "b", 0.1), names="ab")
    assert planned(document).found.plan.configuration[0][0].channel >= 149
    assert planned(row(rate("a", "b", 0.1), names="ab")).found.plan.configuration[0] == (LOW,)


def test_a_region_keeps_the_factors_between_its_own_routers():
    whole = corrections_of(mesh_from(row(rate("a", "b", 0.5), rate("c", "b", 0.3))), SETTINGS)
    part = whole.among(np.array([False, True, True]))
    assert correction(part, 1, 0, 1) == pytest.approx(0.3, abs=0.01)
    assert correction(part, 0, 1, 1) == 1


def test_bit_rates_survive_an_export():
    mesh = mesh_from(row(rate("a", "b", 0.2, 149, old=True), rate("b", "a", 0.5)))
    assert mesh_from(site_document(mesh)).bit_rates == mesh.bit_rates != ()


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (rate("a", "a", 1), "cannot send to itself"),
        (rate("a", "z", 1), "'z'"),
        (rate("a", "b", 0), "mbps"),
        (rate("a", "b", 1, 37), "37"),
    ],
)
def test_a_bad_entry_is_named(entry, cause):
    with pytest.raises(InputError, match=rf"bit_rates\[0\].*{cause}"):
        mesh_from(row(entry))
