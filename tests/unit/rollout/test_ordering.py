import random
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meshtune.rollout.steps import interrupted_routers, order_steps, unannounced_outages
from meshtune.rollout.topology import TopologyRouter
from meshtune_agent.common.protocol import Setting

CHANNELS = frozenset({36, 40, 44, 48})


def tuned(**channels):
    return {node: {f"r{at}": Setting(each) for at, each in enumerate(own)} for node, own in channels.items()}


def topology_of(running, links, gateways=("a",), silent_agents=()):
    return {
        node: TopologyRouter(
            radios,
            {(b if a == node else a): CHANNELS for a, b in links if node in (a, b)},
            {radio: {channel: Setting(channel) for channel in CHANNELS} for radio in radios},
            {radio: f"{node}-{radio}" for radio in radios},
            gateway=node in gateways,
            online=node not in silent_agents,
        )
        for node, radios in running.items()
    }


def cut_off(state, links, gateways):
    """Written apart from the code under test."""
    on = {node: {each.channel for each in radios.values()} - {None} for node, radios in state.items()}
    reached = set(gateways)
    for _ in state:
        reached |= {
            node for link in links if reached & set(link) and on[link[0]] & on[link[1]] for node in link
        }
    return state.keys() - reached


def after(state, steps, *, off_air=False):
    state = {node: dict(radios) for node, radios in state.items()}
    for step in steps:
        for node, radios in step.moves.items():
            state[node].update(dict.fromkeys(radios, Setting()) if off_air else radios)
    return state


def scattered(rng, radios, links):
    """A random assignment that keeps every link."""
    state = {node: [36] + [None] * (count - 1) for node, count in radios.items()}
    for _ in range(rng.choice((0, 40, 400))):
        node = rng.choice(list(state))
        had = list(state[node])
        state[node][rng.randrange(len(had))] = rng.choice([None, *sorted(CHANNELS)])
        if not all(set(state[a]) & set(state[b]) - {None} for a, b in links):
            state[node] = had
    renamed = dict(zip(sorted(CHANNELS), rng.sample(sorted(CHANNELS), len(CHANNELS)), strict=True))
    return tuned(**{node: [renamed.get(each) for each in own] for node, own in state.items()})


@settings(max_examples=200)
@given(st.integers(0, 10**6))
def test_any_change_arrives_and_cuts_off_only_whom_it_says(seed):
    rng = random.Random(seed)
    names = "abcdefghij"[: rng.randint(2, 10)]
    links = [(rng.choice(names[:at]), names[at]) for at in range(1, len(names))]
    links += [tuple(rng.sample(names, 2)) for _ in range(rng.randrange(4))]
    gateways = rng.sample(names, rng.randint(1, 2))
    radios = {node: rng.randint(1, 3) for node in names}
    state, target = scattered(rng, radios, links), scattered(rng, radios, links)
    visited = []
    topology = topology_of(state, links, gateways)
    waves = order_steps(topology, target)
    assert unannounced_outages(topology, target, waves) == []
    for wave in waves:
        assert state not in visited
        visited.append(state)
        assert all(step.before == {node: state[node] for node in step.moves} for step in wave)
        assert cut_off(after(state, wave, off_air=True), links, gateways) == set(interrupted_routers([wave]))
        assert not cut_off(after(state, [step for step in wave if rng.random() < 0.5]), links, gateways)
        state = after(state, wave)
        assert not cut_off(state, links, gateways)
    assert state == target


def test_a_spare_radio_bridges_a_link_whose_own_radios_must_both_move():
    running, target = tuned(a=[36, None], b=[36, None]), tuned(a=[40, None], b=[40, None])
    waves = order_steps(topology_of(running, ["ab"]), target)
    assert (len(waves), interrupted_routers(waves)) == (3, [])


def test_without_spare_radios_only_the_routers_that_must_switch_together():
    running = tuned(a=[36], b=[36, 40], c=[40], d=[40])
    target = running | tuned(b=[36, 44], c=[44], d=[44])
    ((step,),) = order_steps(topology_of(running, ["ab", "bc", "cd"]), target)
    assert (sorted(step.moves), step.interrupted) == (["b", "c", "d"], ("c", "d"))


def test_independent_steps_share_a_wave():
    running = tuned(**{node: [36, None] for node in "abcd"})
    (wave,) = order_steps(
        topology_of(running, ["ab", "bc", "cd"]), tuned(**{node: [36, 40] for node in "abcd"})
    )
    assert [list(step.moves) for step in wave] == [["a"], ["b"], ["c"], ["d"]]


def test_a_step_proves_its_remaining_links_and_asks_those_who_lose_one():
    running = tuned(a=[36, 40], b=[36, 40], c=[40, 36], d=[36])
    topology = topology_of(running, ["ab", "bc", "cd"], silent_agents="c")
    ((step,),) = order_steps(topology, running | tuned(b=[36, 44]))
    assert [(each.node, each.macs) for each in step.prove["b"]] == [("a", ("a-r0",))]
    assert step.affected_neighbours == ("a", "d")  # d answers for c, whose agent is silent


def test_a_new_peering_is_proved_before_the_one_that_it_replaces_goes():
    running, target = tuned(a=[36, None], b=[36, None]), tuned(a=[40, None], b=[40, None])
    waves = order_steps(topology_of(running, ["ab"]), target)
    proved = [[each.macs for step in wave for each in step.prove.get("a", ())] for wave in waves]
    assert proved == [[("b-r1",)], [("b-r0",)], [("b-r0",)]]  # the bypass, then the final radio


def test_a_router_behind_a_cable_is_cut_off_with_the_router_that_it_is_cabled_to():
    running = tuned(a=[36], b=[36], c=[44], d=[44])
    topology = topology_of(running, ["ab", "cd"])
    topology |= {node: replace(topology[node], cables=frozenset(other)) for node, other in ("bc", "cb")}
    assert interrupted_routers(order_steps(topology, running | tuned(a=[40], b=[40]))) == ["b", "c", "d"]


@pytest.mark.parametrize("links", [["ab", "bc"], ["ab", "bd", "cd"]])
def test_a_router_that_hangs_on_an_interim_link_counts_as_cut_off_when_that_moves(links):
    running = tuned(a=[36, 40], b=[40, None], c=[36], d=[48])
    topology = topology_of(running, links)
    topology |= {x: replace(topology[x], interim={y: frozenset({36})}) for x, y in ("ac", "ca")}
    target = tuned(a=[None, 40], b=[40, 44], c=[44], d=[44])
    waves = order_steps(topology, target)
    assert (interrupted_routers(waves), reduce(after, waves, running)) == (["c"], target)


@pytest.mark.parametrize("most_waves", [1, 2, 3])
def test_a_hurried_order_has_every_path_back_after_each_of_its_few_waves(most_waves):
    teeth = dict(zip("abcdef", "uvwxyz", strict=True))
    links = [*teeth.items(), *pairwise(teeth)]
    state, target = (tuned(**{node: [c] for pair in teeth.items() for node in pair}) for c in (36, 40))
    topology = topology_of(state, links, gateways=teeth)
    waves = order_steps(topology, target, most_waves=most_waves)
    assert len(waves) == most_waves < len(order_steps(topology, target))
    for wave in waves:
        assert cut_off(after(state, wave, off_air=True), links, teeth) == set(interrupted_routers([wave]))
        state = after(state, wave)
        assert not cut_off(state, links, teeth)
    assert state == target
