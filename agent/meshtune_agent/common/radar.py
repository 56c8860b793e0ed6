"""What routers and the controller must agree on about radar channels. docs/radar.md explains the whole."""

from collections.abc import Collection, Iterable

from meshtune_agent.common.channels import WIDTHS_MHZ, covered_channels, is_channel
from meshtune_agent.common.protocol import Fallback, RadioInfo, Setting

BARRED_FOR_S = 31 * 60.0  # the law's 30 minutes, and one more for clocks that disagree
USUAL_CHECK_S, WEATHER_CHECK_S = 60.0, 600.0
WEATHER_CHANNELS = (120, 124, 128)


def block_of(channel: int) -> int:
    """The first channel of the 80 MHz block. One radar bars all of it for a radio that is so wide."""
    return covered_channels(channel, 80)[0]


def fallback_for(
    radio: RadioInfo, setting: Setting, fallbacks: Iterable[Fallback], closed: Collection[int] = ()
) -> Setting | None:
    """Where the radio goes from a radar channel. A barred or `closed` fallback leads on to its own."""
    unused = {each.block: each for each in fallbacks if is_channel(each.channel)}
    left = block = block_of(setting.channel) if setting.channel else 0
    while (fallback := unused.pop(block, None)) and (block := block_of(fallback.channel)) != left:
        for width_mhz in reversed(WIDTHS_MHZ):
            if (
                width_mhz <= max(min(setting.width_mhz, fallback.max_width_mhz), 20)
                and not radio.channel_refusal(fallback.channel, width_mhz)
                and not any(part in closed for part in covered_channels(fallback.channel, width_mhz))
            ):
                return Setting(fallback.channel, width_mhz)
    return None
