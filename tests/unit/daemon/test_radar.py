"""Radar channels from end to end: the real controller and the agents' state machines, in virtual time."""

from dataclasses import replace

import pytest

from meshtune.daemon.config import PolicyConfig, TimingConfig
from meshtune.daemon.state.radar_log import RadarLog
from meshtune.errors import OperationError
from meshtune.rollout.steps import longest_outage_s, radar_checks_s
from meshtune.simulation.stress.radar import make_deaf
from meshtune.simulation.virtual.medium import Impairment
from meshtune.web.routers import describe_routers
from meshtune_agent.common.protocol import Fallback, Phase, Prepare, RadarEvent, Setting
from meshtune_agent.common.radar import BARRED_FOR_S
from tests.unit.daemon.worlds import history, outcomes, proposed, retunes, settled, snapshot, until, wait
from tests.unit.simulation.radar_stories import channels, propose, radar_world, roll_onto, start_onto, strike

under_both_rules = pytest.mark.parametrize("region", ["ETSI", "FCC"])
SHORT_REST = TimingConfig(settle_s=60, verify_s=20, sample_s=0, radar_rest_s=BARRED_FOR_S)


def offered(world, node="a"):
    mesh = snapshot(world).mesh
    at = [each.id for each in mesh.nodes].index(node)
    return {setting.channel for setting in mesh.choices(at, len(mesh.nodes[at].radios) - 1)} - {None}


def warnings(world, node):
    return " ".join(
        w.text for w in describe_routers(world.controller.mesh, set(), world.now_s, 0)[node].warnings
    )


def test_a_row_checks_side_by_side_and_the_proposal_tells_the_outage():
    world = radar_world()
    waves = propose(world, 100).waves
    assert (len(waves), radar_checks_s(waves), longest_outage_s(waves)) == (1, 60, 150)
    assert outcomes(roll_onto(world)) == [("plan", "confirmed")]
    assert world.rules.breaches == []


def test_radar_channels_are_off_by_default_and_an_agent_refuses_them_without_a_fallback():
    world = radar_world(allow_radar=False, channels=None)
    assert offered(world).isdisjoint(range(52, 145))
    machine = world.routers["a"].machine
    machine.on_command(Prepare(machine.boot, 99, {"radio0": Setting(100)}), world.now_s)
    assert "has no fallback" in machine.status(world.now_s).problem


def test_a_mesh_that_the_operator_put_on_a_radar_channel_is_left_there_by_default():
    world = wait(radar_world(radios=(100,), allow_radar=False, channels=None, mode="auto"), 600)
    assert (channels(world), retunes(world)) == ({100}, 0)


def test_weather_channels_are_left_out_unless_they_are_named():
    assert offered(radar_world(channels=None)) >= {100, 116, 132}
    assert offered(radar_world(channels=None)).isdisjoint((120, 124, 128))
    assert radar_checks_s(propose(radar_world(channels=(44, 124)), 124).waves) == 600


def test_a_radio_that_would_ignore_radar_is_offered_none_and_so_is_one_without_a_fallback():
    world = radar_world()
    make_deaf(world.routers["b"])
    with pytest.raises(OperationError, match="b radio0 may not use channel 100"):
        propose(wait(world, 60), 100)
    assert "its supplicant ignores radar" in warnings(world, "b")
    one_block = radar_world(channels=(100, 104))
    assert offered(one_block) == set()
    assert "for lack of a fallback" in warnings(one_block, "a")


@under_both_rules
@pytest.mark.parametrize("radios", [(36,), (1, 36)], ids=["one radio", "dual-band"])
def test_the_group_is_together_on_its_fallback_without_the_controller(region, radios):
    world = roll_onto(radar_world(radios=radios, region=region))
    world.kill_controller()
    world.set_broker(False)
    until(strike(wait(world, 60), "b"), lambda: channels(world) == {44}, within_s=60)
    assert channels(wait(world, 900)) == {44}
    assert all(router.flash.radios == router.settings() for router in world.routers.values())
    assert world.rules.breaches == []


@under_both_rules
def test_peers_that_miss_every_announcement_find_the_fallback(region):
    world = roll_onto(radar_world(region=region))
    world.kill_controller()
    world._peer_radios = lambda _: []
    until(strike(world, "c"), lambda: channels(world) == {44}, within_s=180)


