"""The vector environment's arrays and kernels.

Each copy plays `play_slot`, like any other user, but `LANES` copies go through it at once. So one kernel
serves every stream. It plays the copies of one user, and writes to their places among all copies.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.jit import fixed_types, inline_kernel, kernel
from .._kernels.lanes import LANES, int64, minimum
from .._kernels.memory import load, local_lanes, put, store, take
from .._kernels.threads import claim, finish
from ..simulation.links import FIRST, LinkTable, draw_after
from ..simulation.slot import play_slot
from ..traffic.airtime import airtime, packet_limit, payment
from ..traffic.dynamics import restart
from ..traffic.layout import MAX_COLUMNS
from ..traffic.params import UserParams
from ..traffic.schedule import buffered, decode
from .observations.features import BLOCK, Features, write_features
from .observations.masks import write_mask
from .observations.raw import observe

_STATE = 1 + MAX_COLUMNS


class Copies(NamedTuple):
    """Those of one user. Repeats of the last one fill the last lanes."""

    numbers: np.ndarray  # int64 (n,): each one's place among them
    places: np.ndarray  # int64 (n,): and among the environment's
    states: np.ndarray  # int16 (1 + columns, n); all copies are in the same phase
    streams: np.ndarray  # uint64 (n,)
    outcomes: np.ndarray  # int64 (n,): each copy's entry in the link table
    rates: np.ndarray  # float64 (n,): that entry's


class Facts(NamedTuple):
    """What `info` reports, with an entry per copy."""

    utility: np.ndarray
    payment: np.ndarray
    airtime: np.ndarray
    energy: np.ndarray
    price: np.ndarray
    sent: np.ndarray
    delivered: np.ndarray
    lost: np.ndarray
    arrived: np.ndarray
    repaired: np.ndarray
    cooperated: np.ndarray


class Results(NamedTuple):
    """Of all the environment's copies."""

    observations: np.ndarray  # float32 (copies, entries), or transposed as `Batch.features` may ask
    masks: np.ndarray  # int8 (copies, `mask_bytes`)
    rewards: np.ndarray  # float64 (copies,)
    facts: Facts


class Batch(NamedTuple):
    """One step of one user's copies."""

    size: int  # copies, without the repeats
    slot: int  # those played so far, or `FIRST` to start the episodes
    price: float
    priority: bool
    counts: np.ndarray  # `UserSpaces.counts`
    actions: np.ndarray  # int64 (the environment's copies, parts of an action)
    links: LinkTable
    next_links: LinkTable
    copies: Copies
    # float32 (entries, size): where -v1 writes its observations. If these copies are all that there are,
    # it is the result itself.
    features: np.ndarray
    results: Results


@kernel
def _advance(
    claims: np.ndarray, leader: bool, params: UserParams, batch: Batch, features: Features | None
) -> None:
    """Play a slot of all copies, or start their episodes, and write what they see next. For `share_work`."""
    copies, observations = batch.copies, batch.results.observations
    blocks, taken = -(-batch.size // BLOCK), 0
    while claim(claims, blocks):
        # From opposite ends, so that a copy's data tends to stay in one core's cache.
        start = BLOCK * (taken if leader else blocks - 1 - taken)
        stop = minimum(start + BLOCK, batch.size)
        for i in range(start, stop, LANES):
            _advance_lanes(params, batch, features, i)
        if features is None:
            for i in range(np.uint64(start), np.uint64(stop)):
                observe(params, copies.states[:, i], copies.rates[i], observations[i])
        else:
            which = 0, batch.price, np.uint64(start), np.uint64(stop)
            write_features(params, features, which, copies.states, copies.rates, batch.features)
            if batch.size < len(batch.results.rewards):
                _place_rows(batch.features, copies.places, observations, start, stop)
        taken += 1
    finish(claims, leader, taken, blocks)


advance_plain, advance_features = fixed_types(_advance), fixed_types(_advance)


@inline_kernel
def _place_rows(columns: np.ndarray, places: np.ndarray, rows: np.ndarray, start: int, stop: int) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        row = rows[np.uint64(places[i])]
        for entry in range(len(row)):
            row[entry] = columns[entry, i]


@inline_kernel
def _advance_lanes(params: UserParams, batch: Batch, features: Features | None, i: int) -> None:
    copies, links, places = batch.copies, batch.next_links, load(batch.copies.places, i)
    state, cursor = local_lanes(_STATE, np.int16)[: 1 + params.width], local_lanes(2, np.uint64)
    cursor[0], cursor[1] = load(copies.streams, i), batch.slot
    if len(links.alias):
        before = FIRST if batch.slot == FIRST else load(copies.outcomes, i)
        outcome = int64(draw_after(links.alias, len(links.rate), before, cursor))
    else:
        outcome = load(copies.numbers, i)
    if batch.slot == FIRST:
        restart(params, state, cursor)
        put(batch.results.facts.arrived, places, buffered(params, state))
        put(batch.results.facts.price, places, batch.price)
    else:
        for k in range(len(state)):
            state[k] = load(copies.states[k], i)
        _play(params, state, cursor, batch, features, i)
    for k in range(len(state)):
        store(copies.states[k], i, state[k])
    rate = take(links.rate, outcome)
    store(copies.streams, i, cursor[0])
    store(copies.outcomes, i, outcome)
    store(copies.rates, i, rate)
    limit = packet_limit(params, rate, 1.0)
    write_mask(params, state, limit, batch.priority, batch.counts, batch.results.masks, places)


@inline_kernel
def _play(
    params: UserParams, state: np.ndarray, cursor: np.ndarray, batch: Batch, features: Features | None, i: int
) -> None:
    copies, facts, price = batch.copies, batch.results.facts, batch.price
    places = load(copies.places, i)
    action, schedule = local_lanes(MAX_COLUMNS, np.int32), local_lanes(MAX_COLUMNS, np.int16)
    for k in range(1 if batch.priority else params.window):
        action[k] = take(batch.actions[:, k], places)
    outcome, rate = load(copies.outcomes, i), load(copies.rates, i)
    sent, repaired = decode(params, state, action, batch.priority, packet_limit(params, rate, 1.0), schedule)
    used = airtime(params, sent, rate)
    utility, delivered, lost, arrived, _ = play_slot(params, state, cursor, schedule)
    paid = payment(params, used, price)
    reward = utility + paid if features is None else (utility - price * used) / features.reward_unit
    put(batch.results.rewards, places, reward)
    put(facts.utility, places, utility)
    put(facts.payment, places, paid)
    put(facts.airtime, places, used)
    put(facts.energy, places, sent * take(batch.links.energy, outcome))
    put(facts.price, places, price)
    put(facts.sent, places, sent)
    put(facts.delivered, places, delivered)
    put(facts.lost, places, lost)
    put(facts.arrived, places, arrived)
    put(facts.repaired, places, repaired)
    put(facts.cooperated, places, take(batch.links.cooperated, outcome))
