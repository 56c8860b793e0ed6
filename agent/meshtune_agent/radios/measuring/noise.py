"""What other people do to each channel, from the driver's survey and from the networks that scans hear.

Our own mesh is kept apart: the planner models it already, and would otherwise count it twice.
"""

from collections.abc import Collection, Iterable, Mapping

from meshtune_agent.common.channels import overlap
from meshtune_agent.common.levels import WEAKEST_READING_DBM, plausible_dbm
from meshtune_agent.common.protocol import MAX_NETWORKS, ChannelNoise, ForeignNetwork
from meshtune_agent.radios.measuring.beacon import Beacon
from meshtune_agent.radios.measuring.counters import ChannelSurvey, Shares, shares_in_scan, shares_since

BEACON_AIRTIME = 0.01  # about what an access point without clients sends

# These count every frame that they decode as receive time. ath10k and ath11k count only their own BSS, so
# what is left of their busy time includes the frames between other routers of our mesh.
_COUNTING_EVERY_FRAME = ("ath5k", "ath9k", "mt7")


class NoiseMeter:
    """Works out each channel's noise floor, busy shares and foreign networks, for one radio."""

    def __init__(self, driver: str = "") -> None:
        """`driver` is the kernel's name for it, such as "ath10k_pci", if that is known."""
        self.driver = driver
        self._unreported: dict[int, list[Beacon]] = {}  # the last scan's foreign networks, by primary channel
        self._mesh_channels: set[int] = set()  # where that scan heard our mesh
        self._last_surveys: Mapping[int, ChannelSurvey] = {}
        self._last_read_s = 0.0

    def note_scan(
        self, channels: Collection[int], ours: Collection[Beacon], others: Iterable[Beacon]
    ) -> None:
        self._mesh_channels = {part for beacon in ours for part in beacon.covers}
        self._unreported = {channel: [] for channel in channels}
        for beacon in others:
            if beacon.channel in self._unreported and not any(map(beacon.shares_radio_with, ours)):
                self._unreported[beacon.channel].append(beacon)

    def read(
        self, own_channel: int | None, surveys: Mapping[int, ChannelSurvey], now_s: float
    ) -> list[ChannelNoise]:
        """Readings for the radio's own channel, and for the others once after each scan.

        Drivers keep repeating old values for channels that the radio is not on.
        """
        own = {own_channel} if own_channel else set()
        never_counts = any(surveys[channel].never_counts for channel in own if channel in surveys)
        readings = []
        for channel in sorted(own | self._unreported.keys()):
            last, survey = self._last_surveys.get(channel), surveys.get(channel) or ChannelSurvey(channel)
            if never_counts:
                shares = Shares()
            elif channel in own:
                shares = shares_since(last, survey, 1000 * (now_s - self._last_read_s))
            else:
                shares = shares_in_scan(last, survey)
            is_ours = channel in own or any(overlap(channel, part, 20) for part in self._mesh_channels)
            reading = self._reading(survey, shares, is_own=channel in own, has_our_mesh=is_ours)
            if reading != ChannelNoise(channel):
                readings.append(reading)
        self._unreported, self._last_surveys, self._last_read_s = {}, surveys, now_s
        return readings

    def _reading(
        self, survey: ChannelSurvey, shares: Shares, *, is_own: bool, has_our_mesh: bool
    ) -> ChannelNoise:
        # In a scan the radio sends next to nothing, so there it needs no counter of that.
        sending = shares.sending if is_own or survey.sending_ms is not None else 0.0
        others = None if shares.busy is None or sending is None else shares.busy - sending
        if not has_our_mesh:
            foreign = others
        elif others is None or shares.receiving is None or not self.driver.startswith(_COUNTING_EVERY_FRAME):
            foreign = None
        else:
            foreign = others - shares.receiving  # any frame that was decoded may have been ours
        beacons = self._unreported.get(survey.channel)
        return ChannelNoise(
            survey.channel,
            plausible_dbm(survey.floor_dbm),
            _rounded(foreign),
            others_share=_rounded(others),
            sending_share=_rounded(sending) if is_own else None,
            total_share=_rounded(shares.busy) if is_own else None,
            networks=None if beacons is None else _networks(beacons, _rounded(others), has_our_mesh),
        )


def _networks(
    beacons: list[Beacon], measured: float | None, has_our_mesh: bool
) -> tuple[ForeignNetwork, ...]:
    """One network for each radio, although a radio often beacons as several."""
    by_radio: list[list[Beacon]] = []
    for beacon in beacons:
        if same := next((each for each in by_radio if each[0].shares_radio_with(beacon)), None):
            same.append(beacon)
        else:
            by_radio.append([beacon])
    networks = [
        ForeignNetwork(
            max((beacon.covers for beacon in own), key=len),
            max((beacon.rss_dbm for beacon in own if beacon.rss_dbm is not None), default=None),
            _airtime(own, measured, has_our_mesh),
        )
        for own in by_radio
    ]
    # The idle ones go first if there are too many, and then the faint ones.
    networks.sort(
        key=lambda each: (
            each.airtime is not None and each.airtime <= BEACON_AIRTIME,
            -(each.rss_dbm or WEAKEST_READING_DBM),
        )
    )
    return tuple(networks[:MAX_NETWORKS])


def _airtime(beacons: list[Beacon], measured: float | None, has_our_mesh: bool) -> float | None:
    """The most that a radio can be sending, by its own BSS Load elements.

    Their utilisation counts everybody that the radio hears, so beside our mesh it says nothing. Anyone can
    write anything there, so it never counts for more than we have measured on the channel.
    """
    if all(beacon.clients == 0 and beacon.mesh_id is None for beacon in beacons):
        return BEACON_AIRTIME
    claims = [beacon.utilisation for beacon in beacons if beacon.utilisation is not None]
    if has_our_mesh or not claims:
        return None
    return _rounded(max(claims) if measured is None else min(max(claims), measured))


def _rounded(share: float | None) -> float | None:
    return None if share is None else round(max(share, 0.0), 3)
