"""What a router's kernel and wpa_supplicant do on radar channels, as measured on emulated radios."""

import random
from dataclasses import dataclass, field
from typing import Literal

from meshtune_agent.common.channels import band_of
from meshtune_agent.common.protocol import RadioInfo, Setting

Region = Literal["ETSI", "FCC"]

NON_OCCUPANCY_S = 1800.0
PASSIVE_HIT_RATE = 1 / 6  # of a scan that may not probe, with a beacon a second


@dataclass
class RadarKernel:
    """The state of the radar channels, which all radios of a router share. A reboot clears it."""

    region: Region = "ETSI"
    barred_until_s: dict[int, float] = field(default_factory=dict)
    checked: set[int] = field(default_factory=set)

    def reboot(self) -> None:
        self.barred_until_s.clear()
        self.checked.clear()

    def barred(self, now_s: float) -> tuple[int, ...]:
        return tuple(sorted(channel for channel, until_s in self.barred_until_s.items() if until_s > now_s))

    def hear_radar(self, setting: Setting, now_s: float) -> None:
        self.barred_until_s |= dict.fromkeys(setting.covered, now_s + NON_OCCUPANCY_S)
        self.checked.difference_update(setting.covered)

    def needs_check(self, setting: Setting) -> bool:
        return not self.checked.issuperset(setting.covered)

    def pass_check(self, setting: Setting) -> None:
        if self.region == "ETSI":  # under the FCC's rules a check is good for one stay only
            self.checked.update(setting.covered)


def supplicants_choice(radio: RadioInfo, rng: random.Random) -> Setting:
    """Any channel of the band that is not barred, indoor ones included."""
    width_mhz = radio.setting.width_mhz
    options = [
        setting
        for each in radio.channels
        if band_of(each.channel) == "5"
        and not radio.is_barred(setting := Setting(each.channel, min(width_mhz, each.max_width_mhz)))
    ]
    return rng.choice(options) if options else Setting()
