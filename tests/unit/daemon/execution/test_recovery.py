"""What the controller and the routers do, together, when something goes wrong."""

from dataclasses import replace
from functools import partial

import pytest

from meshtune.daemon.config import PlanningConfig, TimingConfig
from meshtune_agent.common.protocol import Brief, Phase, Setting
from tests.unit.daemon import worlds
from tests.unit.daemon.worlds import (
    CHANNELS,
    approved,
    history,
    jam,
    outcomes,
    proposed,
    retunes,
    settled,
    until,
    wait,
)


@pytest.fixture(params=["operative", "default"])
def world_of(request):
    """Each test runs on the paper's plans, and on those of the default config, which also change widths."""
    default = {"planning": PlanningConfig(effort=0.02), "width_mhz": None}
    return partial(worlds.world_of, **default if request.param == "default" else {})


def someone_is(world, phase):
    return lambda: any(router.machine.phase is phase for router in world.routers.values() if router.machine)


def test_a_dead_broker_over_a_healthy_mesh_moves_no_radio(world_of):
    world = wait(settled(approved(world_of())), 60)
    moved = retunes(world)
    world.set_broker(False)
    world.routers["c"].kill_agent()
    world.routers["c"].start_agent()
    assert retunes(wait(world, 6 * 3600)) == moved
    world.set_broker(True)
    assert (retunes(wait(world, 600)), world.stranded()) == (moved, [])


def test_a_dead_broker_before_any_contact_moves_no_radio(world_of):
    world = world_of()
    world.set_broker(False)
    assert retunes(wait(world, 3600)) == 0


@pytest.mark.parametrize("joining", [False, True])
def test_a_mesh_planned_by_hand_that_never_met_a_controller_is_left_alone_on_request(world_of, joining):
    world = world_of(running=((36, None), (36, 40), (40, 44), (44, 48), (48, None)))
    for router in world.routers.values():
        router.config = replace(router.config, joining=joining)
    world.set_broker(False)
    first_hour = retunes(wait(world, 3600))
    assert bool(first_hour) == joining
    assert retunes(wait(world, 3600)) - first_hour <= first_hour / 2


def test_new_routers_that_find_each_other_are_still_lost(world_of):
    world = world_of(channels=CHANNELS[1:], mode="auto")
    world.routers["c"].power_off()
    wait(world, 600).routers["c"].power_on()
    assert wait(world, 1200).stranded() == []


@pytest.mark.parametrize("lose_database", [False, True])
def test_a_controller_killed_in_the_middle_carries_on_or_leaves_a_working_mesh(world_of, lose_database):
    world = world_of(mode="auto")
    until(world, someone_is(world, Phase.PROVING)).kill_controller(lose_database=lose_database)
    assert wait(world, 200).stranded() == []
    world.start_controller()
    assert (outcomes(wait(world, 900)), world.stranded()) == ([("plan", "confirmed")], [])


def test_a_router_that_was_off_does_not_block_the_change_and_comes_back_by_itself(world_of):
    world = proposed(world_of(channels=CHANNELS[1:]))
    world.routers["e"].power_off()
    settled(approved(wait(world, 120)))
    assert outcomes(world) == [("plan", "confirmed")]
    world.routers["e"].power_on()
    assert wait(world, 30).stranded() == ["e", "d - e"]
    assert (wait(world, 600).stranded(), outcomes(world)[1:]) == ([], [("catch-up", "confirmed")])
    assert world.routers["e"].flash.radios == world.routers["e"].settings()


def test_a_router_that_went_off_before_it_knew_its_neighbours_keeps_its_channel(world_of):
    world = wait(world_of(channels=CHANNELS[1:]), 0)
    router, obey = world.routers["e"], world.routers["e"].receive
    router.receive = lambda command: obey(
        replace(command, neighbours=()) if isinstance(command, Brief) else command
    )
    proposed(world)
    router.power_off()
    settled(approved(wait(world, 120)))
    router.power_on()
    assert (outcomes(world), world.air.has_path("e")) == ([("plan", "confirmed")], True)


def test_a_router_whose_agent_is_dead_keeps_its_channel_and_its_links(world_of):
    world = proposed(world_of())
    world.routers["c"].kill_agent()
    settled(approved(wait(world, 300)))
    assert (outcomes(world), world.stranded()) == ([("plan", "confirmed")], ["c"])
    assert world.air.has_path("e")


def test_a_router_that_has_no_agent_is_not_left_behind(world_of):
    world = wait(world_of(channels=CHANNELS[1:]), 0)
    world.routers["e"].kill_agent()
    wait(world, 50).routers["e"].power_off()
    world.controller.save(world.now_s)
    world.kill_controller()
    world.start_controller()
    settled(approved(world))
    world.routers["e"].start_agent = lambda: None
    world.routers["e"].power_on()
    assert (outcomes(world), world.air.has_path("e")) == ([("plan", "confirmed")], True)


