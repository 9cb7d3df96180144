"""The vector environment's arrays and kernels.

Each copy is played by the scalar environment's own kernels. For the usual stream on the table channel,
LLVM turns the loop over copies into SIMD instructions, which is several times faster. That needs the
copy as the last axis of each array, the working state in local arrays, no inner loop of unknown length,
and no table read under a condition. `python -m benchmarks speed --only vector` shows when it is lost.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from .._kernels.jit import fixed_types, inline_kernel, int64, kernel
from .._kernels.simd import assume_no_overlap, local_array, row
from .._kernels.threads import claim, finish
from ..simulation.links import LinkTable, draw_outcome
from ..simulation.slot import play_slot
from ..traffic.airtime import airtime, packet_limit, payment
from ..traffic.dynamics import restart
from ..traffic.layout import MAX_COLUMNS
from ..traffic.params import UserParams, as_usual
from ..traffic.schedule import buffered, decode
from .masks import SLACK, allow_up_to, most_allowed
from .spaces import UserSpaces, observe

_CHUNK = 256  # copies that a thread takes at a time
_STATE = 1 + MAX_COLUMNS


class Copies(NamedTuple):
    states: np.ndarray  # int16 (1 + columns, n); all copies are in the same phase
    streams: np.ndarray  # uint64 (n,)
    outcomes: np.ndarray  # int64 (n,): each copy's entry in the link table
    allowed: np.ndarray  # int32 (parts of an action, n): the highest count in the mask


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


_FACT_TYPES = [np.dtype(code) for code in "dddddiiii??"]


class Results(NamedTuple):
    observations: np.ndarray  # float32 (n, 2 + columns)
    masks: np.ndarray  # int8 (n, mask size + SLACK)
    rewards: np.ndarray  # float64 (n,)
    facts: Facts


class Batch(NamedTuple):
    """One step of all copies."""

    slot: int
    price: float
    counts: np.ndarray  # `Coding.counts`
    actions: np.ndarray  # int64 (n, parts of an action)
    links: LinkTable
    next_links: LinkTable
    copies: Copies
    results: Results


def new_copies(user_spaces: UserSpaces, count: int) -> Copies:
    return Copies(
        np.zeros((1 + user_spaces.params.width, count), np.int16),
        np.zeros(count, np.uint64),
        np.zeros(count, np.int64),
        np.zeros((len(user_spaces.counts), count), np.int32),
    )


def new_results(user_spaces: UserSpaces, count: int) -> Results:
    return Results(
        np.empty((count, 2 + user_spaces.params.width), np.float32),
        np.empty((count, user_spaces.mask_size + SLACK), np.int8),
        np.empty(count),
        Facts._make([np.empty(count, dtype) for dtype in _FACT_TYPES]),
    )


@kernel
def restart_all(params: UserParams, priority: bool, batch: Batch) -> None:
    copies, links = batch.copies, batch.next_links
    state, cursor = local_array(_STATE, np.int16), local_array(2, np.uint64)
    for i in range(len(copies.streams)):
        cursor[0] = copies.streams[i]
        outcome = _next_outcome(links, len(links.alias) == 0, cursor, i)
        restart(params, state, cursor)
        batch.results.facts.arrived[i] = buffered(params, state)
        _store(params, (state, cursor, outcome), priority, batch, i)
    _present_each(np.uint64(0), np.uint64(len(copies.streams)), params, batch)


@cache
def stepper(usual: bool, priority: bool) -> Callable[[np.ndarray, bool, UserParams, Batch], None]:
    """A step of all copies, for `share_work`. Numba compiles only the branch that these flags choose."""

    def step_all(claims: np.ndarray, leader: bool, params: UserParams, batch: Batch) -> None:
        count = len(batch.copies.streams)
        chunks, taken = -(-count // _CHUNK), 0
        while claim(claims, chunks):
            # From opposite ends, so that a copy's data tends to stay in one core's cache.
            first = _CHUNK * (taken if leader else chunks - 1 - taken)
            start, stop = np.uint64(first), np.uint64(min(first + _CHUNK, count))
            if not usual:
                _step_any(start, stop, params, priority, batch)
            elif priority:
                _step_usual_priority(start, stop, params, batch)
            else:
                _step_usual_schedule(start, stop, params, batch)
            taken += 1
        finish(claims, leader, taken, chunks)

    return fixed_types(kernel(step_all))


@kernel
def _step_any(start: np.uint64, stop: np.uint64, params: UserParams, priority: bool, batch: Batch) -> None:
    _step_each(start, stop, params, batch, priority, live=len(batch.links.alias) == 0)


@kernel
def _step_usual_priority(start: np.uint64, stop: np.uint64, params: UserParams, batch: Batch) -> None:
    _step_each(start, stop, as_usual(params), batch, priority=True, live=False)


@kernel
def _step_usual_schedule(start: np.uint64, stop: np.uint64, params: UserParams, batch: Batch) -> None:
    _step_each(start, stop, as_usual(params), batch, priority=False, live=False)


@inline_kernel
def _step_each(
    start: np.uint64, stop: np.uint64, params: UserParams, batch: Batch, priority: bool, live: bool
) -> None:
    assume_no_overlap()
    slot, price, _, actions, links, next_links, copies, results = batch
    state, cursor = local_array(_STATE, np.int16), local_array(2, np.uint64)
    schedule = local_array(MAX_COLUMNS, np.int16)
    phase, facts, parts = copies.states[0, start], results.facts, 1 if priority else params.window
    for i in range(start, stop):
        state[0], cursor[0], cursor[1] = phase, copies.streams[i], slot
        for k in range(params.width):
            state[1 + k] = copies.states[1 + k, i]
        now, following = np.uint64(copies.outcomes[i]), _next_outcome(next_links, live, cursor, i)
        limit = packet_limit(params, links.rate[now], 1.0)
        sent, repaired = decode(params, state, row(actions, i, parts), priority, limit, schedule)
        used = airtime(params, sent, links.rate[now])
        utility, delivered, lost, arrived, _ = play_slot(params, state, cursor, schedule)
        paid = payment(params, used, price)
        _store(params, (state, cursor, following), priority, batch, i)
        results.rewards[i], facts.utility[i], facts.payment[i] = utility + paid, utility, paid
        facts.airtime[i], facts.energy[i], facts.price[i] = used, sent * links.energy[now], price
        facts.sent[i], facts.delivered[i], facts.lost[i], facts.arrived[i] = sent, delivered, lost, arrived
        facts.repaired[i], facts.cooperated[i] = repaired, links.cooperated[now]
    _present_each(start, stop, params, batch)


@inline_kernel
def _next_outcome(links: LinkTable, live: bool, cursor: np.ndarray, i: int) -> np.uint64:
    return np.uint64(int64(i) if live else draw_outcome(links.alias, cursor))


@inline_kernel
def _store(params: UserParams, copy: tuple, priority: bool, batch: Batch, i: int) -> None:
    (state, cursor, outcome), copies = copy, batch.copies
    for k in range(1 + params.width):
        copies.states[k, i] = state[k]
    copies.streams[i], copies.outcomes[i] = cursor[0], outcome
    limit = packet_limit(params, batch.next_links.rate[outcome], 1.0)
    for k in range(1 if priority else params.window):
        copies.allowed[k, i] = most_allowed(params, state, limit, priority, k)


@inline_kernel
def _present_each(start: np.uint64, stop: np.uint64, params: UserParams, batch: Batch) -> None:
    """Passes of their own, since these arrays have the copy as their first axis."""
    copies, results = batch.copies, batch.results
    for i in range(start, stop):
        rate = batch.next_links.rate[np.uint64(copies.outcomes[i])]
        observe(params, copies.states[:, i], rate, row(results.observations, i, 2 + params.width))
    results.masks[start:stop], at = 0, 0
    for k, count in enumerate(batch.counts):
        for i in range(start, stop):
            allow_up_to(copies.allowed[k, i], count, results.masks[i], at)
        at += count
