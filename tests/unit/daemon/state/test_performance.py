from dataclasses import replace

import pytest

from meshtune.daemon.ingest.messages import MessageError, decode_report
from meshtune.daemon.state.performance import KEPT_FOR_S
from meshtune_agent.common.codec import encode
from meshtune_agent.common.protocol import PeerStats, Setting
from tests.unit.daemon.worlds import alter_reports, chain, snapshot, wait, world_of


def with_stats(change):
    """Two routers on one channel, whose reports have `change(node, stats)` for their peer."""

    def altered(node, report):
        heard = (replace(each, stats=each.stats and change(node, each.stats)) for each in report.heard)
        return replace(report, heard=tuple(heard))

    return wait(alter_reports(world_of(chain("ab")), altered), 55)


def figures(world):
    return world.controller.mesh.performance.of_link("a", "b", world.now_s).get(Setting(36))


def test_a_link_has_the_figures_of_its_air():
    found = figures(with_stats(lambda _, stats: stats))
    assert (found.forward_mbps, found.reverse_mbps, found.loss_share) == (86.7, 86.7, 0)
    assert found.traffic_mbps == pytest.approx(2, abs=0.05)
    assert found.busy_share == pytest.approx(0.08)
    assert found.retry_share == pytest.approx(0.06, abs=0.01)
    assert 0.5 < found.rtt_ms < 2


def test_the_rate_of_an_idle_link_is_not_believed():
    world = with_stats(lambda _, stats: replace(stats, tx_packets=7, rx_packets=7, tx_mbps=6.0, rx_mbps=6.0))
    assert (figures(world).forward_mbps, figures(world).retry_share) == (None, None)
    assert snapshot(world).mesh.bit_rates == ()


def test_a_driver_that_always_claims_the_lowest_rate_is_overruled_by_its_peer():
    world = with_stats(lambda _, stats: replace(stats, tx_mbps=6.0))
    assert [rate.mbps for rate in snapshot(world).mesh.bit_rates] == [86.7, 86.7]


def test_one_upgraded_agent_measures_both_directions():
    found = figures(with_stats(lambda node, stats: replace(stats, tx_mbps=40.0) if node == "b" else None))
    assert (found.forward_mbps, found.reverse_mbps) == (86.7, 40.0)


@pytest.mark.parametrize("value", [0.0, -5.0, 1e300, float("nan"), float("inf")])
def test_impossible_figures_are_dropped(value):
    found = figures(
        with_stats(lambda _, stats: replace(stats, tx_mbps=value, rx_mbps=value, rtt_ms=value or -1))
    )
    assert (found.forward_mbps, found.rtt_ms) == (None, None)


def test_a_counter_beyond_any_hardware_refuses_the_report():
    report = with_stats(lambda _, stats: stats).controller.mesh.inventory.routers["a"].report
    report = replace(report, heard=(replace(report.heard[0], stats=PeerStats(10**400)),))
    with pytest.raises(MessageError, match="packet counters"):
        decode_report(encode(report))


def test_the_figures_of_a_dead_link_are_not_shown_and_its_rates_expire():
    world = with_stats(lambda _, stats: stats)
    world.routers["b"].power_off()
    assert figures(wait(world, 60)) is None
    performance = world.controller.mesh.performance
    assert len(performance.rates(world.now_s)) == 2
    assert performance.rates(world.now_s + KEPT_FOR_S) == []


def test_rates_follow_a_rename_and_go_with_a_forgotten_router():
    world = with_stats(lambda _, stats: stats)
    world.controller.tasks.rename("b", "shed", world.now_s)
    assert {rate[:2] for rate in world.controller.mesh.performance.rates(world.now_s)} == {
        ("a", "shed"),
        ("shed", "a"),
    }
    world.controller.mesh.forget("shed")
    assert snapshot(world).mesh.bit_rates == ()
