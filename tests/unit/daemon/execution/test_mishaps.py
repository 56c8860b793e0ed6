"""What routers and operators do at bad moments."""

import math
import threading
from concurrent.futures import Future
from dataclasses import replace

import pytest

from meshtune.daemon.ingest.messages import decode_report
from meshtune.model.hardware import identical_radios
from meshtune.rollout.steps import interrupted_routers
from meshtune.simulation.virtual.medium import Impairment
from meshtune.web.routers import describe_routers
from meshtune_agent.change.actions import Store
from meshtune_agent.common.codec import encode
from meshtune_agent.common.protocol import Phase, Scan, Setting
from tests.meshes import mesh_from
from tests.unit.daemon import worlds
from tests.unit.daemon.worlds import (
    alter_reports,
    approved,
    chain,
    default_world,
    history,
    outcomes,
    proposed,
    retunes,
    settled,
    snapshot,
    until,
    wait,
    watch_paths,
)
from tests.unit.simulation.stories import site, watched

ROW = site({"gw-a": -60, "a-b": -60})


def world_of(document=ROW, channels=(40,), **options):
    return watched(document, channels, **{"mode": "propose"} | options)[0]


def restart(world, **changes):
    world.kill_controller()
    world.config = replace(world.config, **changes)
    world.start_controller()
    return world


def is_verifying(world):
    return lambda: outcomes(world)[-1:] == [("plan", "verifying")]


def test_a_router_that_is_lost_between_waves_undoes_the_plan():
    world = approved(world_of(site({"gw-a": -60, "a-b": -60}, (36, 149)), (40, 44)))
    until(world, lambda: any(line.startswith("Wave 2") for line in history(world))).routers["b"].power_off()
    assert outcomes(settled(world))[0] in [("plan", "worse"), ("plan", "failed")]


def test_a_router_that_the_plan_never_touched_may_die_during_verification():
    world = approved(
        world_of(site({"gw-a": -60, "gw2-far": -60}, gateways=("gw", "gw2"), gw2=(40,), far=(40,)))
    )
    until(world, is_verifying(world)).routers["far"].power_off()
    assert outcomes(settled(world)) == [("plan", "confirmed")]


def test_a_link_that_loses_most_frames_on_its_new_channel_fails_its_proof():
    world = world_of()
    world.impair("a", "b", Impairment(40, delivery=0.3))
    assert outcomes(settled(approved(world))) == [("plan", "failed"), ("revert", "confirmed")]
    assert any("too many frames were lost" in line for line in history(world))


def test_a_router_that_is_enrolled_under_a_new_name_keeps_its_place():
    world = settled(approved(world_of()))
    router = world.routers["a"]
    router.kill_agent()
    router.config = replace(router.config, node="attic")
    router.start_agent()
    assert "a now reports as attic." in history(wait(world, 300))
    assert world.controller.mesh.links.designated == {("attic", "b"), ("attic", "gw")}
    settled(approved(restart(world, channels=(44,))))
    assert (outcomes(world)[-1], world.read_back()) == (("plan", "confirmed"), ((44,),) * 3)


def test_two_routers_with_one_address_get_a_warning_and_nothing_moves():
    world = world_of(mode="auto")
    mac = world.routers["a"].radios["radio0"].info.mac
    alter_reports(
        world, lambda node, r: replace(r, radios=(replace(r.radios[0], mac=mac),)) if node == "b" else r
    )
    assert retunes(wait(world, 900)) == 0
    assert f"both use the address {mac}" in world.controller.hold(world.now_s)
    routers = describe_routers(world.controller.mesh, set(), world.now_s, 0.0)
    assert {
        name for name, node in routers.items() for each in node.warnings if each.kind == "shared-mac"
    } == {"a", "b"}


def test_a_rollback_during_a_revert_goes_back_one_plan_only():
    world = approved(restart(settled(approved(world_of())), channels=(44,)))
    until(world, is_verifying(world)).routers["b"].power_off()
    until(world, lambda: outcomes(world)[-1] == ("revert", "running")).controller.rollback(world.now_s)
    assert settled(world).read_back()[:2] == ((40,), (40,))


