"""Each rule holds in its story, and the watch reports a breach once the mechanism behind it is taken out."""

from dataclasses import replace

import pytest

from meshtune.daemon.execution.rescue import Rescuer
from meshtune.daemon.execution.supervisor import Supervisor
from meshtune.daemon.execution.verification import Verdict, Verification
from meshtune.rollout.ordering import _Ordering
from meshtune.simulation.virtual.medium import Impairment
from meshtune_agent.change.radar_guard import RadarGuard
from meshtune_agent.change.rejoin import Rejoin
from meshtune_agent.links.proof import Proof
from meshtune_agent.radios.simulated.dfs import RadarKernel
from meshtune_agent.radios.simulated.radio import Hardware
from tests.unit.daemon.worlds import outcomes, until, wait
from tests.unit.simulation.radar_stories import radar_world, roll_onto, strike
from tests.unit.simulation.stories import site, watched

ROW = site({"gw-a": -60, "a-b": -60})


def a_spare_link_is_dead_on_the_new_channel():
    world, rules, _ = watched(site({"gw-a": -60, "gw-b": -60, "a-b": -60}), (40,), verify_s=0)
    world.impair("a", "b", Impairment(40, delivery=0.05))
    return wait(world, 1500), rules


def a_link_dies_after_its_step():
    world, rules, _ = watched(ROW, (40,))
    until(world, lambda: outcomes(world) == [("plan", "verifying")]).impair(
        "a", "b", Impairment(40, fade_db=25)
    )
    return wait(world, 900), rules


def the_broker_dies_over_a_planned_mesh():
    world, rules, _ = watched(
        site({"gw-a": -60, "a-b": -60, "b-c": -60, "a-c": -83, "gw-b": -83}, (36, 149)), (40, 44, 48)
    )
    wait(world, 1800).set_broker(False)
    return wait(world, 1800), rules


def a_router_misses_the_change():
    world, rules, _ = watched(ROW, (40,), mode="propose", rescue_after_s=0)
    wait(world, 200).routers["b"].power_off()
    wait(world, 100).controller.approve(world.now_s)
    rules.note_order(world.controller)
    wait(world, 600).routers["b"].power_on()
    return wait(world, 2000), rules


def a_link_dies_on_the_new_channel_later():
    world, rules, _ = watched(ROW, (40,))
    wait(world, 900).impair("a", "b", Impairment(40, fade_db=23))
    return wait(world, 2000), rules


def an_old_backup_is_restored():
    world, rules, operator = watched(ROW, (40,), mode="propose")
    for channels, order in (((40,), "backup"), ((44,), None)):
        operator.restart(replace(world.config, channels=channels))
        wait(world, 300)
        operator.order("approve")
        wait(world, 600)
        if order:
            operator.order(order)
    operator.restart(replace(world.config, channels=(40, 44)), "backup")
    return wait(world, 600), rules


def a_single_radio_row_moves():
    world, rules, operator = watched(ROW, (40,), mode="propose")
    wait(world, 400)
    operator.order("approve")
    return wait(world, 600), rules


def radar_strikes():
    world = roll_onto(radar_world({"gw-a": -55}))
    world.routers["a"].kill_agent()
    return wait(strike(world, "a"), 60), world.rules


def a_router_reboots_after_radar():
    """Its system starts it on the radar channel, where the kernel has forgotten the radar."""
    world = radar_world({"gw-a": -55}, (100,))
    router = wait(strike(world, "a"), 90).routers["a"]
    router.power_off()
    router._boot_settings = router.first_settings
    router.power_on()
    return wait(world, 200), world.rules


@pytest.mark.parametrize(
    ("rule", "story", "owner", "name", "broken"),
    [
        (1, a_spare_link_is_dead_on_the_new_channel, Proof, "failure", lambda _: None),
        (
            2,
            a_link_dies_after_its_step,
            Verification,
            "verdict",
            lambda v, now: now > v._due_s and Verdict("confirmed"),
        ),
        (3, the_broker_dies_over_a_planned_mesh, Rejoin, "_lacks_news", lambda *_: True),
        (3, a_router_misses_the_change, Rejoin, "choose", lambda *_: {}),
        (4, a_link_dies_on_the_new_channel_later, Rescuer, "next_rescue", lambda *_: None),
        (5, an_old_backup_is_restored, Supervisor, "_note_unknown_change", lambda *_: None),
        (6, a_single_radio_row_moves, _Ordering, "_interrupted", lambda *_: set()),
        (7, radar_strikes, RadarKernel, "needs_check", lambda *_: False),
        (7, radar_strikes, Hardware, "hear_radar", lambda _: None),
        (7, a_router_reboots_after_radar, RadarGuard, "store", lambda *_, **__: []),
    ],
    ids=lambda value: getattr(value, "__name__", None),
)
def test_the_watch_catches_a_breach(monkeypatch, rule, story, owner, name, broken):
    assert story()[1].breaches == []
    monkeypatch.setattr(owner, name, broken)
    if rule == 1:  # verification would notice the dead link too
        monkeypatch.setattr(Verification, "_measure", lambda *_: None)
    if rule == 6:  # the check before approval would notice the outage too
        monkeypatch.setattr("meshtune.daemon.replanning.proposals.unannounced_outages", lambda *_: [])
    assert any(line.startswith(f"rule {rule}:") for line in story()[1].breaches)
