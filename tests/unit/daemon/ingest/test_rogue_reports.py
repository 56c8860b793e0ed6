"""Whatever one router says in well-formed messages, the controller keeps serving the others."""

import json
import random

import pytest

from meshtune.daemon.config import PolicyConfig
from meshtune.daemon.ingest.intake import Intake
from meshtune.web.routers import describe_routers
from meshtune_agent.common.protocol import Fallback
from meshtune_agent.radios.simulated.air import simulated_mac
from tests.unit.daemon.worlds import history, outcomes, wait, world_of
from tests.unit.simulation.radar_stories import radar_world, roll_onto

MACS = [simulated_mac(node, "radio0") for node in "abcz"]
ODD = [0, -1, 1e308, -1e308, float("nan"), 2**70, -60, 0.5]


def nonsense(rng):
    def some(make, most=3):
        return [make() for _ in range(rng.randint(0, most))]

    def channel():
        return rng.choice([36, 44, 1, 5955, 52, 37, 0, -5, 2**70])

    radios = [
        {
            "name": f"mesh{at}",
            "mac": rng.choice(MACS),
            "setting": {"channel": rng.choice([None, 36, 3, 5955]), "width_mhz": rng.choice([20, 80, 160])},
            "channels": some(lambda: {"channel": channel(), "max_width_mhz": rng.choice([0, 20, 2**70])}),
            "pinned": rng.choice([None, "", "yes"]),
        }
        for at in range(rng.randint(0, 3))
    ]
    status = {
        "boot": rng.choice("xy"),
        "clock_s": rng.choice(ODD),
        "phase": rng.choice(["idle", "idle", "probation"]),
        "radios": {radio["name"]: radio["setting"] for radio in radios},
        "change": rng.choice([0, 2**53 - 1]),
        "stored": rng.random() < 0.5,
    }
    heard = {"peered": True, "traffic_bytes": rng.choice([1, -1, 2**70])}
    return {
        "status": status,
        "radios": radios,
        "heard": some(
            lambda: heard | {"mac": rng.choice(MACS), "channel": channel(), "rss_dbm": rng.choice(ODD)}
        ),
        "noise": some(
            lambda: {"channel": channel(), "noise_dbm": rng.choice(ODD), "busy_share": rng.choice(ODD)}
        ),
        "neighbours": some(lambda: {"node": rng.choice(["a", "rogue", "?"]), "macs": []}),
        "gateway": rng.random() < 0.5,
    }


@pytest.mark.parametrize("seed", range(3))
def test_a_router_that_talks_nonsense_does_not_stop_the_others_plan(seed):
    rng, intake, world = (
        random.Random(seed),
        Intake(),
        wait(world_of(mode="auto", policy=PolicyConfig(min_interval_s=0)), 15),
    )
    for _ in range(400):
        if report := intake.admit("rogue", "report", json.dumps(nonsense(rng)).encode(), world.now_s):
            world.controller.receive("rogue", report, world.now_s)
        wait(world, 7)
    assert intake.counts["accepted"] > 100
    assert ("plan", "confirmed") in outcomes(world), history(world)
    assert world.stranded() == []


def radar_nonsense(rng):
    def channel():
        return rng.choice([100, 100, 52, 144, 36, 1, 5955])

    report = nonsense(rng)
    for radio in report["radios"]:
        odd = {
            "channel": rng.choice([channel(), 37]),
            "radar": rng.random() < 0.8,
            "check_s": rng.choice([0, 1800]),
        }
        radio["channels"] += [odd, {"channel": 100, "radar": True, "check_s": 60}]
        radio["setting"]["channel"] = rng.choice([radio["setting"]["channel"], 100])
        radio |= {"barred": [channel()], "checking": rng.random() < 0.5}
    return report | {
        "fallbacks": [
            {"block": channel(), "channel": channel(), "max_width_mhz": rng.choice([-1, 80, 2**70])}
        ],
        "radar": [{"channels": [channel()], "heard": rng.random() < 0.5, "at_s": rng.choice(ODD)}],
    }


@pytest.mark.parametrize("seed", range(2))
def test_nonsense_about_radar_fills_no_memory_and_strands_nobody(seed):
    rng, intake, world = random.Random(seed), Intake(), roll_onto(radar_world())
    for _ in range(200):
        if report := intake.admit("rogue", "report", json.dumps(radar_nonsense(rng)).encode(), world.now_s):
            world.controller.receive("rogue", report, world.now_s)
            describe_routers(world.controller.mesh, set(), world.now_s, 0)
        wait(world, 7)
    assert intake.counts["accepted"] > 50
    assert 0 < len(world.controller.mesh.radar.hits) <= 32
    assert {router.flash.fallbacks for router in world.routers.values()} == {(Fallback(100, 44),)}
    assert world.stranded() == []
