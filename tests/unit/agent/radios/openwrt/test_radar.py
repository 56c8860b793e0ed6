"""Radar channels under netifd. tests/radios has the kernel's part."""

from meshtune_agent.common.agent_config import RadioConfig
from meshtune_agent.common.protocol import Setting
from meshtune_agent.radios.openwrt.radio import OpenWrtRadio
from tests.unit.agent.radios.openwrt.stand_ins import Kernel


async def refusal(router):
    kernel = Kernel(router, "mesh0")
    OpenWrtRadio(RadioConfig("mesh0"), kernel)
    return await kernel.radar_support.owners_refusal()


async def test_radar_channels_need_a_mesh_supplicant_and_a_country_in_uci(router):
    assert "option country" in await refusal(router)
    router.flash["wireless"]["radio0"]["country"] = "DE"
    router.boot()
    assert await refusal(router) is None
    router.has_mesh_supplicant = False
    assert "install wpad-mesh" in await refusal(router)


async def test_a_check_is_aborted_before_the_radio_is_reloaded(router):
    router.interfaces["mesh0"].checking = True
    await OpenWrtRadio(RadioConfig("mesh0"), Kernel(router, "mesh0")).tune(Setting(149))
    steps = [each[0] for each in router.commands if each[0] in ("abort the check", "wifi")]
    assert steps == ["abort the check", "wifi"]
