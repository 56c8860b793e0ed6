"""Links that fail after a change, in the ways that leave a lost router the least to go by."""

import math
from dataclasses import replace

import pytest

from meshtune.cli.status_text import print_proposal
from meshtune.daemon.execution.executor import MAX_HURRIED_WAVES
from meshtune.daemon.execution.rescue import Rescuer
from meshtune.daemon.execution.scans import Scans
from meshtune.simulation.virtual.medium import Impairment
from meshtune.web.mesh_view import proposal_document
from meshtune_agent.common.protocol import Heard, Setting
from tests.unit.daemon.worlds import alter_reports, history, outcomes, proposed, retunes, settled, until, wait
from tests.unit.simulation.stories import site, watched

DEAD_ON_40 = Impairment(40, delivery=0.0)
TWO_GATEWAYS = {"gw-a": -60, "a-b": -60, "b-far": -60}
STRANGER = "02:00:00:00:00:99"


def planned(mesh, channels=(40,)):
    world, _, _ = watched(mesh, channels, routing_s=10, verify_s=20, sample_s=0)
    until(world, lambda: outcomes(world)[:1] == [("plan", "confirmed")])
    return wait(world, 120)


def recovers(world):
    """Within the half hour of rule 4."""
    assert wait(world, 30).stranded()
    return until(world, lambda: not world.stranded(), within_s=1770)


def waves_of(world, kind):
    number = next(each.id for each in world.database.rollouts(9) if each.kind == kind)
    return sum(each.kind == "wave" and each.rollout == number for each in world.database.events(1000))


def comb(teeth):
    """Each tooth is a gateway's only neighbour, so a change takes one wave for each of them."""
    spine = {f"g{at}-g{at + 1}": -60 for at in range(teeth - 1)}
    gateways = [f"g{at}" for at in range(teeth)]
    return site(spine | {f"g{at}-t{at}": -60 for at in range(teeth)}, gateways=gateways)


def test_a_long_plan_gives_way_to_a_rescue_and_can_be_rolled_back():
    world, _, _ = watched(comb(10), (40,), routing_s=60, rescue_after_s=60, sample_s=0)

    def moved_tooth():
        return next((n for n, r in world.routers.items() if n[0] == "t" and r.flash.confirmed), None)

    until(world, moved_tooth)
    tooth = moved_tooth()
    world.impair(tooth, tooth.replace("t", "g"), DEAD_ON_40)
    settled(until(world, lambda: world.air.has_path(tooth)))
    assert outcomes(world)[:2] == [("plan", "cancelled"), ("rescue", "confirmed")]
    assert f"Rollout 1 (plan) cancelled: the rescue of {tooth} cannot wait." in history(world)
    assert waves_of(world, "rescue") <= MAX_HURRIED_WAVES
    assert world.controller.supervisor.way_back[tooth] == {"radio0": Setting(36)}


def test_a_revert_hurries_for_the_router_that_fell_silent():
    world, _, _ = watched(comb(6), (40,), routing_s=10, sample_s=0)
    until(world, lambda: outcomes(world) == [("plan", "verifying")]).routers["t0"].power_off()
    until(world, lambda: ("revert", "confirmed") in outcomes(world))
    assert waves_of(world, "revert") <= MAX_HURRIED_WAVES < waves_of(world, "plan")


def test_no_plan_moves_on_while_a_part_of_the_mesh_is_still_coming_back():
    world = planned(site({"gw-a": -60, "a-b": -60, "b-c": -60, "c-d": -60}))
    world.impair("gw", "a", DEAD_ON_40)
    until(world, lambda: ("rescue", "confirmed") in outcomes(world))
    assert proposed(world).controller.scheduler.proposal.away == []
    assert [kind for kind, _ in outcomes(world) if kind == "rescue"] == ["rescue"]


@pytest.mark.parametrize("link", [("b", "far"), ("a", "b")])
def test_news_from_a_gateway_without_its_uplink_hides_no_dead_link(link):
    world = planned(site(TWO_GATEWAYS, gateways=("gw", "far")))
    world.cut_uplink("far")
    wait(world, 120).impair(*link, DEAD_ON_40)
    recovers(world)


def test_such_news_hides_no_way_round_a_dead_relay():
    world = planned(site(TWO_GATEWAYS | {"gw-b": -79}, (36,), gateways=("gw", "far")))
    world.impair("gw", "b", Impairment(40, fade_db=4))
    world.cut_uplink("far")
    wait(world, 120).routers["a"].power_off()
    recovers(world)


@pytest.mark.parametrize("gateways", [("gw",), ("gw", "far")])
def test_a_power_cut_at_the_broker_and_a_router_takes_no_neighbour_off_its_channel(gateways):
    world = planned(site({"gw-a": -60, "a-b": -60, "b-far": -60, "a-leaf": -60}, gateways=gateways))
    before = retunes(world)
    world.set_broker(False)
    world.routers["leaf"].power_off()
    assert retunes(wait(world, 2400)) == before


def test_a_link_that_is_dead_in_one_band_and_fades_in_the_other():
    world = planned(site({"gw-a": -60}, (1, 36)), (1, 40))
    world.impair("gw", "a", Impairment(1, delivery=0.0))
    world.impair("gw", "a", Impairment(40, fade_db=35))
    recovers(world)