def test_a_radio_that_something_else_keeps_moving_is_caught_up_ever_more_rarely(world_of):
    world = settled(approved(world_of()))
    spare = next(radio for radio in world.routers["a"].radios.values() if not radio.info.setting.channel)
    for _ in range(360):
        spare.set(Setting(48))
        wait(world, 10)
    assert 3 <= outcomes(world).count(("catch-up", "confirmed")) <= 8


def test_a_new_router_finds_a_mesh_that_has_left_its_channel(world_of):
    world = world_of(channels=CHANNELS[1:], mode="auto")
    world.routers["e"].power_off()
    wait(world, 600).routers["e"].power_on()
    assert wait(world, 900).stranded() == []
    assert ("d", "e") in world.controller.mesh.links.designated


def test_a_router_that_stays_away_is_forgotten(world_of):
    world = proposed(world_of(timing=TimingConfig(settle_s=60, forget_after_s=600)))
    world.routers["e"].power_off()
    assert "e" not in wait(world, 1200).controller.mesh.inventory.routers
    assert [each.node for each in world.routers["d"].flash.neighbours] == ["c"]


def test_a_radio_that_keeps_refusing_undoes_the_plan_and_is_planned_around(world_of):
    world = proposed(world_of())
    before, target = world.read_back(), world.controller.scheduler.proposal.target
    radio, refused = next(
        (name, each) for name, each in target["c"].items() if each not in (Setting(36), Setting())
    )
    faulty = world.routers["c"].radios[radio]
    world.faults.tune_result = lambda hardware, wanted: (
        None if (hardware, wanted) == (faulty, refused) else wanted
    )
    settled(approved(world))
    assert (outcomes(world), world.read_back()) == ([("plan", "failed"), ("revert", "confirmed")], before)
    assert outcomes(settled(approved(world)))[-1] == ("plan", "confirmed")


def test_a_router_that_reports_but_never_answers_is_planned_around(world_of):
    # Channel 36 is withdrawn, so the others have to move whatever the gain.
    world = proposed(world_of(channels=CHANNELS[1:]))
    world.routers["c"].receive = lambda command: None
    settled(approved(world))
    assert outcomes(world) == [("plan", "failed"), ("revert", "confirmed")]
    settled(approved(world))
    assert (outcomes(world)[-1], world.stranded()) == (("plan", "confirmed"), [])


def test_a_change_that_measures_worse_is_undone(world_of):
    # In a longer row, the one link that stays on the clear channel would count as a gain in operative links.
    row = worlds.chain("abcde" if world_of.keywords else "abc")
    world = proposed(world_of(row, timing=TimingConfig(settle_s=60, scan_interval_s=0)))
    before = world.read_back()
    jam(world, CHANNELS[1:])
    settled(approved(world))
    assert (outcomes(world), world.read_back()) == ([("plan", "worse"), ("revert", "confirmed")], before)


def test_a_router_that_falls_silent_just_after_a_change_undoes_it(world_of):
    world = approved(world_of())
    until(world, lambda: outcomes(world) == [("plan", "verifying")]).routers["e"].power_off()
    assert outcomes(settled(world)) == [("plan", "worse"), ("revert", "confirmed")]
    assert any("e fell silent" in line for line in history(world))


def test_a_radio_moved_behind_the_controllers_back_is_brought_back(world_of):
    world = settled(approved(world_of()))
    planned = world.read_back()
    for radio in world.routers["a"].radios.values():
        radio.set(Setting())
    assert (wait(world, 900).read_back(), world.stranded()) == (planned, [])


def test_a_mix_of_dry_run_and_real_agents_is_never_commanded(world_of):
    world = wait(world_of(mode="auto"), 0)
    receive = world.controller.receive
    world.controller.receive = lambda node, message, now_s: receive(
        node,
        replace(message, dry_run=True) if node == "c" and hasattr(message, "dry_run") else message,
        now_s,
    )
    assert retunes(wait(world, 600)) == 0
    assert "c runs with --dry-run" in world.controller.hold(world.now_s)


def test_after_a_lost_database_no_plan_is_made_while_a_router_is_still_on_trial(world_of):
    world = approved(world_of(timing=TimingConfig(settle_s=10)))

    def phases():
        return {router.machine.phase for router in world.routers.values()}

    until(world, lambda: Phase.PROVING in phases()).kill_controller(lose_database=True)
    world.start_controller()
    assert Phase.PROBATION not in (proposed(world) and phases())
