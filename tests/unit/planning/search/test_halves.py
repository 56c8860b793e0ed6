import numpy as np

from meshtune.planning.scenarios import scenario
from meshtune.planning.search.halves import cut_in_halves


def test_halves_can_change_at_once_and_leave_no_node_out_for_good():
    network = scenario(720, nodes=300)
    cuts = cut_in_halves(network, np.random.default_rng(0))
    for one, other in cuts:
        assert not (one.free & other.free).any()
        assert not (one.free[network.links].any(axis=1) & other.free[network.links].any(axis=1)).any()
        assert sorted([*one.links, *other.links]) == list(range(len(network.links)))
        assert (one.free | other.free).mean() > 0.8
    assert np.any([half.free for cut in cuts for half in cut], axis=0).all()
