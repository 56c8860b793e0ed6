"""The default solver: Algorithm 1, then annealing. docs/solvers.md explains it."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from meshtune.planning.feasibility import valid_assignment
from meshtune.planning.matching import fit_radios, radios_moved
from meshtune.planning.network import Assignment, Network
from meshtune.planning.plan import Plan, score
from meshtune.planning.propagation import Flags
from meshtune.planning.request import Request, Solution
from meshtune.planning.search.budget import Budget
from meshtune.planning.search.capacity import FairCapacity
from meshtune.planning.search.chain import Tuning, as_assignment, as_tuning, lay_out
from meshtune.planning.search.objective import Objective
from meshtune.planning.search.operative import OperativeLinks
from meshtune.planning.search.schedule import Schedule
from meshtune.planning.solvers import paper

_POLISH_SHARE = 0.05
_GENTLE_SHARE = 0.4
_TWO_CHAINS_FROM_MOVES = 10_000


def solve(network: Network, request: Request) -> Solution:
    started = time.monotonic()
    if not len(network.links):
        return Solution(_only(network, request, np.zeros(network.noise_mw.shape, dtype=np.bool_)))
    judge = _Judge(network, request)
    greedy = paper.solve(network, replace(request, progress=None)).assignment
    budget = Budget(request, len(network.links), judge.objective.move_effort, started)
    scoring_from = time.monotonic()
    starts = [judge.score(greedy)]
    budget.set_aside(4 * (time.monotonic() - scoring_from))
    if request.running is not None:
        starts.insert(0, judge.score(valid_assignment(network, request.running)))
    floor = max(starts, key=judge.worth)
    best = floor if budget.stopped else max(floor, _search(judge, budget, starts), key=judge.worth)
    best = _park_idle(judge, best, floor)
    if request.progress:
        request.progress(1.0)
    return Solution(best.assignment, best.link_channels)


class _Judge:
    """Compares plans exactly, net of the cost of moving radios."""

    def __init__(self, network: Network, request: Request) -> None:
        self.network, self.request = network, request
        self.objective = _objective(network, request)

    def score(self, assignment: Assignment) -> Plan:
        return score(self.network, assignment, self.request.objective)

    def worth(self, plan: Plan) -> tuple[float, float]:
        value, tie_break = self.objective.worth(plan)
        if self.request.running is not None:
            value -= self.request.move_cost * radios_moved(plan.assignment, self.request.running)
        return round(value, 9), tie_break


def _objective(network: Network, request: Request) -> Objective:
    return FairCapacity(network) if request.objective == "capacity" else OperativeLinks(network)


def _search(judge: _Judge, budget: Budget, starts: list[Plan]) -> Plan:
    network, request = judge.network, judge.request
    mesh = lay_out(network, request.running, request.move_cost)

    def finished(tuning: Tuning) -> Plan:
        assignment = as_assignment(network, tuning)
        refitted = fit_radios(network, network.in_use(assignment), request.running)
        if mesh.move_cost and request.running:  # refitting would part two radios that run on one channel
            refitted = min(refitted, assignment, key=lambda option: radios_moved(option, request.running))
        return judge.score(refitted)

    with ThreadPoolExecutor(1, "meshtune-search") as pool:
        helper = pool if budget.moves >= _TWO_CHAINS_FROM_MOVES else None
        schedule = Schedule(network, mesh, judge.objective, budget, request.seed, helper)
        tuning = as_tuning(network, starts[0].assignment)
        if mesh.move_cost:
            mended = schedule.anneal(tuning, _GENTLE_SHARE, gently=True)
            if not budget.stopped:
                melted = schedule.anneal(mended, budget.share_left - _POLISH_SHARE)
                mended = max(mended, melted, key=lambda found: judge.worth(finished(found)))
            tuning = mended
        else:
            tuning = schedule.anneal(tuning, 1 - _POLISH_SHARE)
        return finished(schedule.polish(tuning))


def _park_idle(judge: _Judge, plan: Plan, floor: Plan) -> Plan:
    """Park the radios that no link uses. The air gets quieter, so links may change channel and idle others."""
    network = judge.network
    while True:
        serving = np.zeros(network.noise_mw.shape, dtype=np.bool_)
        serving[network.links, plan.link_channels[:, None]] = True
        assignment = _only(network, judge.request, serving, plan.assignment)
        if assignment == plan.assignment:
            return plan
        quieter = judge.score(assignment)
        if judge.worth(quieter)[0] < judge.worth(floor)[0]:
            return plan
        plan = quieter


def _only(
    network: Network, request: Request, serving: Flags, assignment: Assignment | None = None
) -> Assignment:
    """The assignment with one radio on each channel that serves a link, and those that must or may stay."""
    staying = request.running if request.move_cost else None
    nodes = []
    for index, (node, used) in enumerate(zip(network.nodes, serving.tolist(), strict=True)):
        channels: list[int | None] = []
        for place, radio in enumerate(node.radios):
            channel = assignment[index][place] if assignment else radio.pinned
            stays = radio.pinned is not None or (staying is not None and staying[index][place] == channel)
            channels.append(channel if stays or (channel and used[network.channel_index[channel]]) else None)
        nodes.append(tuple(channels))
    return tuple(nodes)
