"""The capacity objective: proportional fairness, the sum over links of weight times log capacity."""

import numpy as np

from meshtune.planning.compiled import compiled
from meshtune.planning.network import Network
from meshtune.planning.plan import Plan
from meshtune.planning.search.annealing import Stint, advance
from meshtune.planning.search.capacity_tally import UNIT_MBPS, CapacityTally, lay_out_tables, open_tally
from meshtune.planning.search.chain import Chain, Mesh
from meshtune.planning.search.reference import by_reference


@compiled
def _advance(tally: CapacityTally, mesh: Mesh, chain: Chain, stint: Stint) -> None:
    advance(by_reference(tally), by_reference(mesh), by_reference(chain), by_reference(stint))


class FairCapacity:
    hot = 0.25
    cold = 0.015
    move_effort = 3.0
    neglects_far_nodes = False
    tie_break = None
    advance = staticmethod(_advance)

    def __init__(self, network: Network) -> None:
        self._tables = lay_out_tables(network)
        alone_mbps = self._tables.solo_mbps.max(axis=(0, 2))
        self.ceiling = float(network.weights @ np.log(alone_mbps / UNIT_MBPS))

    def tally(self, mesh: Mesh, chain: Chain) -> CapacityTally:
        return open_tally(self._tables, chain.sending)

    def worth(self, plan: Plan) -> tuple[float, float]:
        return float(plan.network.weights @ np.log(plan.capacity_mbps / UNIT_MBPS)), 0.0
