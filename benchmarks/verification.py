"""How often a plan is undone for measuring worse: on plain air, after a rush of traffic, and on spoilt air.

    python benchmarks/verification.py [--meshes 20] [--first-seed 0]

On spoilt air, every link loses 25 dB of quality on the channels that the mesh does not use today. No signal
level shows that, and every echo still crosses.
"""

import argparse
import logging
from itertools import combinations

from meshtune.daemon.config import ControllerConfig, PlanningConfig, TimingConfig
from meshtune.model.scenarios import neighbourhood
from meshtune.readers.load import load_site
from meshtune.simulation.virtual.medium import Impairment
from meshtune.simulation.virtual.world import World
from meshtune_agent.common.channels import covered_channels

ROUTERS = 10


def first_plan(seed, case):
    """The mesh's first rollout once it has ended, or None if it got no plan."""
    mesh = load_site(neighbourhood(seed, ROUTERS), hardware="dual-band").mesh
    config = ControllerConfig(
        mode="auto",
        move_access_points=True,
        planning=PlanningConfig(effort=0.05, routing=("airtime", "hops")[seed % 2], advice=False),
        timing=TimingConfig(settle_s=120, sample_s=0),
    )
    world = World(mesh.running(mesh.today), config, seed=seed, noise_db=3.0)
    in_use = {part for own in mesh.today for at in own for part in covered_channels(at.channel, at.width_mhz)}
    for channel in set(mesh.channels) - in_use if case == "spoilt air" else ():
        for ends in combinations(world.routers, 2):
            world.impair(*ends, Impairment(channel, distortion_db=25))
    world.air.load = 0.01
    world.run_until(0)
    supervisor = world.controller.supervisor
    while not supervisor.rollout and world.now_s < 240:
        world.run_until(world.now_s + 5)
    if case == "five times the traffic":
        world.air.load *= 5
    rollout = supervisor.rollout
    while rollout and rollout.active:
        world.run_until(world.now_s + 5)
    return rollout


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--meshes", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    logging.getLogger("meshtune").setLevel(logging.ERROR)
    print("| Case | Plans | Undone | Kept, and a tenth slower than before |\n|---|---|---|---|")
    for case in ("plain air", "five times the traffic", "spoilt air"):
        seeds = range(options.first_seed, options.first_seed + options.meshes)
        plans = [plan for seed in seeds if (plan := first_plan(seed, case))]
        kept = [plan for plan in plans if plan.state == "confirmed"]
        slower = sum(plan.figures_after.router_mbps < 0.9 * plan.figures_before.router_mbps for plan in kept)
        print(f"| {case} | {len(plans)} | {len(plans) - len(kept)} | {slower} |", flush=True)


if __name__ == "__main__":
    main()
