import asyncio
import statistics
from unittest.mock import AsyncMock

import pytest

from meshtune_agent.common.protocol import PARKED, Neighbour, Setting, UsableChannel
from meshtune_agent.links.proof import Proof
from meshtune_agent.radios.dry_run import DryRunRadio
from meshtune_agent.radios.interface import RadioError
from meshtune_agent.radios.radio_set import RadioSet
from meshtune_agent.radios.simulated.air import Air, Place, simulated_mac
from meshtune_agent.radios.simulated.radio import Hardware, SimulatedRadio, simulated_info

BARN = Neighbour("barn", (simulated_mac("barn", "mesh0"),))


def pair(channels=(36, 44), **behaviour):
    air = Air(
        {
            "roof": Place({"5": {"barn": -60.0}}, {"5": ("barn",)}, gateway=True),
            "barn": Place({"5": {"roof": -64.0}}, {"5": ("roof",)}),
        }
    )
    hardware = [
        Hardware(air, node, simulated_info(node, "mesh0", channels, Setting(36))) for node in air.places
    ]
    return air, *(SimulatedRadio(each, speed=1000, **behaviour) for each in hardware)


async def test_a_radio_hears_other_channels_only_by_scanning():
    air, roof, barn = pair()
    await barn.tune(Setting(44))
    assert (await roof.stations(), air.has_path("barn")) == ([], False)
    assert [(heard.mac, heard.channel) for heard in await roof.scan()] == [(*BARN.macs, 44)]


async def test_readings_scatter_around_the_truth_of_their_direction():
    _, _, barn = pair()
    readings = [(await barn.stations())[0].rss_dbm for _ in range(400)]
    assert statistics.mean(readings) == pytest.approx(-64, abs=0.3)
    assert statistics.stdev(readings) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(("limit_dbm", "peered"), [(14, True), (0, False)])
async def test_a_channel_with_less_power_is_heard_more_weakly(limit_dbm, peered):
    air, roof, barn = pair((UsableChannel(36, max_power_dbm=23), UsableChannel(149, max_power_dbm=limit_dbm)))
    air.noise_db = 0
    for radio in roof, barn:
        await radio.tune(Setting(149))
    (heard,) = await barn.stations()
    assert (heard.rss_dbm, heard.peered, air.has_path("barn")) == (-64 - 23 + limit_dbm, peered, peered)
    assert (await barn.describe()).tx_power_dbm == limit_dbm


async def test_a_retune_takes_the_radio_off_the_air_and_can_leave_it_there():
    air, _, barn = pair(failure_rate=1.0)
    tuning = asyncio.ensure_future(barn.tune(Setting(44)))
    await asyncio.sleep(0)
    assert not air.has_path("barn")
    with pytest.raises(RadioError, match="did not come back"):
        await tuning
    assert (await barn.describe()).setting == PARKED


async def test_proof_names_the_neighbours_that_traffic_did_not_reach():
    _, roof, _ = pair()
    proof = Proof([BARN, Neighbour("shed", ("none",))], {})
    await RadioSet([roof]).prove(proof, AsyncMock(side_effect=[True] * 4 + [False]))
    assert proof.failure() == "no traffic crossed to shed"


async def test_every_reading_names_the_radio_that_took_it():
    _, roof, _ = pair()
    radios = RadioSet([roof])
    assert [heard.radio for heard in await radios.stations() + await radios.scan("mesh0")] == [
        "mesh0",
        "mesh0",
    ]


async def test_a_radio_returns_to_a_width_that_no_plan_would_give_it():
    info = simulated_info("roof", "mesh0", (1, 6), Setting(1, 40))
    radio = SimulatedRadio(Hardware(Air({"roof": Place()}), "roof", info), speed=1000)
    await radio.tune(Setting(6))
    await radio.tune(Setting(1, 40))
    assert await radio.describe() == info


async def test_a_dry_run_pretends_and_leaves_the_real_radio_alone():
    air, _, barn = pair()
    pretending = DryRunRadio(barn)
    await pretending.tune(Setting(44))
    assert (await pretending.describe()).setting == Setting(44)
    assert ((await barn.describe()).setting, air.has_path("barn")) == (Setting(36), True)
