"""What each router may do where it stands, and how much power it sends on each channel."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeGuard

from meshtune.daemon.config import ControllerConfig
from meshtune.model.power import Powers, assumed_ceiling_dbm, level_offsets_db, powers_dbm, reference_dbm
from meshtune.model.regulations.regdb import country_regulations, load_database
from meshtune.model.regulations.rules import ChannelRule, Regulations
from meshtune_agent.common.channels import ALL_CHANNELS, Band, band_of, is_channel
from meshtune_agent.common.protocol import RadioInfo, Report, Setting, UsableChannel

# Drivers that do not know their power give 0 or 3 dBm.
_CREDIBLE_POWER_DBM = (4.0, 60.0)


@dataclass(frozen=True)
class RadioRules:
    regulations: Regulations | None  # None if neither its agent nor its country tells them
    powers_dbm: Powers
    own_limit_dbm: float | None  # where it was seen to send less than the regulations allow


@dataclass(frozen=True)
class RouterRules:
    """One router's regulations and power, as of its last report."""

    radios: Mapping[str, RadioRules]
    outdoor: bool | None  # None while nobody has said
    # While nobody has said, a router is taken to be indoors only if it has run an indoor channel.
    has_run_indoor_channel: bool
    # The power that the stored levels of this sender stand for: its strongest radio's, in each band.
    reference_dbm: Mapping[Band, float]
    # How much less than that it sends on the best channel that a plan may give it.
    unavoidable_loss_db: Mapping[Band, float]

    @property
    def avoids_indoor_channels(self) -> bool:
        return not self.has_run_indoor_channel if self.outdoor is None else self.outdoor

    @property
    def has_indoor_channels(self) -> bool:
        known = (each.regulations for each in self.radios.values() if each.regulations)
        return any(rule.indoor_only for regulations in known for rule in regulations.rules)

    def offset_db(self, radio: str, channel: int) -> float:
        """How much stronger than at the reference power the radio is heard on this channel."""
        power_dbm = self.radios[radio].powers_dbm.get(channel)
        return 0.0 if power_dbm is None else power_dbm - self.reference_dbm[band_of(channel)]

    def level_offsets_db(self, radio: str) -> tuple[tuple[int, float], ...] | None:
        powers = self.radios[radio].powers_dbm
        return level_offsets_db(powers, self.reference_dbm) if powers else None


class Rulebook:
    """Keeps the rules of every router up to date with its reports."""

    def __init__(self, config: ControllerConfig) -> None:
        self.routers: dict[str, RouterRules] = {}
        self._config = config
        self._reports: dict[str, Report] = {}

    def take(self, node: str, report: Report) -> dict[Band, float]:
        """Returns by how much a retune has raised the router's reference power, in each band where it has."""
        last, before = self._reports.get(node), self.routers.get(node)
        if last and (last.radios, last.outdoor) == (report.radios, report.outdoor):
            return {}
        self._reports[node], now = report, self._rules(node, report, before)
        self.routers[node] = now
        # Without a retune, all that has changed is what is known of the power, as after an upgrade.
        if not last or not before or last.status.radios == report.status.radios:
            return {}
        return {
            band: dbm - before.reference_dbm[band]
            for band, dbm in now.reference_dbm.items()
            if before.reference_dbm.get(band, dbm) != dbm
        }

    def forget(self, node: str) -> None:
        del self.routers[node], self._reports[node]

    def _rules(self, node: str, report: Report, before: RouterRules | None) -> RouterRules:
        radios = {
            info.name: _radio_rules(info, before.radios.get(info.name) if before else None)
            for info in report.radios
        }
        reference = reference_dbm([(radios[r.name].powers_dbm, r.setting.channel) for r in report.radios])
        has_run_indoor_channel = (before is not None and before.has_run_indoor_channel) or any(
            _is_indoor_only(radios[name].regulations, setting)
            for name, setting in (*report.status.radios.items(), *report.home.items())
            if name in radios
        )
        outdoor = True if node in self._config.outdoor else report.outdoor
        rules = RouterRules(radios, outdoor, has_run_indoor_channel, reference, unavoidable_loss_db={})
        losses_db: dict[Band, float] = {}
        for info in report.radios if reference else ():
            for channel in self._open_channels(info, rules):
                band, loss_db = band_of(channel), max(-rules.offset_db(info.name, channel), 0.0)
                losses_db[band] = min(loss_db, losses_db.get(band, loss_db))
        return replace(rules, unavoidable_loss_db=losses_db)

    def _open_channels(self, info: RadioInfo, rules: RouterRules) -> Iterable[int]:
        """The primary channels that a plan may leave the radio on, or move it to."""
        if info.pinned:
            return filter(None, [info.setting.channel])
        regulations, offered = rules.radios[info.name].regulations, self._config.channels or ALL_CHANNELS
        return (
            each.channel
            for each in info.channels
            if each.channel in offered and (self._config.allow_radar or not each.radar)
            if not (rules.avoids_indoor_channels and _is_indoor_only(regulations, Setting(each.channel)))
        )


