"""The capacity of each link when all links are busy at once, under 802.11 contention.

Radios that hear each other take turns, and a radio divides its turns among its links. With equal weights,

    capacity = (solo_a / links_on_radio_a + solo_b / links_on_radio_b) / crowd

where the crowd counts the link's own two radios and its rivals on the channel. Weights say how hard each
link pushes: a radio contends with the typical weight of its traffic, and divides its turns by weight.
"""

import numpy as np

from meshtune.planning.contention import contention_of
from meshtune.planning.network import Network
from meshtune.planning.propagation import Floats, Indices

NO_CHANNEL = -1


def link_capacity_mbps(network: Network, link_channels: Indices) -> Floats:
    """Both directions together; zero for a link with NO_CHANNEL."""
    contention = contention_of(network)
    up = np.flatnonzero(link_channels != NO_CHANNEL)
    channels, weights = link_channels[up], network.weights[up, None]
    radios = network.links[up], channels[:, None]

    load, squared_load = np.zeros((2, *network.noise_mw.shape))
    np.add.at(load, radios, weights)
    np.add.at(squared_load, radios, weights**2)
    push = np.divide(squared_load, load, out=np.zeros_like(load), where=load > 0)

    crowd = np.zeros(len(network.links))
    for band, rivals in enumerate(contention.rivals):
        pushed = rivals.costs * push[rivals.nodes, np.repeat(link_channels, np.diff(rivals.starts))]
        in_band = contention.band[link_channels] == band
        crowd[in_band] = np.add.reduceat(pushed, rivals.starts[:-1])[in_band]

    turns = push[radios] * weights / load[radios]
    capacity = np.zeros(len(network.links))
    capacity[up] = (contention.solo_mbps[up, :, channels] * turns).sum(axis=1) / crowd[up]
    return capacity


def fair_mean_mbps(capacity_mbps: Floats, weights: Floats) -> float:
    """The weighted geometric mean of the links that are up, which proportional fairness maximises."""
    up = capacity_mbps > 0
    return float(np.exp(np.average(np.log(capacity_mbps[up]), weights=weights[up]))) if up.any() else 0.0
