"""The airtime that each sending radio needs when every router has 1 Mbit/s for each unit of its demand.

A sender needs the time for its own frames, waits for the senders that it hears, and loses time to those that
only its receivers hear. The sum is its load, and the mesh is full when the greatest load takes all the time.
docs/solvers.md says how the constants were fitted.
"""

import math
from typing import NamedTuple

import numpy as np

from meshtune.model.compiled import kernel
from meshtune.model.contention import LEAST_FREE_SHARE
from meshtune.model.propagation import Floats, Indices
from meshtune.model.throughput.arrays import NONE, MeshArrays, hearing, kind_between
from meshtune.model.throughput.corrections import correction
from meshtune.model.throughput.rates import step
from meshtune.model.throughput.routes import Routes

_FRAMING = 1.03  # bits on the air for each bit of payload
_AGGREGATE_MBIT, _LONGEST_FRAME_S = 0.504, 5.4e-3  # an A-MPDU ends at 64 KiB, or at the standard's time limit
_ACCESS_S = 160e-6  # backoff, preamble and block acknowledgement, for each aggregate
_PACKET_MBIT = 0.012
_RELAY_TURNS = 3.5  # a relay forwards bursts as they come, so it takes this many turns for a gateway's one
_UPLOAD_TURNS = 1.9  # that a router takes for its own uploads, for each turn of a busy neighbour
# A sender with time to spare sends many small frames, so each Mbit is on the air this much longer.
_CHATTER_S, _UPLOAD_CHATTER_S = 3e-3, 28e-3
# Carrier sense notices a preamble, or energy within 20 MHz, half the time at these levels.
_PREAMBLE_DBM, _ENERGY_DBM, _SENSE_SPREAD_DB = -80.7, -82.7, 1.0
_PREAMBLE_SHARE = 0.9  # of the frames that only their preamble gives away
_DEFERENCE = 1.08  # time lost for each second of a sender that is heard; the excess is collisions
# The same for a sender that leaks in from the next channel, and does not wait in return. The harm is rare but
# severe, so this is well above the best fit.
_LEAK_DEFERENCE = 2.5
_CAPTURE_LOSS = 0.3  # time lost for each second in which the receiver is locked on to a hidden sender
_FALLBACK_LOSS = 1.7  # the same, while a hidden sender leaves no usable rate: retries, then a lower rate
_USABLE_AIRTIME = 1.08  # above 1, since a router counts as served a little below what it is offered
# Not fitted: the time lost for each second that another radio of the router sends on the adjacent channel.
_SAME_ROUTER_LEAKAGE = 0.25
_NEGLIGIBLE_DB = -60.0  # of a sender's power within the listener's width
FASTEST_MBPS = 1000.0  # no router is promised more than its Ethernet port carries


class Airtime(NamedTuple):
    """In seconds for each second. It is made once, and filled again for each set of settings."""

    # By flow: twice a router's index for the hop down to it, and one more for the hop up from it.
    flow_s: Floats
    flow_mbps: Floats  # by its SNR, before any correction
    flow_snr_db: Floats
    next_flow: Indices  # of the same sender
    # By radio.
    first_flow: Indices
    sending_s: Floats  # if it had the channel to itself, with full aggregates
    blocking_s: Floats  # how long it holds up the senders that hear it
    turns_s: Floats  # the part of its sending that goes to winning turns
    trickle_s: Floats  # what its router's own uploads would take, a packet a turn
    disturbing_s: Floats  # how long it disturbs receivers whose senders do not hear it
    load_s: Floats
    sensed: Floats  # scratch space: how surely the sender under study hears each radio
    # By router.
    path_load_s: Floats  # the greatest load on its path


def empty_airtime(arrays: MeshArrays) -> Airtime:
    routers, radios = len(arrays.gateway), len(arrays.router)
    flow_s, flow_mbps, flow_snr_db = np.zeros((3, 2 * routers))
    sending_s, blocking_s, turns_s, trickle_s, disturbing_s, load_s, sensed = np.zeros((7, radios))
    next_flow, first_flow = np.zeros(2 * routers, dtype=np.int64), np.zeros(radios, dtype=np.int64)
    return Airtime(
        flow_s,
        flow_mbps,
        flow_snr_db,
        next_flow,
        first_flow,
        sending_s,
        blocking_s,
        turns_s,
        trickle_s,
        disturbing_s,
        load_s,
        sensed,
        np.zeros(routers),
    )


