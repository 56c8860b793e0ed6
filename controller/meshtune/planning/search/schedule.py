"""The course of a search: how hot, for how long, and whether the two chains compete or cooperate."""

import itertools
import math
import time
from concurrent.futures import Executor
from functools import cached_property

import numpy as np

from meshtune.planning.network import Network
from meshtune.planning.search.budget import Budget
from meshtune.planning.search.chain import Mesh, Tuning
from meshtune.planning.search.chains import Chains
from meshtune.planning.search.halves import Half, cut_in_halves
from meshtune.planning.search.objective import Objective

_SPLIT_FROM_LINKS = 250
_RUN_MOVES_PER_LINK_SQUARED = 100  # past this, starting again finds more than cooling slower
_ROUND_MOVES = 5_000
_ROUND_MOVES_PER_LINK = 4
_QUENCH_MOVES_PER_LINK = 40
_GENTLE = 0.45  # how far down from hot to cold a gentle run starts
# On a large mesh: how far into the cooling each stage ends, and whether it works on halves.
_STAGES = ((0.01, False), (0.5, True), (0.92, True), (1.0, False))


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
        self._round_moves = max(_ROUND_MOVES, _ROUND_MOVES_PER_LINK * len(network.links))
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
        if self._helper and links >= _SPLIT_FROM_LINKS:
            for (begin, _), (end, split) in itertools.pairwise(((0.0, False), *_STAGES)):
                if begin and self._objective.neglects_far_nodes and not self._finished(chains):
                    chains = self._chains(self._objective, chains.best)
                first, last = (_between(hot, self._cold, point) for point in (begin, end))
                self._cool(chains, share * (end - begin), first, last, split=split)
        else:
            runs = max(
                1, int(share * self._budget.moves / max(_RUN_MOVES_PER_LINK_SQUARED * links**2, 20_000))
            )
            for _ in range(runs):
                if self._finished(chains):
                    break
                self._cool(chains, share / runs, hot, self._cold)
        if self._budget.stopped:  # a plan caught while hot is far worse than one cooled for a moment
            chains.compete(_QUENCH_MOVES_PER_LINK * links, self._cold, self._cold / 10)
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
            chains.compete(0, self._hot, self._hot)
            self._budget.extend(time.monotonic() - started)
            self._compiled = True
        return chains

    def _cool(self, chains: Chains, share: float, hot: float, cold: float, *, split: bool = False) -> None:
        cuts = itertools.cycle(self._cuts if split else ())
        for begin, end, moves in self._budget.rounds(share, self._round_moves):
            if self._finished(chains):
                return
            first, last = _between(hot, cold, begin), _between(hot, cold, end)
            if split:
                chains.cooperate(next(cuts), moves, first, last)
            else:
                chains.compete(moves, first, last)

    def _finished(self, chains: Chains) -> bool:
        perfect = (
            not self._mesh.move_cost and self._objective.ceiling * (1 - 1e-9) <= chains.best_value < math.inf
        )
        return perfect or self._budget.stopped

    @cached_property
    def _cuts(self) -> list[tuple[Half, Half]]:
        return cut_in_halves(self._network, self._rng)


def _between(hot: float, cold: float, share: float) -> float:
    return float(hot * (cold / hot) ** share)