def test_a_router_that_never_moved_signals_with_the_radio_that_its_neighbour_has_left():
    world = planned(site({"gw-a": -60}, (1, 36)), (1, 40))
    world.routers["a"].power_off()
    world.routers["a"].reset()
    world.impair("gw", "a", Impairment(1, delivery=0.0))
    world.impair("gw", "a", Impairment(40, fade_db=35))
    world.routers["a"].power_on()
    recovers(world)


def test_a_new_router_whose_link_fails_on_the_new_channel_is_reached_by_its_address():
    world, _, _ = watched(site({"gw-a": -60, "a-new": -79}), (40,), routing_s=10, sample_s=0)
    world.routers["new"].power_off()
    world.impair("a", "new", Impairment(40, fade_db=3))
    wait(world, 600).routers["new"].power_on()
    settled(recovers(world))
    address = world.routers["new"].radios["radio0"].info.mac
    assert any(line.endswith(f"reaching back for {address}.") for line in history(world))
    assert outcomes(world)[1] == ("rescue", "confirmed")


def with_stranger(world, channels):
    """Router `a` hears it on the channels that `channels(now_s)` gives."""

    def change(node, report):
        heard = [Heard(STRANGER, channel, -70.0, False) for channel in channels(world.now_s) if node == "a"]
        return replace(report, heard=(*report.heard, *heard))

    return alter_reports(world, change)


def test_a_stranger_at_the_edge_of_range_moves_no_radio():
    world = planned(site({"gw-a": -60}))
    before = retunes(world)
    with_stranger(world, lambda now_s: [40] if now_s % 200 < 100 else [])
    assert retunes(wait(world, 3600)) == before
    assert list(world.controller.mesh.visitors.seen) == [STRANGER]


def test_a_stranger_that_acts_lost_gets_one_rescue_and_does_not_choose_its_channel():
    world = with_stranger(planned(site({"gw-a": -60})), lambda now_s: [40 if now_s % 300 < 60 else 48])
    rescues = [each for each in wait(world, 3 * 3600).database.rollouts(9) if each.kind == "rescue"]
    assert [(each.state, each.target["a"]["radio0"].channel) for each in rescues] == [("failed", 36)]
    assert world.routers["a"].settings()["radio0"].channel == 40


def test_a_router_that_has_come_back_since_the_last_review_is_not_rescued():
    world = planned(site({"gw-a": -60}))
    mesh = world.controller.mesh
    world.controller.supervisor.retry_at_s = math.inf
    world.impair("gw", "a", DEAD_ON_40)
    until(world, lambda: Rescuer(mesh).next_rescue(None, world.now_s))
    last, home = mesh.inventory.routers["a"].report, Setting(36)
    status = replace(last.status, clock_s=last.status.clock_s + 1000, radios={"radio0": home})
    radios = (replace(last.radios[0], setting=home),)
    mesh.take_report("a", replace(last, status=status, radios=radios), world.now_s)  # as over a new cable
    assert "a" in mesh.missing.lost & mesh.inventory.online(world.now_s)
    assert Rescuer(mesh).next_rescue(None, world.now_s) is None


def test_a_rescue_that_fails_after_it_has_brought_the_router_back_is_not_undone():
    world = planned(site({"gw-a": -60}))
    world.impair("gw", "a", DEAD_ON_40)
    supervisor = world.controller.supervisor
    until(world, lambda: ("rescue", "running") in outcomes(world))
    executor = supervisor._executor
    until(world, lambda: executor.busy)
    executor.advance = lambda now_s, held: None  # as if more waves were to come
    until(world, lambda: "a" in world.controller.mesh.inventory.online(world.now_s))
    executor.gave_up = "a later wave failed"
    assert outcomes(wait(world, 300))[1] == ("rescue", "failed")
    assert ("revert" not in dict(outcomes(world)), world.stranded()) == (True, [])


def test_a_new_name_is_taken_over_although_its_router_has_fallen_silent_again():
    world = planned(site({"gw-a": -60}))
    mesh, router = world.controller.mesh, world.routers["a"]
    report = mesh.inventory.routers["a"].report
    router.power_off()
    mesh.take_report("renamed", report, wait(world, 120).now_s)
    assert mesh.take_renamed(world.now_s + 600) == {"a": "renamed"}


def test_a_proposal_names_the_routers_that_are_away(capsys):
    world, _, _ = watched(site({"gw-a": -60, "a-b": -60}), (40,), mode="propose", sample_s=0)
    proposed(world).routers["b"].power_off()
    wait(world, 120).controller.tasks.replan(world.now_s)
    document = proposal_document(proposed(world).controller.scheduler.proposal, world.config.timing)
    print_proposal(document.model_dump(mode="json"))
    assert "Not reporting, and may have to find the mesh again: b." in capsys.readouterr().out


def test_listening_for_missing_routers_leaves_a_rollout_its_turn(monkeypatch):
    monkeypatch.setattr(Scans, "_listeners", lambda *_: {"a"})
    assert outcomes(planned(site({"gw-a": -60}))) == [("plan", "confirmed")]