def test_a_rollback_is_not_refused_for_a_spare_link_that_was_found_since():
    world = settled(
        approved(
            world_of(site({"gw-a": -60, "a-b": -60, "gw-b": -85}, gw=(36,), a=(36, 149), b=(149,)), (40, 44))
        )
    )
    world.impair("gw", "b", Impairment(fade_db=-25))
    until(world, lambda: ("b", "gw") in world.controller.mesh.links.designated, 3600).controller.rollback(
        world.now_s
    )
    assert (outcomes(settled(world))[-1], world.read_back()) == (
        ("rollback", "confirmed"),
        ((36,), (36, 149), (149,)),
    )


@pytest.mark.parametrize("is_under_way", [False, True])
def test_a_link_that_grows_strong_waits_for_the_plan_that_lacks_it(is_under_way):
    world = proposed(
        world_of(site({"gw-a": -60, "a-b": -60, "gw-b": -85}, gw=(36,), a=(36, 149), b=(149,)), (40, 44))
    )
    controller, plan = world.controller, world.controller.scheduler.proposal
    assert not controller.mesh.links.is_kept_by(("b", "gw"), plan.target)
    if is_under_way:
        controller.approve(world.now_s, plan.id)
        controller.pause()
    world.impair("gw", "b", Impairment(fade_db=-25))
    for _ in range(30):
        for node in ("gw", "b"):
            router = wait(world, 30).routers[node]
            router.receive(Scan(router.machine.boot, math.inf))
    assert controller.mesh.links.strength_dbm(("b", "gw"))["5"] > -70
    controller.resume() if is_under_way else controller.approve(world.now_s, plan.id)
    assert outcomes(settled(world)) == [("plan", "confirmed")]


def test_a_restart_remembers_a_rejection():
    world = proposed(world_of())
    world.controller.reject(world.now_s)
    assert wait(restart(world), 900).controller.scheduler.proposal is None


def test_a_rollback_that_was_ordered_while_paused_survives_a_restart():
    world = settled(approved(world_of()))
    world.controller.pause()
    world.controller.rollback(world.now_s)
    assert settled(restart(world)).read_back() == ((36,),) * 3


def test_an_abandoned_search_is_stopped_and_no_other_starts_beside_it():
    world, searches = wait(world_of(), 0), []

    def never_finish(_work, _snapshot, _config, stop, **_):
        searches.append(stop)
        return Future()

    scheduler = world.controller.scheduler
    scheduler._background = type("Stuck", (), {"submit": staticmethod(never_finish)})
    until(world, lambda: searches)
    scheduler.start_over()
    wait(world, 300)
    assert list(map(threading.Event.is_set, searches)) == [True]


def test_a_quarantined_router_brings_no_endless_catch_ups():
    world = settled(approved(world_of(site({"gw-a": -60, "gw-gw2": -100}, gateways=("gw", "gw2")))))
    lone = world.routers["gw2"]
    lone.receive = lambda command: None
    alter_reports(world, lambda n, r: replace(r, status=replace(r.status, stored=False)) if n == "gw2" else r)
    until(world, lambda: "gw2" in world.controller.mesh.quarantined, 3600)
    count = len(outcomes(settled(world)))
    assert len(outcomes(wait(world, 3600))) == count


def test_the_history_does_not_call_a_step_undone_if_a_router_stays_on_its_new_channel():
    world = proposed(world_of())
    router, act = world.routers["b"], world.routers["b"]._act

    def with_read_only_flash(machine, actions):
        if any(isinstance(each, Store) and each.state.confirmed for each in actions):
            actions = [*machine.on_store_failed("Read-only file system", router.clock_s), *actions[1:]]
        act(machine, actions)

    router._act = with_read_only_flash
    until(approved(world), lambda: any(line.startswith("Step") for line in history(world)))
    assert next(line for line in history(world) if line.startswith("Step")).startswith("Step failed, and ")


def test_a_rollback_names_the_routers_that_were_away():
    world = settled(approved(world_of()))
    world.routers["b"].power_off()
    wait(world, 120).controller.rollback(world.now_s)
    assert settled(world).database.rollouts(1)[0].outcome == "b did not follow yet"


