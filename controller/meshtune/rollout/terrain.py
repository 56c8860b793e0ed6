"""What a rollout needs to know of the mesh, by name and without arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from meshtune_agent.protocol import Setting

# Node, then radio.
Settings = dict[str, dict[str, Setting]]


@dataclass(frozen=True)
class Router:
    radios: Mapping[str, Setting]  # as running
    links: Mapping[str, frozenset[int]]  # working designated links: the neighbour, and channels that reach it
    choices: Mapping[str, Mapping[int, Setting]] = field(default_factory=dict)  # what each radio may use
    macs: Mapping[str, str] = field(default_factory=dict)
    peers: frozenset[str] = frozenset()  # all who might depend on it, over any link
    gateway: bool = False
    online: bool = True  # false for a router that forwards traffic but whose agent is silent
    stored: bool = True


Terrain = Mapping[str, Router]


def differences(running: Mapping[str, Mapping[str, Setting]], target: Settings) -> Settings:
    """The target's setting for each radio that runs another."""
    changed = {
        node: {radio: want for radio, want in target[node].items() if radios.get(radio, want) != want}
        for node, radios in running.items()
        if node in target
    }
    return {node: radios for node, radios in changed.items() if radios}
