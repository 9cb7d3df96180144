"""Which schedules are feasible. A schedule holds a packet count for each window column."""

import numpy as np

from .._kernels.jit import inline_kernel
from .._kernels.lanes import int32, int64, maximum, minimum, where
from .airtime import PLENTY
from .dynamics import zero_like
from .layout import NO_COLUMNS, with_column
from .params import UserParams, phase_of

ONE = np.uint64(1)


@inline_kernel
def buffered(params: UserParams, state: np.ndarray) -> int:
    total = int64(0)
    for k in range(params.window):
        total += maximum(state[1 + k], 0)
    return total


@inline_kernel
def first_packets(params: UserParams, state: np.ndarray, count: int, schedule: np.ndarray) -> int:
    """Schedule the first `count` packets in priority order. Returns how many there were."""
    room = count
    for k in range(params.window):
        schedule[k] = minimum(maximum(state[1 + k], 0), room)
        room -= schedule[k]
    return count - room


@inline_kernel
def repair(params: UserParams, state: np.ndarray, asked: np.ndarray, limit: int, schedule: np.ndarray) -> int:
    """Write the feasible part of `asked` to `schedule`, and return its packets.

    In priority order, each frame is cut to its buffer and to the room left, and to nothing if
    an ancestor stays incomplete. So a lower limit cuts from the end of the priority order.
    """
    columns = params.columns[phase_of(state)]
    incomplete = NO_COLUMNS
    room = whole = int32(minimum(limit, int32(PLENTY)))
    for k in range(params.window):
        held = int32(maximum(state[1 + k], 0))
        count = where(
            (columns[k].ancestors & incomplete) == NO_COLUMNS,
            minimum(minimum(asked[k], held), room),
            int32(0),
        )
        incomplete = with_column(incomplete, k, count < held)
        schedule[k] = count
        room = int32(room - count)
    return whole - room


@inline_kernel
def decode(
    params: UserParams,
    state: np.ndarray,
    action: np.ndarray,
    priority: bool,
    limit: int,
    schedule: np.ndarray,
) -> tuple[int, bool]:
    """Write the feasible schedule for an action. Returns its packets, and whether any were cut."""
    if priority:
        sent = first_packets(params, state, minimum(action[0], limit), schedule)
        return sent, sent < action[0]
    sent = repair(params, state, action, limit, schedule)
    asked = zero_like(state)
    for k in range(params.window):
        asked += action[k]
    return sent, sent < asked


@inline_kernel
def most_packets(params: UserParams, state: np.ndarray, limit: int, k: int) -> int:
    """The largest count that column `k` has in any feasible schedule."""
    ancestors, room = params.columns[phase_of(state), k].ancestors, int32(minimum(limit, int32(PLENTY)))
    for j in range(k):  # Ancestors come first in priority order.
        if (ancestors >> np.uint64(j)) & ONE:
            room = int32(room - maximum(state[1 + j], 0))
    return maximum(minimum(state[1 + k], room), int32(0))


@inline_kernel
def next_schedule(params: UserParams, state: np.ndarray, limit: int, schedule: np.ndarray) -> bool:
    """Step to the next feasible schedule in lexicographic order. False after the last."""
    columns = params.columns[phase_of(state)]
    incomplete = NO_COLUMNS
    total = 0
    for k in range(params.window):
        incomplete |= np.uint64(schedule[k] < state[1 + k]) << np.uint64(k)
        total += schedule[k]
    for k in range(params.window - 1, -1, -1):
        if schedule[k] < state[1 + k] and total < limit and not columns[k].ancestors & incomplete:
            schedule[k] += 1
            return True
        total -= schedule[k]
        schedule[k] = 0
    return False


@inline_kernel
def best_count(bids: np.ndarray, fewest: int, most: int, packet_cost: float) -> tuple[int, float]:
    """The count in a range whose bid most exceeds its cost, and by how much. Ties go to fewer."""
    best, surplus = fewest, -np.inf
    for count in range(fewest, most + 1):
        value = bids[np.uint64(count)] - packet_cost * count
        best = count if value > surplus else best
        surplus = max(value, surplus)
    return best, surplus
