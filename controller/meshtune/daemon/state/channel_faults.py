"""Telling whether a step lost a link because of its channel, so that no router is blamed for it."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from meshtune.daemon.state.mesh import MeshState
from meshtune.model.power import reference_dbm
from meshtune.rollout.topology import Settings
from meshtune_agent.common.channels import band_of

# Links that plans choose have several decibels to spare, so a smaller loss explains nothing.
NOTABLE_LOSS_DB = 2.0


@dataclass(frozen=True)
class ChannelFault:
    """A channel on which a link had too little power."""

    channel: int
    loss_db: float
    # Router, radio and channel: this channel and all that are no stronger, which would fail in the same way.
    to_block: frozenset[tuple[str, str, int]]

    def __str__(self) -> str:
        return (
            f"channel {self.channel} allows {self.loss_db:.0f} dB less power, too little for the links there"
        )


def channel_fault(
    mesh: MeshState, before: Settings, moves: Settings, suspects: Collection[str]
) -> ChannelFault | None:
    """The fault, if the step took any of the `suspects` to a channel with less power than it had."""
    faults = [
        fault for node in sorted(suspects) if node in moves for fault in _faults(mesh, node, before, moves)
    ]
    if not faults:
        return None
    worst = max(faults, key=lambda fault: fault.loss_db)
    return ChannelFault(
        worst.channel, worst.loss_db, frozenset().union(*(fault.to_block for fault in faults))
    )


def _faults(mesh: MeshState, node: str, before: Settings, moves: Settings) -> Iterator[ChannelFault]:
    radios = mesh.rulebook.routers[node].radios
    running = {name: setting.channel for name, setting in before[node].items() if setting.channel}
    for name, setting in moves[node].items():
        if not (channel := setting.channel) or name not in radios or channel not in radios[name].powers_dbm:
            continue
        band, power_dbm = band_of(channel), radios[name].powers_dbm[channel]
        earlier = [(radios[own].powers_dbm, was) for own, was in running.items() if own in radios]
        had_dbm = reference_dbm([(radios[name].powers_dbm, None), *earlier])[band]
        if had_dbm - power_dbm >= NOTABLE_LOSS_DB:
            no_stronger = frozenset(
                (node, radio, other)
                for radio, rules in radios.items()
                for other, dbm in rules.powers_dbm.items()
                if band_of(other) == band and dbm <= power_dbm and other != running.get(radio)
            )
            yield ChannelFault(channel, had_dbm - power_dbm, no_stronger)
