"""The vector environment's arrays and kernels.

Each copy plays `play_slot`, like any other user. There is one loop over the copies, and for a large batch
it is compiled with the stream's `Shape` as constants. LLVM then runs several copies per instruction, which
is several times faster. That needs the copy as the last axis of each array, the working state in local
arrays, no inner loop of unknown length, and no table read under a condition.
`python -m benchmarks settings` shows when it is lost.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from .._kernels.jit import fixed_types, inline_kernel, int64, kernel
from .._kernels.simd import assume_no_overlap, local_array, row
from .._kernels.threads import claim, finish
from ..simulation.links import FIRST, LinkTable, draw_after
from ..simulation.slot import play_slot
from ..traffic.airtime import airtime, packet_limit, payment
from ..traffic.dynamics import restart
from ..traffic.layout import MAX_COLUMNS
from ..traffic.params import Shape, UserParams, with_shape
from ..traffic.schedule import buffered, decode
from .features import BLOCK, Features, write_features
from .masks import allow_up_to, most_allowed
from .spaces import observe

_STATE = 1 + MAX_COLUMNS


class Variant(NamedTuple):
    """What a kernel takes as constant. With no `shape` it takes nothing so, and serves every stream."""

    shape: Shape | None
    priority: bool
    live: bool


class Copies(NamedTuple):
    states: np.ndarray  # int16 (1 + columns, n); all copies are in the same phase
    streams: np.ndarray  # uint64 (n,)
    outcomes: np.ndarray  # int64 (n,): each copy's entry in the link table
    rates: np.ndarray  # float64 (n,): that entry's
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


class Results(NamedTuple):
    observations: np.ndarray  # float32 (n, entries), which the kernels of -v1 get transposed
    masks: np.ndarray  # int8 (n, mask size + SLACK)
    rewards: np.ndarray  # float64 (n,), as in -v0
    facts: Facts


class Batch(NamedTuple):
    """One step of all copies."""

    slot: int
    price: float
    priority: bool
    counts: np.ndarray  # `UserSpaces.counts`
    actions: np.ndarray  # int64 (n, parts of an action)
    links: LinkTable
    next_links: LinkTable
    copies: Copies
    results: Results


@cache
def restarter(plain: bool) -> Callable[[UserParams, Batch, Features | None], None]:
    """`plain` is for -v0. Each version needs an entry of its own, as its arguments differ in type."""
    return fixed_types(_restart_all)


@kernel
def _restart_all(params: UserParams, batch: Batch, features: Features | None) -> None:
    copies, links = batch.copies, batch.next_links
    state, cursor = local_array(_STATE, np.int16), local_array(2, np.uint64)
    for i in range(len(copies.streams)):
        cursor[0] = copies.streams[i]
        outcome = _next_outcome(links, len(links.alias) == 0, FIRST, cursor, i)
        restart(params, state, cursor)
        batch.results.facts.arrived[i] = buffered(params, state)
        _store(params, state, cursor, outcome, batch, i)
    for first in range(0, len(copies.streams), BLOCK):
        start, stop = np.uint64(first), np.uint64(min(first + BLOCK, len(copies.streams)))
        _allow_any(start, stop, params, batch)
        _present(start, stop, params, batch, features)


@cache
def stepper(
    variant: Variant, plain: bool
) -> Callable[[np.ndarray, bool, UserParams, Batch, Features | None], None]:
    """A step of all copies, for `share_work`."""
    general, (_, priority, live) = variant.shape is None, variant
    shape = tuple(map(int, variant.shape or ()))

    @kernel
    def step_block(start: np.uint64, stop: np.uint64, params: UserParams, batch: Batch) -> None:
        if general:  # Numba compiles only the branch that is taken.
            _step_each(start, stop, params, batch, batch.priority, len(batch.links.alias) == 0)
            _allow_any(start, stop, params, batch)
        else:
            fixed = with_shape(params, shape)
            _step_each(start, stop, fixed, batch, priority, live)
            _allow_each(start, stop, fixed, batch, priority)

    @kernel
    def step_all(
        claims: np.ndarray, leader: bool, params: UserParams, batch: Batch, features: Features | None
    ) -> None:
        count = len(batch.copies.streams)
        blocks, taken = -(-count // BLOCK), 0
        while claim(claims, blocks):
            # From opposite ends, so that a copy's data tends to stay in one core's cache.
            first = BLOCK * (taken if leader else blocks - 1 - taken)
            start, stop = np.uint64(first), np.uint64(min(first + BLOCK, count))
            step_block(start, stop, params, batch)
            _present(start, stop, params, batch, features)
            taken += 1
        finish(claims, leader, taken, blocks)

    return fixed_types(step_all)


@inline_kernel
def _step_each(
    start: np.uint64, stop: np.uint64, params: UserParams, batch: Batch, priority: bool, live: bool
) -> None:
    assume_no_overlap()
    slot, price, _, _, actions, links, next_links, copies, results = batch
    state, cursor = local_array(_STATE, np.int16), local_array(2, np.uint64)
    schedule = local_array(MAX_COLUMNS, np.int16)
    phase, facts, parts = copies.states[0, start], results.facts, 1 if priority else params.window
    for i in range(start, stop):
        state[0], cursor[0], cursor[1] = phase, copies.streams[i], slot
        for k in range(params.width):
            state[1 + k] = copies.states[1 + k, i]
        now, rate = np.uint64(copies.outcomes[i]), copies.rates[i]
        following = _next_outcome(next_links, live, copies.outcomes[i], cursor, i)
        limit = packet_limit(params, rate, 1.0)
        sent, repaired = decode(params, state, row(actions, i, parts), priority, limit, schedule)
        used = airtime(params, sent, rate)
        utility, delivered, lost, arrived, _ = play_slot(params, state, cursor, schedule)
        paid = payment(params, used, price)
        _store(params, state, cursor, following, batch, i)
        results.rewards[i], facts.utility[i], facts.payment[i] = utility + paid, utility, paid
        facts.airtime[i], facts.energy[i], facts.price[i] = used, sent * links.energy[now], price
        facts.sent[i], facts.delivered[i], facts.lost[i], facts.arrived[i] = sent, delivered, lost, arrived
        facts.repaired[i], facts.cooperated[i] = repaired, links.cooperated[now]


@inline_kernel
def _next_outcome(links: LinkTable, live: bool, previous: int, cursor: np.ndarray, i: int) -> np.uint64:
    return np.uint64(int64(i) if live else draw_after(links.alias, len(links.rate), previous, cursor))


@inline_kernel
def _store(
    params: UserParams, state: np.ndarray, cursor: np.ndarray, outcome: np.uint64, batch: Batch, i: int
) -> None:
    copies = batch.copies
    for k in range(1 + params.width):
        copies.states[k, i] = state[k]
    copies.streams[i], copies.outcomes[i], copies.rates[i] = (
        cursor[0],
        outcome,
        batch.next_links.rate[outcome],
    )


@inline_kernel
def _allow_each(start: np.uint64, stop: np.uint64, params: UserParams, batch: Batch, priority: bool) -> None:
    """A pass for each part of the action, which keeps the loop over the copies short enough to vectorise."""
    copies, state = batch.copies, local_array(_STATE, np.int16)
    phase = copies.states[0, start]
    for part in range(1 if priority else params.window):
        for i in range(start, stop):
            state[0] = phase
            for k in range(params.window):
                state[1 + k] = copies.states[1 + k, i]
            copies.allowed[part, i] = most_allowed(
                params, state, packet_limit(params, copies.rates[i], 1.0), priority, part
            )


@kernel
def _allow_any(start: np.uint64, stop: np.uint64, params: UserParams, batch: Batch) -> None:
    _allow_each(start, stop, params, batch, batch.priority)


@kernel
def _present(
    start: np.uint64, stop: np.uint64, params: UserParams, batch: Batch, features: Features | None
) -> None:
    """Passes of their own, since most of these arrays have the copy as their first axis."""
    assume_no_overlap()
    copies, results = batch.copies, batch.results
    if features is None:
        for i in range(start, stop):
            observe(params, copies.states[:, i], copies.rates[i], results.observations[i])
    else:
        which = 0, batch.price, start, stop
        write_features(params, features, which, copies.states, copies.rates, results.observations)
    results.masks[start:stop], at = 0, 0
    for k, count in enumerate(batch.counts):
        for i in range(start, stop):
            allow_up_to(copies.allowed[k, i], count, results.masks[i], at)
        at += count
