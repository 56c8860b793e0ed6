"""What the guard concludes. tests/unit/simulation/test_drivers.py runs it in whole meshes."""

import pytest

from meshtune_agent.common.protocol import Heard
from meshtune_agent.links.echoes import EchoReplies
from meshtune_agent.links.monitor import BURST, LinkMonitor
from meshtune_agent.links.scan_guard import (
    BarScans,
    EchoPeers,
    RejoinMesh,
    ScanChannels,
    ScanGuard,
    ScanOrder,
)

BOTH = {"barn": 8, "shed": 8}


def steps(procedure, answers):
    taken, outcome = [], None
    try:
        while True:
            taken.append(procedure.send(outcome))
            outcome = answers(taken[-1])
    except StopIteration:
        return taken


def deeds(before, after, rejoined):
    """The steps that change something, given the peers' answers at each stage."""
    stages = [before]

    def answer(step):
        stages.append({ScanChannels: after, RejoinMesh: rejoined}.get(type(step), stages[-1]))
        return stages[-1] if isinstance(step, EchoPeers) else []

    taken = map(type, steps(ScanGuard(LinkMonitor()).scan([ScanOrder("mesh0", (36,))]), answer))
    return [step for step in dict.fromkeys(taken) if step in (ScanChannels, RejoinMesh, BarScans)]


@pytest.mark.parametrize(
    ("before", "after", "rejoined", "expected"),
    [
        (BOTH, {"barn": 1, "shed": 8}, {}, [ScanChannels]),
        (BOTH, {"barn": 8}, {}, [ScanChannels]),
        ({"barn": 8, "shed": 2}, {"barn": 8, "shed": 0}, {}, [ScanChannels]),
        ({"barn": 2, "shed": 0}, {}, {}, []),
        (BOTH, {"barn": 0, "shed": 0}, {}, [ScanChannels, BarScans, RejoinMesh]),
        (BOTH, {"barn": 8, "shed": 0}, BOTH, [ScanChannels, RejoinMesh, BarScans]),
        (BOTH, {"barn": 8, "shed": 0}, {"barn": 8, "shed": 0}, [ScanChannels, RejoinMesh]),
        (BOTH, {}, BOTH, [ScanChannels, RejoinMesh, BarScans]),
        (BOTH, {}, {}, [ScanChannels, RejoinMesh]),
    ],
    ids=[
        "lossy",
        "one-left",
        "weak-peer",
        "no-witness",
        "dead",
        "one-dead",
        "agent-stopped",
        "deaf",
        "all-left",
    ],
)
def test_a_radio_rejoins_if_it_may_be_at_fault_and_is_barred_if_it_is(before, after, rejoined, expected):
    assert deeds(before, after, rejoined) == expected


def test_a_radio_that_is_retuned_during_the_proof_of_another_needs_none():
    links = LinkMonitor()
    guard = ScanGuard(links)
    peers = [Heard(f"02:00:00:00:00:0{at}", 36, -60.0, True, radio=f"radio{at}") for at in range(2)]
    orders = [ScanOrder(each.radio, (36,)) for each in peers]
    steps(guard.scan(orders), lambda step: {} if isinstance(step, EchoPeers) else [])
    links.take(dict.fromkeys(peers, EchoReplies(BURST, BURST)), 0.0)

    def answer_and_retune(step):
        guard.note_retune(["radio1"])
        return {peers[0].mac: 1}

    assert steps(guard.late_proof(peers), answer_and_retune) == [EchoPeers("radio0")]
