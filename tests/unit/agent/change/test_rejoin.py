import random

from meshtune_agent.change.rejoin import LONGEST_VISIT_S, Rejoin
from meshtune_agent.change.state_file import StoredState
from meshtune_agent.common.agent_config import AgentConfig, RadioConfig
from meshtune_agent.common.protocol import Setting
from meshtune_agent.links.monitor import LinkMonitor
from meshtune_agent.radios.simulated.radio import simulated_info


def test_a_signal_that_is_answered_in_its_last_moments_waits_for_routing():
    links, stored = LinkMonitor(), StoredState(neighbours=(), home={"mesh0": Setting(36)})
    rejoin = Rejoin(AgentConfig("barn", (RadioConfig("mesh0"),)), stored, links, random.Random(0), 0)
    assert rejoin._begin_visit(simulated_info("barn", "mesh0", (36, 44), Setting(44)), 36, 0, is_signal=True)
    end_s = LONGEST_VISIT_S + 1
    assert rejoin.verdict([], end_s, end_s) == "leave"
    links.broker_at_s = end_s - 5
    assert rejoin.verdict([], end_s, end_s) == "wait"
    links.broker_at_s = 2 * end_s
    assert rejoin.verdict([], 2 * end_s, 2 * end_s) == "leave"