@kernel
def add_own_airtime(arrays: MeshArrays, tuned: Indices, routes: Routes, reached: int, air: Airtime) -> None:
    """Each hop's airtime if it had its channel to itself. That leaves a lower bound in `load_s`."""
    for radio in range(len(tuned)):
        air.sending_s[radio] = air.blocking_s[radio] = air.disturbing_s[radio] = air.load_s[radio] = 0.0
        air.turns_s[radio] = air.trickle_s[radio] = 0.0
        air.first_flow[radio] = NONE
    for place in range(reached):
        router = routes.order[place]
        if routes.own_radio[router] != NONE:
            for up in range(2):
                _add_flow(arrays, tuned, routes, air, router, up)


@kernel
def _add_flow(arrays: MeshArrays, tuned: Indices, routes: Routes, air: Airtime, router: int, up: int) -> None:
    mbit = routes.carried[router] * (arrays.upload_share if up else 1 - arrays.upload_share)
    if mbit == 0:
        return
    own, parents = routes.own_radio[router], routes.parent_radio[router]
    sender, receiver = (own, parents) if up else (parents, own)
    sending, receiving = arrays.router[sender], arrays.router[receiver]
    level_dbm = arrays.heard_dbm[routes.entry[router]] if up else arrays.reach_dbm[routes.entry[router]]
    snr_db = (
        level_dbm - arrays.backoff_db[sender, tuned[sender]] - arrays.noise_dbm[receiving, tuned[receiver]]
    )
    width = min(arrays.spectrum.width[tuned[sender]], arrays.spectrum.width[tuned[receiver]])
    modelled = arrays.rates.mbps[kind_between(arrays, sender, receiver, tuned[sender]), width, step(snr_db)]
    narrower = tuned[sender] if width == arrays.spectrum.width[tuned[sender]] else tuned[receiver]
    mbps = modelled * correction(arrays.corrections, sending, receiving, narrower)

    # Other networks that the sender hears only delay it. Those that only the receiver hears spoil frames.
    unheard = arrays.busy_share[receiving, tuned[receiver]] - arrays.busy_share[sending, tuned[sender]]
    access_s = _ACCESS_S / min(_AGGREGATE_MBIT, mbps * _LONGEST_FRAME_S)
    seconds = mbit * (_FRAMING / mbps + access_s) / max(1 - max(unheard, 0.0), LEAST_FREE_SHARE)
    # Only a sender with a backlog fills its aggregates. The others take a turn for whatever they have.
    more_turns_s = 0.0 if arrays.gateway[sending] else mbit * access_s * (_RELAY_TURNS - 1)
    own_upload_mbit = arrays.demand[router] * arrays.upload_share * up

    flow = 2 * router + up
    air.flow_s[flow], air.flow_mbps[flow], air.flow_snr_db[flow] = seconds, modelled, snr_db
    air.next_flow[flow], air.first_flow[sender] = air.first_flow[sender], flow
    air.sending_s[sender] += seconds
    air.blocking_s[sender] += seconds + more_turns_s
    air.turns_s[sender] += mbit * access_s
    air.trickle_s[sender] += own_upload_mbit * _ACCESS_S / _PACKET_MBIT
    air.disturbing_s[sender] += mbit * (_FRAMING / mbps + _CHATTER_S) + own_upload_mbit * _UPLOAD_CHATTER_S
    air.load_s[sender] = air.sending_s[sender] / _USABLE_AIRTIME + arrays.outside_s[sender]


@kernel
def add_contention(arrays: MeshArrays, tuned: Indices, routes: Routes, reached: int, air: Airtime) -> None:
    """Complete each sender's load, and each router's greatest load on its path."""
    for sender in range(len(tuned)):
        if air.first_flow[sender] != NONE:
            air.load_s[sender] = _load_s(arrays, tuned, routes, air, sender) + arrays.outside_s[sender]
    for place in range(reached):
        router = routes.order[place]
        parent, load_s = routes.parent[router], 1 / FASTEST_MBPS
        if parent != NONE:
            load_s = air.path_load_s[parent]
        if routes.own_radio[router] != NONE and arrays.upload_share < 1:
            load_s = max(load_s, air.load_s[routes.parent_radio[router]])
        if routes.own_radio[router] != NONE and arrays.upload_share > 0:
            load_s = max(load_s, air.load_s[routes.own_radio[router]])
        air.path_load_s[router] = load_s