def test_a_power_cut_moves_nobody_where_the_fallback_can_be_scanned():
    world = roll_onto(radar_world())
    before = retunes(world)
    world.routers["c"].power_off()
    assert (channels(wait(world, 600)), retunes(world)) == ({100}, before)


def test_outdoors_the_fallback_is_no_indoor_channel_and_may_need_a_check():
    world = radar_world(
        dict.fromkeys(("gw-a", "a-b"), -70), (132,), outdoor=True, channels=(44, 100, 132, 149)
    )
    assert Fallback(100, 132) in world.routers["a"].flash.fallbacks  # 149 has too little power for the links
    until(strike(roll_onto(world), "a"), lambda: channels(world) == {132}, within_s=180)
    assert world.rules.breaches == []


def test_a_mesh_that_the_supplicant_broke_on_the_fallback_itself_is_repaired(monkeypatch):
    world = roll_onto(radar_world(radios=(132,), region="FCC", channels=(100, 132)))
    monkeypatch.setattr("meshtune_agent.radios.simulated.radio.supplicants_choice", lambda *_: Setting(132))
    until(strike(world, "c"), lambda: channels(world) == {132}, within_s=300)
    assert world.routers["c"].repairs == 1


def test_a_radio_that_is_dragged_off_its_fallback_goes_back():
    world = roll_onto(radar_world())
    router = wait(until(strike(world, "c"), lambda: channels(world) == {44}), 3).routers["c"]
    router.radios["radio0"].set(Setting(40))
    router.radio_changed(router.radios["radio0"])
    until(world, lambda: channels(world) == {44}, within_s=10)


def test_a_lost_router_that_can_scan_on_no_fallback_goes_where_it_can():
    world = roll_onto(radar_world(region="FCC", channels=(100, 132)))
    world.routers["a"].power_off()
    before = retunes(world)
    assert wait(world, 900).routers["c"].settings() == {"radio0": Setting(36)}
    assert retunes(world) - before < 10


def test_radar_during_the_check_undoes_the_plan_and_blames_no_router():
    world = start_onto(radar_world(channels=(36, 100)))
    until(world, lambda: world.routers["b"].radios["radio0"].info.checking)
    began_s = strike(world, "b").now_s
    until(world, lambda: channels(world) == {36}, within_s=300)
    assert outcomes(settled(world))[0] == ("plan", "failed")
    assert "for radar" in world.database.rollouts(9)[-1].outcome
    mesh = world.controller.mesh
    assert (mesh.blocked_channels, mesh.quarantined, world.rules.breaches) == ({}, {}, [])
    assert world.now_s < began_s + 600


def test_radar_does_not_undo_a_plan_that_an_old_backup_shows_as_under_way():
    world = start_onto(radar_world(channels=(36, 44, 100)))
    backup = wait(world, 5).database.copy()
    backup.save(replace(backup.desired_state(), issued=dict.fromkeys(world.routers, 99)))
    wait(strike(settled(world), "b"), 120).kill_controller()
    world.restore_database(backup)
    world.start_controller()
    assert outcomes(wait(world, 300))[0] == ("plan", "failed")
    assert "revert" not in dict(outcomes(world))


def test_a_group_stays_on_its_fallback_while_one_of_its_routers_is_away():
    world = roll_onto(radar_world(timing=SHORT_REST))
    wait(strike(world, "b"), 300).routers["c"].power_off()
    assert channels(wait(world, BARRED_FOR_S)) == {44}
    world.routers["c"].power_on()
    until(world, lambda: channels(world) == {100}, within_s=2400)


def test_neighbours_that_cannot_scan_reach_back_for_a_router_that_has_both_blocks_barred():
    world = roll_onto(radar_world(region="FCC", channels=(100, 132)))
    until(strike(world, "c"), lambda: channels(world) == {132}, within_s=300)
    wait(strike(wait(world, 200), "c", channel=132), 300)
    assert not world.air.has_path("c")
    until(world, lambda: world.reaches_controller("c"), within_s=900)
    assert outcomes(settled(world))[-1] == ("rescue", "confirmed")


def test_a_rollback_aborts_a_check():
    world = start_onto(radar_world(radios=(1, 36)))
    radio = world.routers["b"].radios["radio1"]
    until(world, lambda: radio.info.checking).controller.rollback(world.now_s)
    until(world, lambda: radio.is_sending and radio.info.setting == Setting(36), within_s=15)


