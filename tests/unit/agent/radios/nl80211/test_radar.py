from unittest.mock import AsyncMock

import pytest

from meshtune_agent.radios.nl80211 import radar


@pytest.mark.parametrize(
    ("stays", "is_silenced"), [([False], False), ([True, False], False), ([True, True], True)]
)
async def test_a_radio_that_nobody_takes_off_a_barred_channel_leaves_its_mesh(
    monkeypatch, stays, is_silenced
):
    monkeypatch.setattr(radar, "_GRACE_S", 0)
    leave = AsyncMock()
    silencer = radar.Silencer("mesh0", AsyncMock(side_effect=stays), leave)
    silencer.arm()
    await silencer._task
    assert leave.called == is_silenced