@pytest.mark.parametrize("width_mhz", [5, 10])
def test_a_radio_at_a_narrow_width_is_reported_and_planned_around(width_mhz):
    world = world_of(site({"gw-a": -60, "a-b": -60}, (36, 149)), (40, 44))
    for router in world.routers.values():
        radio = router.radios["radio1"]
        radio.info = replace(
            radio.info, setting=Setting(149, width_mhz), pinned="a change could not be undone"
        )
    alter_reports(world, lambda _, report: decode_report(encode(report)))
    assert outcomes(settled(approved(world))) == [("plan", "confirmed")]


def test_a_router_that_was_reset_finds_the_mesh_with_the_radio_of_its_access_point():
    document = site({"gw-a": -60})
    for node in document["nodes"]:
        node["radios"][0]["access_point"] = True
    world = settled(approved(default_world(mesh_from(document), channels=(40,), move_access_points=True)))
    router = world.routers["a"]
    router.power_off()
    router.reset()
    router.power_on()
    assert wait(world, 600).read_back() == ((40,), (40,))


def test_a_proposal_does_not_count_on_a_band_in_which_the_link_is_dead():
    def interrupted(delivery):
        world = world_of(site({"gw-a": -60}, (1, 36)), (1, 40))
        world.impair("gw", "a", Impairment(1, delivery=delivery))
        return interrupted_routers(proposed(world).controller.scheduler.proposal.waves)

    assert (interrupted(1.0), interrupted(0.0)) == ([], ["a"])


def test_a_lost_router_that_still_has_a_dead_peering_is_rescued():
    mesh = site({"gw-a": (-60, -60), "gw-leaf": (-60, -60), "a-leaf": (-90, -79)}, (1, 36))
    world = settled(approved(world_of(mesh, (1, 40))))
    world.impair("a", "leaf", Impairment(40, fade_db=4))
    world.impair("gw", "leaf", Impairment(delivery=0.0))
    assert wait(world, 1800).reaches_controller("leaf")
    assert ("rescue", "confirmed") in outcomes(world)


def test_a_router_whose_link_fades_below_hearing_on_its_new_channel_is_rescued():
    world = settled(approved(world_of()))
    world.impair("a", "b", Impairment(40, fade_db=40))
    assert wait(world, 1800).reaches_controller("b")
    assert ("rescue", "confirmed") in outcomes(world)


def test_news_from_behind_a_cable_does_not_hide_that_a_router_is_cut_off():
    # b makes news for c, and a hears c too weakly for a link.
    world = world_of(site({"gw-a": -60, "b-c": -60, "a-c": -79}) | {"cables": [["a", "b"]]})
    world.config = replace(world.config, links=replace(world.config.links, cables=(("a", "b"),)))
    wait(settled(approved(world)), 600)
    assert (world.routers["b"].flash.news_source, world.routers["a"].flash.news_source) == (True, False)
    world.impair("gw", "a", Impairment(40, delivery=0.0))
    assert wait(world, 1800).reaches_controller("a")


def test_a_link_that_reads_too_weak_on_its_new_channel_still_has_to_be_proved():
    world = proposed(world_of(site({"gw-a": -60, "gw-b": -60, "a-b": -70})))
    world.impair("a", "b", Impairment(40, fade_db=18))
    assert outcomes(settled(approved(world))) == [("plan", "failed"), ("revert", "confirmed")]


def test_a_bypass_that_fails_its_proof_cuts_nobody_off_and_is_not_tried_again():
    document = site({"gw-a": -60}, (36, 149))
    for node in document["nodes"]:
        node["radios"][0]["channels"], node["radios"][1]["channel"] = [36, 40], None
        node["radios"][1]["channels"] = [149, 153]
    world = proposed(world_of(document, (40, 149, 153)))
    first, *_ = world.controller.scheduler.proposal.waves
    (dead,) = {at.channel for step in first for radios in step.moves.values() for at in radios.values()}
    world.impair("gw", "a", Impairment(dead, delivery=0.0))
    cut_off = watch_paths(world)
    until(approved(world), lambda: any("no traffic crossed" in line for line in history(world)))
    assert (cut_off, world.controller.mesh.links.dead_channels) == (set(), {("a", "gw"): {dead}})