def test_the_controller_records_radar_keeps_off_the_block_and_returns_only_after_the_rest():
    world = roll_onto(radar_world(radios=(1, 36), timing=SHORT_REST))
    wait(strike(world, "b"), 120).controller.save(world.now_s)
    assert "Radar on channel 100, heard by b." in history(world)
    world.kill_controller()
    world.start_controller()
    assert 100 not in offered(wait(world, 1500), "c")
    assert channels(world) == {44}
    assert "Plans keep it off channels 100-112" in warnings(world, "c")
    until(world, lambda: channels(world) == {100}, within_s=900)
    assert (outcomes(settled(world))[-1], world.rules.breaches) == (("catch-up", "confirmed"), [])


def test_the_return_waits_for_the_maintenance_window(monkeypatch):
    world = roll_onto(radar_world({"gw-a": -55}, timing=SHORT_REST))
    monkeypatch.setattr(PolicyConfig, "window_is_open", lambda *_: False)
    assert channels(wait(strike(world, "a"), BARRED_FOR_S + 400)) == {44}


def test_each_further_radar_makes_the_rest_four_times_as_long():
    report = radar_world({"gw-a": -55}).controller.mesh.inventory.routers["a"].report
    log, rests_h = RadarLog(3600), []
    for day in range(3):
        now_s, event = day * 86_400, RadarEvent((100,), True, report.status.clock_s)
        for node in "a", "gw", "a":  # one radar counts once, however many report it, and however often
            log.take(
                node, replace(report, status=replace(report.status, boot=str(day)), radar=(event,)), now_s
            )
        for hours in range(24):
            log.update([("a", "gw"), ("gw", "far")], now_s + 3600 * hours, may_return=True)
            if "a" not in log.avoided:
                rests_h.append(hours)
                break
    assert rests_h == [1, 4, 16]


def test_a_bar_outlasts_a_reboot():
    world = roll_onto(radar_world())
    router = wait(strike(world, "c"), 90).routers["c"]
    router.power_off()
    router.power_on()
    assert wait(world, 60).routers["c"].machine.radios["radio0"].barred == (100,)


@under_both_rules
def test_a_router_that_was_reset_finds_the_mesh_on_its_radar_channel(region):
    world = roll_onto(radar_world(region=region))
    router = world.routers["c"]
    world.routers["b"].kill_agent()  # or it would go to the fallback, where c is easier to meet
    router.power_off()
    router.reset()
    router.power_on()
    until(world, lambda: world.reaches_controller("c") and router.machine.phase is Phase.IDLE, within_s=900)
    assert (channels(world), world.rules.breaches) == ({100}, [])


def test_a_plan_with_radar_channels_keeps_a_path_over_the_radar_free_radios(monkeypatch):
    def low_channels():
        levels = dict.fromkeys(("gw-a", "gw-b", "a-c", "b-d", "c-e", "d-f"), -55)
        proposal = proposed(
            radar_world(levels, (1, 36), channels=(1, 6, 11, 100, 132))
        ).controller.scheduler.proposal
        return {radios["radio0"].channel for radios in proposal.target.values()}

    assert low_channels() == {1}
    monkeypatch.setattr("meshtune.daemon.replanning.proposals.held_to_radar_free_path", lambda *_: None)
    assert len(low_channels()) > 1


def test_a_faded_neighbour_stays_listed_so_that_routers_that_cannot_scan_reach_back_for_it():
    world = roll_onto(radar_world(region="FCC"))
    for channel in (100, 44):
        world.impair("b", "c", Impairment(channel, fade_db=33))
    wait(world, 400).kill_controller(lose_database=True)
    assert "c" in [each.node for each in world.routers["b"].flash.neighbours]
    world.start_controller()
    until(world, lambda: not world.stranded())
    assert outcomes(world)[0][0] == "rescue"


def test_a_bar_on_the_fallback_does_not_keep_a_radio_from_its_radar_channel():
    world = radar_world(channels=(100, 132))
    router = world.routers["a"]
    assert {each.block: each.channel for each in router.flash.fallbacks}[100] == 132
    barred = replace(router.machine.radios["radio0"], barred=(132,))
    assert router.machine.radar.refusal(barred, Setting(100)) is None
