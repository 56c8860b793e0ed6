"""Two chains that advance in step, one on each core. They find the same on any number of cores."""

from concurrent.futures import Executor

import numpy as np

from meshtune.planning.search.annealing import Stint
from meshtune.planning.search.chain import BEST, KEPT, Mesh, Tuning, start_chain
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
        seeds = rng.integers(1 << 63, size=2 if helper else 1).tolist()
        self._chains = [start_chain(mesh, start, seed) for seed in seeds]
        self._tallies = [objective.tally(mesh, chain) for chain in self._chains]

    @property
    def best_value(self) -> float:
        return max(float(chain.value[BEST]) for chain in self._chains)

    @property
    def best(self) -> Tuning:
        return max(self._chains, key=lambda chain: float(chain.value[BEST])).best

    @property
    def leading(self) -> Tuning:
        """The better of the plans that the chains are at now."""
        return max(self._chains, key=lambda chain: float(chain.value[KEPT])).kept

    def advance(self, stint: Stint) -> None:
        def work(index: int) -> None:
            self._objective.advance(self._tallies[index], self._mesh, self._chains[index], stint)

        other = self._helper.submit(work, 1) if self._helper else None
        work(0)
        if other:
            other.result()
