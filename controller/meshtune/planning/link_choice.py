"""Which channel a link takes where its ends share several."""

from collections import Counter

import numpy as np

from meshtune.planning.capacity import NO_CHANNEL
from meshtune.planning.network import Network
from meshtune.planning.propagation import Flags, Indices


def spread_links(network: Network, options: Flags) -> Indices:
    """Give each link, of its options (links, channels), the one that loads its two radios least."""
    chosen = np.where(options.any(axis=1), options.argmax(axis=1), NO_CHANNEL)
    undecided = options.sum(axis=1) > 1
    if not undecided.any():
        return chosen
    on_radio: Counter[tuple[int, int]] = Counter()
    on_channel: Counter[int] = Counter()
    ends = network.links.tolist()
    for link in np.argsort(undecided, kind="stable").tolist():
        a, b = ends[link]
        candidates = np.flatnonzero(options[link]).tolist()
        if candidates:
            channel = min(candidates, key=lambda k: (on_radio[a, k] + on_radio[b, k], on_channel[k]))
            chosen[link] = channel
            on_radio.update([(a, channel), (b, channel)])
            on_channel[channel] += 1
    return chosen
