"""The course of a search: how hot, for how long, and how many times over."""

import itertools
import math
import time
from concurrent.futures import Executor

import numpy as np

from meshtune.planning.network import Network
from meshtune.planning.search.annealing import Stint
from meshtune.planning.search.budget import Budget
from meshtune.planning.search.chain import Mesh, Tuning
from meshtune.planning.search.chains import Chains
from meshtune.planning.search.objective import Objective

_ROUND_MOVES = 20_000  # between looks at the clock and at a request to stop
_RUN_MOVES_PER_LINK_SQUARED = 100  # past this, starting again finds more than cooling slower
_SHORTEST_RUN_MOVES = 20_000
_QUENCH_MOVES_PER_LINK = 40
_GENTLE = 0.45  # how far down from hot to cold a gentle run starts
# How far into the cooling far interference is counted afresh, and both chains go on from the better one.
_STAGES = (0.0, 0.02, 0.4, 0.7, 0.9, 1.0)


class Schedule:
    def __init__(
        self,
        network: Network,
        mesh: Mesh,
        objective: Objective,
        budget: Budget,
        seed: int,
        helper: Executor | None,
    ) -> None:
        self._network, self._mesh, self._objective = network, mesh, objective
        self._budget, self._helper = budget, helper
        self._rng = np.random.default_rng(seed % (1 << 64))
        # Hot enough to melt the heavy links, and cold enough to settle the light ones.
        weights = np.sort(network.weights)
        self._hot = objective.hot * math.sqrt(float(weights @ weights) / len(weights))
        self._cold = objective.cold * float(weights[len(weights) // 4])
        if mesh.move_cost:
            self._cold = min(self._cold, max(mesh.move_cost / 4, self._cold / 4))
        self._compiled = False

    def anneal(self, start: Tuning, share: float, *, gently: bool = False) -> Tuning:
        """Spend a share of the budget. A gentle run keeps what is good in its start; any other melts it."""
        hot = _between(self._hot, self._cold, _GENTLE if gently else 0.0)
        links = len(self._network.links)
        chains = self._chains(self._objective, start)
        if self._objective.neglects_far_nodes:
            for begin, end in itertools.pairwise(_STAGES):
                if begin and not self._finished(chains):
                    chains = self._chains(self._objective, chains.leading)
                first, last = _between(hot, self._cold, begin), _between(hot, self._cold, end)
                self._cool(chains, share * (end - begin), first, last)
        else:
            run_moves = max(_RUN_MOVES_PER_LINK_SQUARED * links**2, _SHORTEST_RUN_MOVES)
            runs = max(1, int(share * self._budget.moves / run_moves))
            for _ in range(runs):
                if self._finished(chains):
                    break
                self._cool(chains, share / runs, hot, self._cold)
        if self._budget.stopped:  # a plan caught while hot is far worse than one cooled for a moment
            chains.advance(Stint(_QUENCH_MOVES_PER_LINK * links, self._cold, self._cold / 10))
        return chains.best

    def polish(self, start: Tuning, share: float) -> Tuning:
        """Spend a share near freezing, on the finest measure that the objective has."""
        if self._budget.stopped or share * self._budget.moves < len(self._network.links):
            return start
        finer = self._objective.tie_break
        chains = self._chains(finer or self._objective, start)
        first, last = (finer.hot, finer.cold) if finer else (self._cold, self._cold / 30)
        self._cool(chains, share, first, last)
        return chains.best

    def _chains(self, objective: Objective, start: Tuning) -> Chains:
        chains = Chains(objective, self._mesh, start, self._rng, self._helper)
        if not self._compiled:  # compiling is not searching, and must not use up a short time limit
            started = time.monotonic()
            chains.advance(Stint(0, self._hot, self._hot))
            self._budget.extend(time.monotonic() - started)
            self._compiled = True
        return chains

    def _cool(self, chains: Chains, share: float, hot: float, cold: float) -> None:
        for begin, end, moves in self._budget.rounds(share, _ROUND_MOVES):
            if self._finished(chains):
                return
            chains.advance(Stint(moves, _between(hot, cold, begin), _between(hot, cold, end)))

    def _finished(self, chains: Chains) -> bool:
        perfect = not self._mesh.move_cost and chains.best_value >= self._objective.ceiling * (1 - 1e-9)
        return perfect or self._budget.stopped


def _between(hot: float, cold: float, share: float) -> float:
    return float(hot * (cold / hot) ** share)