@kernel
def _load_s(arrays: MeshArrays, tuned: Indices, routes: Routes, air: Airtime, sender: int) -> float:
    spectrum, setting, router = arrays.spectrum, tuned[sender], arrays.router[sender]
    listed = hearing(arrays, sender, setting)
    waiting_s, end = 0.0, arrays.first_heard[listed]
    while end < arrays.first_heard[listed + 1] and arrays.heard_dbm[end] > _PREAMBLE_DBM - _SENSE_SPREAD_DB:
        other, level_dbm = arrays.heard[end], arrays.heard_dbm[end]
        end += 1
        if (air.sending_s[other] == 0) | (spectrum.in_band_db[tuned[other], setting] < _NEGLIGIBLE_DB):
            continue
        level_dbm -= arrays.backoff_db[other, tuned[other]]
        by_energy = _noticed(level_dbm + spectrum.energy_db[tuned[other], setting], _ENERGY_DBM)
        if spectrum.overlap[tuned[other], setting]:
            by_preamble = _noticed(level_dbm + spectrum.preamble_db[tuned[other], setting], _PREAMBLE_DBM)
            air.sensed[other] = max(by_energy, by_preamble * _PREAMBLE_SHARE)
            uploading_s = _UPLOAD_TURNS * min(air.trickle_s[other], air.turns_s[sender])
            waiting_s += (air.blocking_s[other] + uploading_s) * air.sensed[other] * _DEFERENCE
        else:  # the other need not wait in return, so it stays a hidden sender too
            waiting_s += air.blocking_s[other] * by_energy * _LEAK_DEFERENCE
    for other in range(arrays.first_radio[router], arrays.first_radio[router + 1]):
        if other != sender:
            air.sensed[other] = spectrum.overlap[tuned[other], setting]
            leakage = _SAME_ROUTER_LEAKAGE * spectrum.nearness[tuned[other], setting]
            waiting_s += air.sending_s[other] * max(air.sensed[other], leakage)
    air.sensed[sender] = 1.0

    # One queue serves all of a sender's links, so the worst of them weigh most. Traffic in the lighter
    # direction fits into gaps and can afford retries, so others hold it up less.
    heavier_share = max(arrays.upload_share, 1 - arrays.upload_share)
    squares, most_exposed, flow = 0.0, 0.0, air.first_flow[sender]
    while flow != NONE:
        receiver = routes.parent_radio[flow >> 1] if flow & 1 else routes.own_radio[flow >> 1]
        exposed = (arrays.upload_share if flow & 1 else 1 - arrays.upload_share) / heavier_share
        squares += (
            air.flow_s[flow] * (exposed * _lost_to_hidden_s(arrays, tuned, air, sender, receiver, flow)) ** 2
        )
        most_exposed, flow = max(most_exposed, exposed), air.next_flow[flow]

    for entry in range(arrays.first_heard[listed], end):
        air.sensed[arrays.heard[entry]] = 0.0
    for other in range(arrays.first_radio[router], arrays.first_radio[router + 1]):
        air.sensed[other] = 0.0
    needed_s = air.sending_s[sender] + most_exposed * waiting_s + math.sqrt(squares / air.sending_s[sender])
    return float(needed_s / (_USABLE_AIRTIME * max(1 - arrays.busy_share[router, setting], LEAST_FREE_SHARE)))


@kernel
def _lost_to_hidden_s(
    arrays: MeshArrays, tuned: Indices, air: Airtime, sender: int, receiver: int, flow: int
) -> float:
    """The time that one flow loses to senders which its receiver hears and its sender does not."""
    spectrum, setting = arrays.spectrum, tuned[receiver]
    kind = kind_between(arrays, sender, receiver, setting)
    width = min(spectrum.width[tuned[sender]], spectrum.width[setting])
    noise_dbm = arrays.noise_dbm[arrays.router[receiver], setting] + 3 * spectrum.width[setting]
    lost_s = air.sending_s[receiver] * (1 - air.sensed[receiver])  # a radio cannot hear while it sends
    listed = hearing(arrays, receiver, setting)
    for entry in range(arrays.first_heard[listed], arrays.first_heard[listed + 1]):
        other = arrays.heard[entry]
        level_dbm = arrays.heard_dbm[entry] - arrays.backoff_db[other, tuned[other]]
        over_noise_db = level_dbm + spectrum.in_band_db[tuned[other], setting] - noise_dbm
        if (air.sending_s[other] == 0) | (air.sensed[other] == 1) | (over_noise_db < -10):
            continue
        captured = _noticed(level_dbm + spectrum.preamble_db[tuned[other], setting], _PREAMBLE_DBM)
        sinr_db = air.flow_snr_db[flow] - arrays.rates.noise_rise_db[step(over_noise_db)]
        slowed = 1 - arrays.rates.mbps[kind, width, step(sinr_db)] / air.flow_mbps[flow]
        harm = _CAPTURE_LOSS * captured + _FALLBACK_LOSS * slowed
        lost_s += air.disturbing_s[other] * (1 - air.sensed[other]) * harm
    return float(lost_s)


@kernel
def _noticed(level_dbm: float, threshold_dbm: float) -> float:
    """The share of frames at this level that carrier sense notices."""
    return min(max(0.5 + 0.5 * (level_dbm - threshold_dbm) / _SENSE_SPREAD_DB, 0.0), 1.0)