def tells_more(last: Report, report: Report) -> bool:
    """Whether the agent has begun to report a radio's rules, which shows that it has been upgraded."""
    untold = {info.name for info in last.radios if info.channels and not _tells_rules(info.channels)}
    return any(info.name in untold and _tells_rules(info.channels) for info in report.radios)


def _tells_rules(usable: Iterable[UsableChannel]) -> bool:
    return any(each.indoor_only or each.max_power_dbm is not None for each in usable)


def _radio_rules(info: RadioInfo, before: RadioRules | None) -> RadioRules:
    regulations = _regulations(info.channels, info.country)
    own_limit_dbm, channel = before.own_limit_dbm if before else None, info.setting.channel
    rule = regulations.by_channel.get(channel or 0) if regulations else None
    if rule and rule.max_power_dbm is not None and _is_credible(info.tx_power_dbm):
        # A channel with a low limit hides the radio's own, so that is remembered from other channels.
        if info.tx_power_dbm < rule.max_power_dbm:
            own_limit_dbm = info.tx_power_dbm
        elif own_limit_dbm is not None and own_limit_dbm < rule.max_power_dbm:
            own_limit_dbm = None
    ceiling_dbm = assumed_ceiling_dbm(regulations, channel) if own_limit_dbm is None else own_limit_dbm
    return RadioRules(regulations, powers_dbm(regulations, ceiling_dbm), own_limit_dbm)


@lru_cache(maxsize=1 << 10)
def _regulations(usable: tuple[UsableChannel, ...], country: str | None) -> Regulations | None:
    """The flags and power limits. The list of usable channels already leaves out what else is forbidden.

    An older agent reports neither, so they are looked up by its country.
    """
    national = country_regulations(country) if country and country in load_database().countries else None
    listed = [each for each in usable if is_channel(each.channel)]
    if _tells_rules(listed):
        known = {
            each.channel: (each.max_power_dbm if _is_credible(each.max_power_dbm) else None, each.indoor_only)
            for each in listed
        }
    elif national and listed:
        channels = {each.channel for each in listed}
        known = {r.channel: (r.max_power_dbm, r.indoor_only) for r in national.rules if r.channel in channels}
    else:
        return None
    radar = {each.channel for each in listed if each.radar}
    rules = (
        ChannelRule(channel, max_power_dbm=power_dbm, indoor_only=indoor_only, radar=channel in radar)
        for channel in ALL_CHANNELS
        for power_dbm, indoor_only in [known.get(channel, (None, False))]
    )
    return Regulations(frozenset(rules), national.country if national else None)


def _is_indoor_only(regulations: Regulations | None, setting: Setting) -> bool:
    return regulations is not None and any(
        regulations.by_channel[part].indoor_only for part in setting.covered
    )


def _is_credible(power_dbm: float | None) -> TypeGuard[float]:
    return power_dbm is not None and _CREDIBLE_POWER_DBM[0] <= power_dbm <= _CREDIBLE_POWER_DBM[1]
