"""A random mesh is made to change channels while things go wrong. A seed replays its run exactly."""

import gc
import logging
import multiprocessing
import os
import random
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

from meshtune.daemon.config import ControllerConfig, LinksConfig, PlanningConfig, TimingConfig
from meshtune.daemon.state.inventory import AT_REST
from meshtune.simulation.stress.faults import KINDS, RADAR_KINDS, Faults
from meshtune.simulation.stress.meshes import OFFERED, RADAR, random_mesh, with_radar_rules
from meshtune.simulation.stress.operator import Operator
from meshtune.simulation.stress.radar import make_deaf
from meshtune.simulation.stress.rules import RECOVERY_S, Rules
from meshtune.simulation.truth import node_names
from meshtune.simulation.virtual.environment import Conditions
from meshtune.simulation.virtual.world import World
from meshtune_agent.common.radar import BARRED_FOR_S

PASSING_FAULTS_END_S = 600.0
MOST_FAULTS = 4

_RADAR_SHARE, _DEAF_SHARE, _RETURN_SHARE = 0.5, 0.15, 0.2  # of runs; the last two of those with radar
_REPORT_INTERVAL_S = 30.0
_RUNS_PER_BATCH = 5
_LOOK_EVERY_S = 60.0
_CALM_FOR_S = 240.0  # a run ends early once everything has been at rest for this long
_APPROVES_UNTIL_S = 1800.0
_LONGEST_RUN_S = 4 * 3600.0


@dataclass(frozen=True)
class Outcome:
    seed: int
    confirmed: bool  # a plan was confirmed
    stranded: list[str]
    breaches: list[str]
    faults: dict[str, int]
    history: list[str]


def stress_runs(seeds: range, *, faults: bool = True) -> Iterator[Outcome]:
    """Yield each seed's outcome in order. All cores are used if there are enough runs to be worth it."""
    run = partial(stress_run, faults=faults)
    _warm_up()  # here first, so that the solver is compiled once
    workers = min(os.cpu_count() or 1, len(seeds) // (10 * _RUNS_PER_BATCH))
    if workers < 2:
        yield from map(run, seeds)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _warm_up)
    try:
        yield from pool.map(run, seeds, chunksize=_RUNS_PER_BATCH)
    finally:
        pool.shutdown(cancel_futures=True)


def _warm_up() -> None:
    logging.getLogger("meshtune").setLevel(logging.ERROR)
    stress_run(0, faults=False)
    gc.freeze()  # numba leaves so many objects that collecting them again and again would dominate
    gc.set_threshold(50_000)


def stress_run(seed: int, *, faults: bool = True) -> Outcome:
    world = stress_world(seed)
    rules = Rules(world)
    operator = Operator(world, rules)
    world.faults = injector = Faults(world, rules, operator, PASSING_FAULTS_END_S)
    for kind in world.rng.choices(KINDS, k=world.rng.randint(1, MOST_FAULTS) if faults else 0):
        injector.inject(kind)
    has_radar = RADAR[-1] in world.mesh.channels
    for kind in world.rng.choices(RADAR_KINDS, k=world.rng.randint(0, 2)) if faults and has_radar else ():
        injector.inject(kind)
    awaits_return = has_radar and world.rng.random() < _RETURN_SHARE

    plans_wanted = world.rng.choice((1, 1, 2))
    busy_at_s = stranded_since_s = 0.0
    while world.now_s < _LONGEST_RUN_S:
        world.run_until(world.now_s + _LOOK_EVERY_S * world.rng.uniform(0.5, 1.5))
        if (
            world.config.mode == "propose"
            and rules.plans_confirmed < plans_wanted
            and world.now_s < _APPROVES_UNTIL_S
        ):
            operator.order("approve")
        is_resting = (
            awaits_return and world.controller is not None and bool(world.controller.mesh.radar.avoided)
        )
        is_resting = is_resting and world.now_s < injector.last_at_s + 2 * BARRED_FOR_S
        busy_at_s = busy_at_s if _is_calm(world) and not is_resting else world.now_s
        stranded_since_s = stranded_since_s if rules.stranded() else world.now_s
        if world.now_s >= max(injector.last_at_s, busy_at_s) + _CALM_FOR_S:
            break
        # A mesh that has lost routers for good is never calm. Its run ends when nothing is under way.
        is_over = world.now_s >= injector.last_at_s + RECOVERY_S and not _is_rolling_out(world)
        is_over = is_over and not (awaits_return and _is_calm(world))
        if (is_over and stranded_since_s == world.now_s) or world.now_s >= max(
            stranded_since_s, injector.last_at_s
        ) + RECOVERY_S:
            break
    history = [
        f"{each.at - world.wall_offset_s:6.0f} s  {each.text}"
        for each in reversed(world.database.events(1000))
    ]
    world.database.close()
    return Outcome(
        seed, rules.plans_confirmed > 0, rules.stranded(), rules.breaches, dict(injector.fired), history
    )


def stress_world(seed: int) -> World:
    rng = random.Random(f"mesh {seed}")
    mesh = random_mesh(rng)
    names = node_names(mesh)
    offered: tuple[int, ...] = OFFERED
    radar_rng = random.Random(f"radar {seed}")
    if has_radar := radar_rng.random() < _RADAR_SHARE:
        mesh = with_radar_rules(mesh)
        # Outdoors in Europe, a radar channel's fallback is often another radar channel.
        offered = radar_rng.choice(
            ((1, 6, 11, *RADAR), (1, 6, 11, *RADAR, 149), *[(*RADAR, *OFFERED[:7])] * 2)
        )
    config = ControllerConfig(
        mode=rng.choice(("auto", "propose")),
        channels=offered,
        allow_radar=True,
        move_access_points=True,
        links=LinksConfig(cables=tuple((names[a], names[b]) for a, b in mesh.cables)),
        planning=PlanningConfig(effort=0.002, advice=False, routing=rng.choice(("airtime", "hops"))),
        timing=TimingConfig(settle_s=120, sample_s=0, radar_rest_s=BARRED_FOR_S),
    )
    conditions = Conditions(
        rng.uniform(2, 60),
        rng.uniform(1, 30),
        retune_spread=0.5,
        channel_spread_db=1.5,
        radar_region="ETSI" if radar_rng.random() < 0.5 else "FCC",
    )
    world = World(mesh, config, seed=seed, report_interval_s=_REPORT_INTERVAL_S, conditions=conditions)
    if has_radar and 149 in offered and radar_rng.random() < _DEAF_SHARE:
        make_deaf(radar_rng.choice(list(world.routers.values())))
    return world


def _is_rolling_out(world: World) -> bool:
    return world.controller is None or world.controller.supervisor.active


def _is_calm(world: World) -> bool:
    return not _is_rolling_out(world) and all(
        world.reaches_controller(node) and router.machine and router.machine.phase in AT_REST
        for node, router in world.routers.items()
        if router.powered
    )
