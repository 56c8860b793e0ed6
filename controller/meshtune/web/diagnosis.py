"""Why a link is as good as it is, and what would help. Predictions come from the planner's own model."""

import math
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from meshtune.model.propagation import to_dbm
from meshtune.model.throughput.corrections import expected_mbps
from meshtune.text import counted
from meshtune.web import schema
from meshtune.web.link_air import Hearing, LinkAir
from meshtune.web.mesh_view import MeshView, link_figures
from meshtune.web.routers import ONE_WAY_DB
from meshtune_agent.common.levels import NOISE_FLOOR_DBM

_LISTED_INTERFERERS = 5
_WORTH_SAYING_DB = 3.0
_LOUD_NOISE_DBM = NOISE_FLOOR_DBM + 10  # per 20 MHz
_BUSY_SHARE = 0.25
_SLOW_SHARE = 0.5


class Diagnosis:
    """Explains one link: the SINR at each end, its loudest interferers, and advice for the operator."""

    def __init__(self, mesh_view: MeshView, link: int) -> None:
        self._mesh_view = mesh_view
        self._link = mesh_view.links[link]
        self._mesh = mesh_view.plan.mesh
        self._objective = mesh_view.plan.objective
        self._names = self._link.a, self._link.b
        self._ends: list[int] = self._mesh.links[link].tolist()
        self._air = LinkAir(mesh_view.plan, link)

    def document(self, signals: list[schema.Signal]) -> schema.LinkDetail:
        now = None if self._link.channel is None else self._air.hearing(self._air.setting)
        channels, better = self._measured_channels(), self._better_channel(now) if now else None
        return schema.LinkDetail(
            **vars(self._link),
            channels=channels,
            signals=signals,
            ends=[self._reception(now, end) for end in (0, 1)] if now else [],
            interferers=self._interferers(now) if now else [],
            advice=[*self._on_bit_rates(channels), *self._advice(now, better)],
            better_channel=schema.BetterChannel(**asdict(better.setting)) if better else None,
        )

    def _measured_channels(self) -> list[schema.LinkChannel]:
        (a, b), channels = self._ends, []
        for setting, figures in self._mesh_view.measured.get(self._names, {}).items():
            forward, reverse = expected_mbps(self._mesh, [(a, b, setting), (b, a, setting)])
            channels.append(
                schema.LinkChannel(
                    **link_figures(setting, figures),
                    expected_forward_mbps=forward and round(forward, 1),
                    expected_reverse_mbps=reverse and round(reverse, 1),
                )
            )
        return sorted(channels, key=lambda each: each.channel)

    def _on_bit_rates(self, channels: list[schema.LinkChannel]) -> Iterator[str]:
        for each in channels:
            ways = (
                (each.forward_mbps, each.expected_forward_mbps),
                (each.reverse_mbps, each.expected_reverse_mbps),
            )
            shares = [measured / expected for measured, expected in ways if measured and expected]
            if (share := min(shares, default=1.0)) < _SLOW_SHARE:
                yield (
                    f"On channel {each.channel} it has {share:.0%} of the bit rate that its signal allows. "
                    "Look for something in its path, a loose antenna lead, or bursts of noise."
                )

    def _reception(self, now: Hearing, end: int) -> schema.Reception:
        sinr_db = float(now.sinr_db[end])
        return schema.Reception(
            node=self._names[end],
            sinr_db=round(sinr_db, 1) if math.isfinite(sinr_db) else None,
            noise_dbm=round(float(to_dbm(now.noise_mw[end])), 1),
            busy_share=round(float(now.busy_share[end]), 3),
        )

    def _interferers(self, now: Hearing) -> list[schema.Interferer]:
        end = int(now.sinr_db.argmin())
        heard_mw = now.heard_mw[:, end]
        return [
            schema.Interferer(
                node=self._mesh.nodes[node].id,
                heard_by=self._names[end],
                rss_dbm=round(float(to_dbm(heard_mw[node])), 1),
                share=round(float(heard_mw[node] / now.unwanted_mw[end]), 3),
            )
            for node in np.argsort(-heard_mw, kind="stable")[:_LISTED_INTERFERERS]
            if heard_mw[node] > 0
        ]

    def _advice(self, now: Hearing | None, better: Hearing | None) -> Iterator[str]:
        if away := [name for name in self._names if not self._mesh_view.nodes[name].online]:
            yield f"Check the power and the agent on {' and '.join(away)}: these figures may be old."
        if now is None:
            yield "The two routers share no channel. A plan will give them one, if their radios allow it."
            return
        if not self._link.peered and not away:
            yield "The routers share a channel but are not peered. Compare their mesh ID, key and width."
        yield from self._on_signal(now)
        yield from self._on_other_networks(now)
        if self._is_unused:
            yield "No route is predicted to use this link, so a clearer channel for it would gain little."
            return
        yield from self._on_other_channels(now, better)
        yield from self._on_interferers(now)

    def _on_signal(self, now: Hearing) -> Iterator[str]:
        alone_db = float(to_dbm(now.signal_mw / now.noise_mw).min())
        if 0 < (short_db := self._mesh.sinr_threshold_db - alone_db) < math.inf:
            narrower = "a narrower channel, " if now.setting.width_mhz > 20 else ""
            yield (
                f"Even alone on this channel it lacks {short_db:.1f} dB. "
                f"It needs {narrower}better antennas, a clearer path or a router in between."
            )
        weaker = int(now.signal_mw.argmin())
        if ONE_WAY_DB <= (gap_db := float(np.ptp(to_dbm(now.signal_mw)))) < math.inf:
            yield (
                f"{self._names[weaker]} receives {gap_db:.0f} dB less than {self._names[1 - weaker]} does. "
                f"Check the transmit power of {self._names[1 - weaker]}, and both antennas."
            )

    def _on_other_networks(self, now: Hearing) -> Iterator[str]:
        loud_dbm = _LOUD_NOISE_DBM + 10 * math.log10(now.setting.width_mhz / 20)
        for end in (self._reception(now, 0), self._reception(now, 1)):
            if end.noise_dbm >= loud_dbm:
                yield f"Outside noise reaches {end.noise_dbm:.0f} dBm at {end.node}. Look for its source."
            elif end.busy_share >= _BUSY_SHARE:
                yield f"Other networks take {end.busy_share:.0%} of this channel's airtime at {end.node}."

    def _on_interferers(self, now: Hearing) -> Iterator[str]:
        """Name the interferers to move: the loudest ones, until the link is operative or clearly better."""
        heard_mw, unwanted_mw = now.heard_mw.copy(), now.unwanted_mw
        gone: list[str] = []
        counts_if_mended = self._objective == "operative" and self._is_drowned(now)
        enough_db = self._mesh.sinr_threshold_db if counts_if_mended else self._clearly_better_db(now)
        while len(gone) < _LISTED_INTERFERERS:
            end = (now.signal_mw / unwanted_mw).argmin()
            if heard_mw[loudest := heard_mw[:, end].argmax(), end] == 0:
                return
            name = self._mesh.nodes[loudest].id
            gone.append(f"the other radios of {name}" if name in self._names else name)
            unwanted_mw -= heard_mw[loudest]
            heard_mw[loudest] = 0
            if (sinr_db := float(to_dbm(now.signal_mw / unwanted_mw).min())) >= enough_db:
                yield f"With {', '.join(gone)} off this channel, its SINR would be {sinr_db:.1f} dB."
                return
        if self._is_drowned(now):
            crowd = counted(int((now.heard_mw.max(axis=1) > 0).sum()), "other router")
            yield f"It hears {crowd} on this channel, and moving a few would not be enough."

    @property
    def _is_unused(self) -> bool:
        return self._objective == "throughput" and not self._link.routers_carried

    def _better_channel(self, now: Hearing) -> Hearing | None:
        others = map(self._air.hearing, () if self._is_unused else self._air.alternatives())
        best = max(others, key=lambda each: float(each.sinr_db.min()), default=None)
        return best if best and best.sinr_db.min() >= self._clearly_better_db(now) else None

    def _on_other_channels(self, now: Hearing, best: Hearing | None) -> Iterator[str]:
        if best is None:
            if self._is_drowned(now):
                gain = "make it operative" if self._objective == "operative" else "be clear enough to help"
                yield f"No other channel on offer would {gain}. Offering more channels may help."
            return
        setting = best.setting
        full = [name for end, name in enumerate(self._names) if not self._air.has_radio_for(end, setting)]
        cost = f" That takes another radio on {' and '.join(full)}, or moving other links." if full else ""
        where = f"channel {setting.channel}" if setting.width_mhz == now.setting.width_mhz == 20 else setting
        yield f"Moved alone to {where}, its SINR would be {best.sinr_db.min():.1f} dB.{cost}"

    def _is_drowned(self, now: Hearing) -> bool:
        return bool(now.sinr_db.min() < self._mesh.sinr_threshold_db)

    def _clearly_better_db(self, now: Hearing) -> float:
        return max(float(now.sinr_db.min()) + _WORTH_SAYING_DB, self._mesh.sinr_threshold_db)
