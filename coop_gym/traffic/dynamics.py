"""One slot in the life of a buffer: transmit, expire, arrive.

Every environment, simulator, solver and compiled learner goes through these kernels. They
change `state` in place. A `cursor` is uint64 `[random stream, slots played, frames skipped]`, the last
being where a replay starts in `params.sequence`. The draws that a
slot takes from the stream do not depend on the schedule, so policies run from one seed meet the
same frames and rates.

The vector environment passes arrays of lanes (see _kernels/lanes.py), which share the phase and the slot.
"""

import numpy as np

from .._kernels.jit import formula, inline_kernel
from .._kernels.lanes import (
    WORD,
    bit_count,
    highest,
    int16,
    int32,
    int64,
    low_bits,
    maximum,
    minimum,
    shared,
    uint32,
    where,
)
from .._kernels.memory import local_array, take
from .._kernels.sampling import STRIDE, happens, new_streams, next_bits, pick, scramble
from .layout import LOST, MAX_COLUMNS, NO_COLUMNS, with_column
from .params import UserParams, frame_counts, phase_of


def new_cursors(rng: np.random.Generator, count: int) -> np.ndarray:
    return np.column_stack([new_streams(rng, count), np.zeros((count, 2), np.uint64)])


@inline_kernel
def zero_like(state: np.ndarray) -> int:
    """A sum's start, in lanes if the state is. Numba cannot widen a named tuple's field to lanes later."""
    return int64(state[0]) * 0


@inline_kernel
def frame_utility(params: UserParams, value: float, held: int, delivered: int) -> float:
    if params.whole_frame:
        return value * ((delivered == held) & (delivered > 0))
    return value * delivered


@inline_kernel
def expected_utility(params: UserParams, value: float, held: int, sent: int) -> float:
    """The mean of `frame_utility` over packet errors."""
    utility = frame_utility(params, value, held, sent)
    if params.error_rate > 0:
        utility *= (1 - params.error_rate) ** (sent if params.whole_frame else 1)
    return utility


@inline_kernel
def _receive(params: UserParams, schedule: np.ndarray, counter: np.uint64, delivered: np.ndarray) -> None:
    """Write the packets that arrive without error: draw a bit for each in turn, then count each frame's.

    A loop of draws for each frame would be slower, since all lanes wait for the longest.
    """
    sent = int32(0)
    for k in range(params.window):
        delivered[k], sent = schedule[k], int32(sent + schedule[k])
    most = highest(sent)
    for first in range(0, most, WORD):
        failed = int64(0)
        for packet in range(minimum(most - first, WORD)):
            counter += STRIDE
            failed |= where(happens(scramble(counter), params.error_rate), 1 << packet, 0)
        start = int32(-first)
        for k in range(params.window):
            stop = int32(start + schedule[k])
            delivered[k] -= bit_count(uint32(failed & (low_bits(stop) ^ low_bits(start))))
            start = stop


@inline_kernel
def transmit(
    params: UserParams, state: np.ndarray, schedule: np.ndarray, cursor: np.ndarray, failed: bool
) -> tuple[float, int]:
    """Send a feasible schedule, in vain if it `failed`. Returns the utility and the packets delivered."""
    columns, delivered = params.columns[phase_of(state)], schedule
    if params.error_rate > 0:
        delivered = local_array(MAX_COLUMNS, schedule)
        _receive(params, schedule, next_bits(cursor), delivered)
    utility, total = 0.0 + zero_like(state), zero_like(state)
    for k in range(params.window):
        count = where(failed, int16(0), delivered[k])
        utility += frame_utility(params, columns[k].value, state[1 + k], count)
        state[1 + k] -= count
        total += count
    return utility, total


@inline_kernel
def expire(params: UserParams, state: np.ndarray) -> int:
    """Move to the next slot, before its arrivals: the post-decision state. Returns the packets lost."""
    frames, due, _ = frame_counts(params, state)
    following = params.phases[phase_of(state)].next
    failed = NO_COLUMNS
    lost = int32(zero_like(state))
    for k in range(params.width):
        left = state[1 + k]
        failed = with_column(failed, k, left != 0 if k < due else left == LOST)
        lost = int32(lost + maximum(left, 0))
    columns = params.columns[np.uint64(following)]
    for k in range(params.width):
        left = state[np.uint64(1 + due + k)] if k < frames - due else 0
        state[1 + k] = where((columns[k].lost_with & failed) == NO_COLUMNS, left, LOST)
        lost = int32(lost - maximum(state[1 + k], 0))
    state[0] = following
    return int64(lost)


@inline_kernel
def frame_number(params: UserParams, column: np.record, cursor: np.ndarray) -> int:
    """A column's frame, counted from the episode's first."""
    return (int64(shared(cursor[1])) // params.period + column.gop) * params.period_frames + column.frame


@formula
def _fresh_size(params: UserParams, column: np.record, cursor: np.ndarray) -> int:
    if not params.turnover and column.sizes_count == 0:  # With a turnover, no column is empty.
        return 0
    if len(params.sequence):
        length = len(params.sequence)
        at = int64(cursor[2]) + frame_number(params, column, cursor) % length
        return take(params.sequence, where(at < length, at, at - length))
    return pick(params.sizes, column.sizes_start, column.sizes_count, next_bits(cursor))


@inline_kernel
def arrive(params: UserParams, state: np.ndarray, cursor: np.ndarray) -> int:
    """Fill a post-decision state with the new slot's frames. Returns their packets."""
    frames, _, carried = frame_counts(params, state)
    columns = params.columns[phase_of(state)]
    cursor[1] += np.uint64(1)
    arrived = zero_like(state)
    for k in range(params.window):
        if carried <= k < frames:
            state[1 + k] |= _fresh_size(params, columns[k], cursor)  # LOST stays LOST
            arrived += maximum(state[1 + k], 0)
    return arrived


@inline_kernel
def restart(params: UserParams, state: np.ndarray, cursor: np.ndarray) -> None:
    """Slot 0: fresh frames from the first GOP onward."""
    cursor[1] = 0
    for k in range(len(state)):
        state[k] = 0
    if params.capacity:
        state[1 + params.width] = params.capacity
    for k in range(params.phases[0].frames):
        if params.columns[0, k].gop >= 0:
            state[1 + k] = _fresh_size(params, params.columns[0, k], cursor)
