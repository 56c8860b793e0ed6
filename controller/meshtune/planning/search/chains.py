"""Two chains that advance in step, one on each core. They find the same on any number of cores."""

from concurrent.futures import Executor

import numpy as np

from meshtune.planning.search.annealing import Stint
from meshtune.planning.search.chain import BEST, Mesh, Tuning, Unsigned, start_chain
from meshtune.planning.search.halves import Half
from meshtune.planning.search.objective import Objective


class Chains:
    def __init__(
        self,
        objective: Objective,
        mesh: Mesh,
        start: Tuning,
        rng: np.random.Generator,
        helper: Executor | None,
    ) -> None:
        """Without a helper thread there is one chain only."""
        self._objective, self._mesh, self._helper = objective, mesh, helper
        self._chains = [
            start_chain(mesh, start, int(rng.integers(1 << 63))) for _ in range(2 if helper else 1)
        ]
        self._tallies = [objective.tally(mesh, chain) for chain in self._chains]
        self._links = np.arange(len(mesh.ends), dtype=np.uint32)
        self._merged: Tuning | None = None

    @property
    def best_value(self) -> float:
        return max(float(chain.value[BEST]) for chain in self._chains)

    @property
    def best(self) -> Tuning:
        """The best plan since the chains last worked on halves."""
        if self._merged is not None:
            return self._merged
        return max(self._chains, key=lambda chain: float(chain.value[BEST])).best

    def compete(self, moves: int, first: float, last: float) -> None:
        """Each chain works on the whole mesh, between these temperatures."""
        if self._merged is not None:
            for chain in self._chains:
                chain.free[:], chain.value[BEST] = True, -np.inf
        self._advance([self._links] * len(self._chains), moves, first, last)
        self._merged = None

    def cooperate(self, halves: tuple[Half, Half], moves: int, first: float, last: float) -> None:
        """Each chain works on its half of one plan, and takes the other half to stand still."""
        self._merged = self.best.copy()
        for chain, half in zip(self._chains, halves, strict=True):
            chain.free[:], chain.value[BEST] = half.free, np.inf  # half a plan is never the best
        self._advance([half.links for half in halves], moves, first, last)
        self._merged = np.where(halves[0].free[:, None], self._chains[0].kept, self._chains[1].kept)

    def _advance(self, links: list[Unsigned], moves: int, first: float, last: float) -> None:
        def work(index: int) -> None:
            chain = self._chains[index]
            start = chain.kept if self._merged is None else self._merged
            stint = Stint(start, links[index], moves, first, last)
            self._objective.advance(self._tallies[index], self._mesh, chain, stint)

        other = self._helper.submit(work, 1) if self._helper else None
        work(0)
        if other:
            other.result()
