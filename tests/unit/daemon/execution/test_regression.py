"""Rollouts that the model likes, judged by what the simulated air makes of them."""

from dataclasses import replace
from itertools import combinations

import pytest

from meshtune.daemon.execution.regression import comparable_retry_share
from meshtune.daemon.state.performance import MeshFigures
from meshtune.simulation.virtual.medium import Impairment
from tests.meshes import HIGH_BLOCK, LOW_BLOCK, mesh_from, radio, row_site
from tests.unit.daemon.worlds import (
    alter_reports,
    approved,
    default_world,
    history,
    on_air,
    outcomes,
    proposed,
    settled,
    wait,
    world_of,
)


def row(noise_db=2.0):
    site = row_site([radio(36), radio(36)], "abcde", channels=[*LOW_BLOCK, *HIGH_BLOCK])
    return default_world(mesh_from(site), noise_db=noise_db)


def spoil(world, channels, **flaws):
    for a, b in combinations(world.routers, 2):
        for channel in channels:
            world.impair(a, b, Impairment(channel, **flaws))
    return world


def first_plan(world):
    return world.database.rollouts(100)[-1]


def test_a_plan_that_helps_is_confirmed_with_figures_from_before_and_after():
    world = settled(approved(row()))
    plan = first_plan(world)
    before, after = plan.figures_before, plan.figures_after
    assert plan.state == "confirmed"
    assert before.links == after.links == 4
    assert after.router_mbps > 1.2 * before.router_mbps
    assert after.router_mbps == pytest.approx(plan.predicted_mbps, rel=0.15)
    assert after.busy_share < before.busy_share
    assert min(after.bit_rate_mbps, after.retry_share, after.rtt_ms, after.traffic_mbps) > 0
    assert f"every router gets {after.router_mbps:.1f} Mbit/s" in history(world)[-1]


@pytest.mark.parametrize("flaws", [{"distortion_db": 28}, {"delivery": 0.85, "distortion_db": 24}])
def test_a_plan_that_the_air_makes_worse_is_undone_and_not_proposed_again(flaws):
    world = proposed(spoil(row(), HIGH_BLOCK, **flaws))
    before, proposal = on_air(world), world.controller.scheduler.proposal
    assert proposal.plan.router_mbps > 1.2 * proposal.running.router_mbps
    settled(approved(world))
    assert outcomes(world) == [("plan", "worse"), ("revert", "confirmed")]
    assert on_air(world) == before
    plan = first_plan(world)
    assert "of the rate that was predicted" in plan.outcome
    assert plan.figures_after.router_mbps < plan.figures_before.router_mbps < plan.predicted_mbps

    world.controller.save(world.now_s)
    world.kill_controller()
    world.start_controller()
    wait(world, 600)
    again = world.controller.scheduler.proposal
    routes = again.plan.throughput.hops if again else ()
    assert not any(hop.setting.channel in HIGH_BLOCK and hop.routers > 1 for hop in routes)


def test_agents_that_measure_nothing_leave_that_plan_in_place():
    def of_an_old_agent(_, report):
        return replace(report, heard=tuple(replace(each, stats=None) for each in report.heard))

    world = settled(approved(alter_reports(spoil(row(), HIGH_BLOCK, distortion_db=28), of_an_old_agent)))
    assert outcomes(world) == [("plan", "confirmed")]
    assert first_plan(world).figures_after.links == 0


@pytest.mark.parametrize("knows_gateway", [True, False])
def test_a_plan_for_operative_links_is_undone_too(knows_gateway):
    world = alter_reports(
        world_of(), lambda _, report: replace(report, gateway=report.gateway and knows_gateway)
    )
    target = proposed(world).controller.scheduler.proposal.target
    new = {at.channel for radios in target.values() for at in radios.values()} - {36, None}
    settled(approved(spoil(world, new, distortion_db=35)))
    assert outcomes(world) == [("plan", "worse"), ("revert", "confirmed")]


def test_a_flaw_that_links_have_on_every_channel_is_not_blamed_on_the_plan():
    world = settled(approved(spoil(row(), [None], distortion_db=20)))
    assert outcomes(world) == [("plan", "confirmed")]


def test_a_rush_of_traffic_is_not_blamed_on_the_plan():
    world = approved(row(noise_db=4.0))
    world.air.load *= 10
    plan = first_plan(settled(world))
    assert plan.figures_after.retry_share > 1.5 * plan.figures_before.retry_share
    assert plan.state == "confirmed"


@pytest.mark.parametrize(("traffic_factor", "state"), [(1, "worse"), (3, "confirmed")])
def test_a_storm_of_retries_undoes_a_plan_unless_the_load_has_risen(traffic_factor, state):
    def with_retries(_, report):
        heard = tuple(
            replace(each, stats=replace(each.stats, tx_retries=9 * each.stats.tx_packets))
            if each.stats and each.channel in HIGH_BLOCK
            else each
            for each in report.heard
        )
        return replace(report, heard=heard)

    world = approved(alter_reports(row(), with_retries))
    world.air.load *= traffic_factor**2  # the plan leaves fewer peerings, each of which carries the load
    assert first_plan(settled(world)).state == state


def test_retries_do_not_count_where_the_load_is_unknown():
    after = MeshFigures(traffic_mbps=1.0)
    assert comparable_retry_share(MeshFigures(retry_share=0.1, traffic_mbps=1.0), after) == 0.1
    assert comparable_retry_share(MeshFigures(retry_share=0.1), after) is None
    assert comparable_retry_share(None, after) is None
