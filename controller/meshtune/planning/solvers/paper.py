"""Yen and Huang's greedy assignment: Algorithms 1 and 2. docs/paper.md explains them."""

import numpy as np

from meshtune.planning.channel_sets import as_flags, members
from meshtune.planning.matching import fit_radios
from meshtune.planning.network import Network
from meshtune.planning.preservation import Preservation
from meshtune.planning.propagation import Floats
from meshtune.planning.request import Request, Solution

# Priorities this close are a tie, so that rounding decides nothing. The first channel wins, then the first link.
TIE = 1e-6

_BEST_CASE, _WORST_CASE = 0, 1  # N and M, equations 10 and 11
_CLOSED = -1.0  # as a signal or an SINR, it ranks below every real one
_SWEEP_EVERY = 128  # links


def solve(network: Network, request: Request) -> Solution:
    rule = Preservation(network, request.running)
    total = len(network.links)
    chosen = np.full(total, -1, dtype=np.int64)
    candidates = _Candidates(network, rule)
    done = 0
    while done < total and not (request.stop and request.stop.is_set()):
        if (best := candidates.best(done / total)) is None:
            break
        link, channel = best
        before = [(node, rule.used[node], rule.open_to(node)) for node in rule.sets.ends[link]]
        if not rule.take(link, channel):
            candidates.close(link, 1 << channel)
            continue
        chosen[link] = channel
        candidates.close(link)
        for node, used, was_open in before:  # Algorithm 2
            if used != rule.used[node]:
                candidates.retune(node, channel, ruled_out=was_open & ~rule.open_to(node))
        done += 1
        if done % _SWEEP_EVERY == 0:
            candidates.sweep()
            if request.progress:
                request.progress(done / total)
    # Links are left over only after a stop, or where unlike radios refused them every channel at the time.
    for link in np.flatnonzero(chosen < 0).tolist():
        chosen[link] = rule.take_any(link, members(rule.options(link)))
    in_use = as_flags(rule.used, len(network.channels))
    return Solution(fit_radios(network, in_use, request.running), chosen)


class _Candidates:
    """The paper's set Sigma of link and channel pairs, with both SINR estimates of each kept up to date.

    A row is a channel and a column is a link. Channels that no link may use have no row.
    """

    def __init__(self, network: Network, rule: Preservation) -> None:
        self._network, self._sets = network, rule.sets
        count = len(network.channels)
        used = as_flags(rule.used, count)
        may_use = as_flags([rule.open_to(node) for node in range(len(network.nodes))], count)
        allowed = may_use[network.links].all(axis=1) & network.carries
        channels = np.flatnonzero(allowed.any(axis=0))
        self._channels: list[int] = channels.tolist()
        self._row = {channel: row for row, channel in enumerate(self._channels)}
        self._links: list[int] = list(range(len(network.links)))
        self._column = {link: link for link in self._links}
        self._finished: set[int] = set()
        self._ends = np.ascontiguousarray(network.links.T)

        sending = np.stack([used, may_use], axis=1)
        received_mw = np.zeros(sending.shape)
        for propagation, band in network.bands:
            both = sending[:, :, band]
            total_mw = propagation.total_mw(both.reshape(len(both), 2 * len(band)))
            received_mw[:, :, band] = total_mw.reshape(both.shape)
        from_peer_mw = network.signal_mw[:, :, None] * sending[network.links[:, ::-1]]
        noise_mw = np.maximum(received_mw[network.links] - from_peer_mw, 0.0)
        noise_mw += network.noise_mw[network.links][:, :, None]
        signal_mw = np.where(allowed[:, None], network.signal_mw, _CLOSED)
        self._noise_mw = noise_mw[..., channels].transpose(2, 3, 1, 0).copy()  # (case, row, end, column)
        self._signal_mw = signal_mw[..., channels].transpose(2, 1, 0).copy()  # (row, end, column)
        self._sinr = (self._signal_mw / self._noise_mw).min(axis=2)  # (case, row, column)

    def best(self, share_done: float) -> tuple[int, int] | None:
        """The link and channel with the highest priority, equation 12."""
        priority = (share_done * self._sinr[_BEST_CASE] + (1 - share_done) * self._sinr[_WORST_CASE]).ravel()
        at = int(priority.argmax())
        if priority[at] < 0:
            return None
        row, column = divmod(int((priority[: at + 1] >= priority[at] * (1 - TIE)).argmax()), len(self._links))
        return self._links[column], self._channels[row]

    def close(self, link: int, channels: int | None = None) -> None:
        """Withdraw some channels of a link, or the whole link."""
        column = self._column[link]
        if channels is None:
            self._finished.add(link)
            self._signal_mw[..., column] = self._sinr[..., column] = _CLOSED
            return
        for row in self._rows(channels):
            self._signal_mw[row, :, column] = self._sinr[:, row, column] = _CLOSED

    def retune(self, node: int, channel: int, *, ruled_out: int) -> None:
        """The node now sends on the channel, and never will on those ruled out."""
        own = [link for link in self._sets.links_at[node] if link in self._column]
        for link in own:
            self.close(link, ruled_out)
        heard_mw: dict[object, Floats] = {}
        changes = [(_BEST_CASE, self._row[channel]), *((_WORST_CASE, row) for row in self._rows(ruled_out))]
        for case, row in changes:
            band = self._network.propagation[self._channels[row]]
            if band not in heard_mw:
                heard_mw[band] = band.rows(node, node + 1)[0].take(self._ends)
                for link in own:  # a node does not interfere with its own links
                    heard_mw[band][:, self._column[link]] = 0.0
            noise_mw = self._noise_mw[case, row]
            if case == _BEST_CASE:
                noise_mw += heard_mw[band]
            else:
                noise_mw -= heard_mw[band]
            sinr = self._signal_mw[row] / noise_mw
            np.minimum(sinr[0], sinr[1], out=self._sinr[case, row])

    def sweep(self) -> None:
        """Drop the columns of finished links, which halves the work of a whole run."""
        self._links = [link for link in self._links if link not in self._finished]
        columns = [self._column[link] for link in self._links]
        self._column = {link: column for column, link in enumerate(self._links)}
        self._ends, self._noise_mw, self._signal_mw, self._sinr = (
            array.take(columns, axis=-1)
            for array in (self._ends, self._noise_mw, self._signal_mw, self._sinr)
        )

    def _rows(self, channels: int) -> list[int]:
        return [self._row[channel] for channel in members(channels) if channel in self._row]
