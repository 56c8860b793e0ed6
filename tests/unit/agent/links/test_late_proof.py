"""The proof of a scan that had no witness, while other things happen to the radios."""

from meshtune_agent.common.protocol import Heard
from meshtune_agent.links.echoes import EchoReplies
from meshtune_agent.links.monitor import BURST, LinkMonitor
from meshtune_agent.links.scan_guard import EchoPeers, ScanGuard, ScanOrder


def steps(procedure, answers):
    taken, outcome = [], None
    try:
        while True:
            taken.append(procedure.send(outcome))
            outcome = answers(taken[-1])
    except StopIteration:
        return taken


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
