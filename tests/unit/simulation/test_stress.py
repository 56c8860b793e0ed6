import os
import subprocess
import sys

from meshtune.simulation.stress.faults import KINDS, RADAR_KINDS, Faults
from meshtune.simulation.stress.operator import Operator
from meshtune.simulation.stress.rules import Rules
from meshtune.simulation.stress.runs import stress_run, stress_world


def test_without_faults_a_plan_is_confirmed_and_every_rule_holds():
    for seed in range(4):
        outcome = stress_run(seed, faults=False)
        assert (outcome.confirmed, outcome.stranded, outcome.breaches) == (True, [], [])


def test_with_faults_nobody_is_stranded_and_most_changes_still_happen():
    outcomes = [stress_run(seed) for seed in range(10)]
    assert [outcome.seed for outcome in outcomes if outcome.stranded or outcome.breaches] == []
    assert sum(outcome.confirmed for outcome in outcomes) > 5


def test_every_kind_of_fault_strikes():
    unseen = [*RADAR_KINDS, *KINDS]
    for seed in range(30):
        world = stress_world(seed)
        rules = Rules(world)
        operator = Operator(world, rules)
        world.faults = Faults(world, rules, operator, 600)
        for kind in unseen[:8]:
            world.faults.inject(kind)
        for at_s in range(60, 1260, 60):
            world.run_until(at_s)
            operator.order("approve")
        unseen = [kind for kind in unseen if not any(each.startswith(kind) for each in world.faults.fired)]
        if not unseen:
            break
    assert unseen == []


def test_a_seed_replays_its_run_in_another_process():
    program = (
        "from meshtune.simulation.stress.runs import stress_run; print([stress_run(s) for s in range(3)])"
    )
    replayed = subprocess.run(
        [sys.executable, "-c", program],
        env=os.environ | {"PYTHONHASHSEED": "7"},
        capture_output=True,
        text=True,
    )
    assert replayed.stdout.strip() == str([stress_run(seed) for seed in range(3)])
