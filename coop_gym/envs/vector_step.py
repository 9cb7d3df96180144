"""The vector environment's arrays and kernels.

Each copy plays `play_slot`, like any other user, but `LANES` copies go through it at once. So one kernel
serves every stream. It plays the copies of one user, and writes to their places among all copies.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from .._kernels.jit import fixed_types, inline_kernel, kernel
from .._kernels.lanes import LANES, int64, minimum
from .._kernels.memory import load, local_lanes, put, store, take
from ..simulation.links import FIRST, Link, LinkTable, draw_after, link_at
from ..simulation.reward import reward, reward_parts
from ..simulation.slot import Facts, Sender, play_slot
from ..traffic.dynamics import restart
from ..traffic.layout import MAX_COLUMNS
from ..traffic.params import UserParams
from ..traffic.schedule import buffered
from ..traffic.sending import highest_limit, state_size
from .masks import write_mask
from .observations.base import BLOCK, Block
from .spaces import Presentation

_STATE, _ACTION = 2 + MAX_COLUMNS, 1 + MAX_COLUMNS


class Copies(NamedTuple):
    """Those of one user. Repeats of the last one fill the last lanes."""

    numbers: np.ndarray  # int64 (n,): each one's place among them
    places: np.ndarray  # int64 (n,): and among the environment's
    states: np.ndarray  # int16 (1 + columns, n); all copies are in the same phase
    streams: np.ndarray  # uint64 (n,)
    skipped: np.ndarray  # uint64 (n,): the frames of a replayed video before its episode's first
    outcomes: np.ndarray  # int64 (n,): each copy's state in the link table
    rates: np.ndarray  # float64 (n,): that state's


class Results(NamedTuple):
    """Of all the environment's copies."""

    observations: np.ndarray  # float32 (copies, entries)
    masks: np.ndarray  # int8 (copies, `mask_bytes`)
    rewards: np.ndarray  # float64 (copies,)
    payments: np.ndarray
    facts: Facts  # of arrays, which are empty where `info` leaves them out


class Batch(NamedTuple):
    """One step of one user's copies."""

    size: int  # copies, without the repeats
    slot: int  # those played so far, or `FIRST` to start the episodes
    price: float
    priority: bool
    actions: np.ndarray  # int64 (the environment's copies, parts of an action)
    links: LinkTable
    next_links: LinkTable
    copies: Copies
    results: Results


@cache
def advancer(write: Callable[..., None]) -> Callable[..., None]:
    def advance(params: UserParams, shown: Presentation, batch: Batch) -> None:
        """Play a slot of all copies, or start their episodes, and write what they see next."""
        copies = batch.copies
        for start in range(0, batch.size, BLOCK):
            stop = minimum(start + BLOCK, batch.size)
            for i in range(start, stop, LANES):
                _advance_lanes(params, shown, batch, i)
            block = Block(0, batch.price, copies.states, copies.rates, copies.places, start, stop)
            write(params, shown.table, block, batch.results.observations)

    return fixed_types(kernel(advance))


@inline_kernel
def _advance_lanes(params: UserParams, shown: Presentation, batch: Batch, i: int) -> None:
    copies, links, places = batch.copies, batch.next_links, load(batch.copies.places, i)
    state, cursor = local_lanes(_STATE, np.int16)[: state_size(params)], local_lanes(3, np.uint64)
    cursor[0], cursor[1] = load(copies.streams, i), batch.slot
    if len(params.sequence):
        cursor[2] = load(copies.skipped, i)
    if len(links.alias):
        before = FIRST if batch.slot == FIRST else load(copies.outcomes, i)
        outcome = int64(draw_after(links.alias, len(links.rate), before, cursor))
    else:
        outcome = load(copies.numbers, i)
    if batch.slot == FIRST:
        restart(params, state, cursor)
        put(batch.results.facts.arrived, places, buffered(params, state))
        if len(batch.results.facts.charge):
            put(batch.results.facts.charge, places, params.capacity)
    else:
        for k in range(len(state)):
            state[k] = load(copies.states[k], i)
        _play(params, shown, (state, cursor), link_at(links, outcome), batch, i)
    for k in range(len(state)):
        store(copies.states[k], i, state[k])
    rate = take(links.rate, outcome)
    store(copies.streams, i, cursor[0])
    store(copies.outcomes, i, outcome)
    store(copies.rates, i, rate)
    limit = highest_limit(params, state, rate, 1.0)
    write_mask(params, state, limit, batch.priority, shown.counts, batch.results.masks, places)


@inline_kernel
def _play(params: UserParams, shown: Presentation, own: tuple, following: Link, batch: Batch, i: int) -> None:
    info, places, scale = batch.results.facts, load(batch.copies.places, i), shown.scale
    action, schedule = local_lanes(_ACTION, np.int32), local_lanes(_ACTION, np.int16)
    parts = 1 if batch.priority else params.window
    for k in range(parts):
        action[k] = take(batch.actions[:, k], places)
    if len(params.choices):
        action[parts] = take(batch.actions[:, -1], places)
    link = link_at(batch.links, load(batch.copies.outcomes, i))
    facts = play_slot(params, Sender(own[0], own[1], action, batch.priority, schedule), link, following, 1.0)
    put(batch.results.rewards, places, reward(reward_parts(facts, batch.price, scale.allowance), scale.unit))
    put(batch.results.payments, places, reward_parts(facts, batch.price, params.fair_share).payment)
    put(info.utility, places, facts.utility)
    put(info.airtime, places, facts.airtime)
    put(info.energy, places, facts.energy)
    put(info.sent, places, facts.sent)
    put(info.delivered, places, facts.delivered)
    put(info.lost, places, facts.lost)
    put(info.arrived, places, facts.arrived)
    put(info.repaired, places, facts.repaired)
    put(info.cooperated, places, facts.cooperated)
    if len(info.charge):
        put(info.energy_payment, places, facts.energy_payment)
        put(info.harvest, places, facts.harvest)
        put(info.charge, places, facts.charge)
        put(info.failed, places, facts.failed)