@pytest.mark.parametrize(("phase", "catch_ups"), [(Phase.IDLE, 1), (Phase.PROBATION, 0)])
def test_no_catch_up_starts_while_the_drifted_router_may_have_followed_a_change_on_trial(phase, catch_ups):
    world = world_of(channels=(36,))
    for node, change in (("a", {"phase": phase}), ("b", {"stored": False})):
        machine = wait(world, 0).routers[node].machine
        machine.status = lambda now_s, true=machine.status, change=change: replace(true(now_s), **change)
    assert len(outcomes(wait(world, 90))) == catch_ups


def test_a_backup_from_the_end_of_a_plan_never_brings_back_its_withdrawn_channel():
    world, _, operator = watched(ROW, (40,), mode="propose")
    until(approved(world), is_verifying(world))
    operator.order("backup")
    wait(settled(world), 600).routers["b"].power_off()
    operator.restart(database="backup")
    assert (outcomes(wait(world, 900)), world.read_back()[:2]) == ([("plan", "worse")], ((40,), (40,)))


def test_one_rescue_reaches_for_two_routers_although_one_is_beyond_help():
    world = settled(approved(world_of(site({"gw-a": -60, "gw2-b": -60}, gateways=("gw", "gw2")))))
    world.impair("gw", "a", Impairment(delivery=0.0))
    world.impair("gw2", "b", Impairment(40, delivery=0.0))
    world.controller.supervisor.retry_at_s = world.now_s + 1200  # by then both are due
    until(world, lambda: ("rescue", "verifying") in outcomes(world))
    assert world.read_back()[::2] == ((36,), (36,))


def test_a_gateway_that_fell_silent_beside_another_is_no_longer_counted_on():
    world = proposed(world_of(site({"gw-a": -60, "a-gw2": -60}, gateways=("gw", "gw2"))))
    assert [node for node, router in snapshot(world).topology.items() if router.gateway] == ["gw", "gw2"]
    world.cut_uplink("gw2")
    world.routers["a"].power_off()
    wait(world, 120).routers["a"].power_on()
    wait(world, 300)
    assert world.reaches_controller("gw2")
    assert [node for node, router in snapshot(world).topology.items() if router.gateway] == ["gw"]


def test_a_plan_does_not_go_on_without_a_router_that_is_still_reconnecting():
    world = proposed(world_of())
    world.controller.approve(world.now_s)
    world.controller.mesh.inventory.routers["b"].silent = True
    world.routers["b"].power_off()
    assert retunes(wait(world, 150)) == 0
    world.routers["b"].power_on()
    assert (outcomes(settled(world)), world.read_back()) == ([("plan", "confirmed")], ((40,), (40,), (40,)))


def test_a_proposal_is_withdrawn_if_it_would_cut_off_a_router_that_has_come_back_since():
    world = wait(world_of(), 55)
    world.routers["b"].power_off()
    until(world, lambda: (plan := world.controller.scheduler.proposal) and "b" not in plan.snapshot.online)
    world.routers["b"].power_on()
    assert interrupted_routers(wait(world, 200).controller.scheduler.proposal.waves) == ["a", "b"]
    assert any(line.endswith("withdrawn: it would now cut off b too.") for line in history(world))


def test_a_lost_router_that_the_database_does_not_know_is_no_unmanaged_peer():
    world = settled(approved(world_of(site({"gw-a": -60, "gw-b": -60}))))
    world.impair("gw", "b", Impairment(40, delivery=0.0))
    world.kill_controller(lose_database=True)
    world.start_controller()
    assert wait(world, 1800).reaches_controller("b")


def test_routers_behind_a_gateway_that_was_away_are_named_when_a_step_cuts_them_off():
    world = worlds.world_of(chain("abcd", radios={name: identical_radios(1) for name in "abcd"}))
    world.air.places["c"] = replace(world.air.places["c"], gateway=True)
    world.routers["c"].config = replace(world.routers["c"].config, gateway=True)
    wait(world, 100).routers["c"].power_off()
    world.impair("b", "c", Impairment(fade_db=40))
    wait(world, 100).routers["c"].power_on()
    wait(world, 100)
    assert world.controller.mesh.trusted_gateways(world.now_s) == {"a"}
    assert [node for node, router in sorted(snapshot(world).topology.items()) if router.gateway] == ["a", "c"]
