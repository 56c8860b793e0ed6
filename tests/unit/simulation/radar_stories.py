"""Small meshes in Germany whose radios have radar channels."""

from meshtune.daemon.config import ControllerConfig, PlanningConfig, TimingConfig
from meshtune.daemon.replanning.edited_plans import edited_proposal
from meshtune.simulation.stress.rules import Rules
from meshtune.simulation.virtual.environment import Conditions
from meshtune.simulation.virtual.world import World
from tests.meshes import mesh_from
from tests.unit.daemon.worlds import settled, snapshot, until, wait
from tests.unit.simulation.stories import site

CHANNELS = [*range(36, 49, 4), *range(100, 141, 4), 149]
ROW = {"gw-a": -55, "a-b": -55, "b-c": -55}


def radar_world(levels=ROW, radios=(36,), *, region="ETSI", outdoor=False, **config):
    """Channel 44 is on offer as the fallback. Nothing moves until `roll_onto` says so."""
    document = site(levels, radios) | {"country": "DE"}
    for node in document["nodes"]:
        node["outdoor"] = outdoor
        for radio in node["radios"]:
            radio["channels"] = CHANNELS if radio["channel"] > 14 else radio["channels"]
    defaults = {
        "channels": (1, 6, 11, 44, 100),
        "allow_radar": True,
        "planning": PlanningConfig(effort=0.005, advice=False),
        "timing": TimingConfig(settle_s=60, verify_s=20, sample_s=0),
    }
    world = World(
        mesh_from(document),
        ControllerConfig(**defaults | config),
        seed=0,
        report_interval_s=20,
        conditions=Conditions(10, 5, radar_region=region),
    )
    world.rules = Rules(world)
    return wait(world, 150)


def propose(world, channel):
    wishes = [(node, list(router.radios)[-1], channel, 20) for node, router in world.routers.items()]
    world.controller.tasks.propose(edited_proposal(snapshot(world), wishes, 1.0), world.now_s)
    return world.controller.scheduler.proposal


def start_onto(world, channel=100):
    propose(world, channel)
    world.controller.approve(world.now_s)
    world.rules.note_order(world.controller)
    return world


def roll_onto(world, channel=100):
    return wait(until(settled(start_onto(world, channel)), lambda: channels(world) == {channel}, 1), 60)


def channels(world):
    """Those of each powered router's last radio. None while one is off the air."""
    radios = (list(router.radios.values())[-1] for router in world.routers.values() if router.powered)
    return {radio.info.setting.channel if radio.is_sending else None for radio in radios}


def strike(world, *nodes, channel=100):
    world.rules.note_fault()
    assert world.radar(nodes, channel)
    return world
