"""How a lost router shows the controller that it is alive, when a link has failed where its radios are.

From the other side, a dead peering looks like a stopped agent, and a link that has faded away like a router
without power. The controller leaves both alone. Hearing a radio on another channel tells it that this router
is lost, and that the neighbours should come over.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

from meshtune_agent.common.protocol import Heard, RadioInfo, Setting

Signal = tuple[RadioInfo, int]  # a radio, and the channel that it visits


def signals(
    radios: Sequence[RadioInfo],
    stations: Sequence[Heard],
    home: Mapping[str, Setting],
    dead_channels: Collection[int],
    has_lost_a_neighbour: bool,
) -> list[Signal]:
    """The ways to be noticed. A radio's own first channel is the best, because a rescue will lead there."""
    own = {radio.setting.channel for radio in radios}
    # A link that is dead in one band may have faded away in another, where nothing shows it.
    failing = [radio for radio in radios if has_lost_a_neighbour or radio.setting.channel in dead_channels]
    first = {radio.name: home.get(radio.name, radio.setting) for radio in radios}
    going_home = ((radio, first[radio.name].channel) for radio in failing)
    if found := _allowed((radio, channel) for radio, channel in going_home if channel not in own):
        return found
    if any(first[radio.name] != radio.setting for radio in radios):
        firsts = sorted({at.channel for at in first.values() if at.channel})
        if found := _allowed((radio, channel) for radio in failing for channel in firsts):
            return found
    # It is the neighbour that has moved. A radio that it has left without a peer loses nothing by any visit.
    in_use = {heard.channel for heard in stations if heard.peered}
    idle = [radio for radio in radios if dead_channels and radio.setting.channel not in {None, *in_use}]
    return _allowed(
        (radio, each.channel)
        for radio in idle
        for each in radio.channels
        if not each.radar and each.channel not in own
    )[:1]


def _allowed(wanted: Iterable[tuple[RadioInfo, int | None]]) -> list[Signal]:
    return [
        (radio, channel)
        for radio, channel in wanted
        if channel and channel != radio.setting.channel and not radio.refusal(Setting(channel))
    ]
