"""Which schedules are feasible. A schedule holds a packet count for each window column."""

import numpy as np

from ..jit import inline_kernel
from .sender import Sender

ONE = np.uint64(1)


@inline_kernel
def buffered(sender: Sender, state: np.ndarray) -> int:
    total = 0
    for k in range(sender.phases[state[0]].frames):
        total += max(state[1 + k], 0)
    return total


@inline_kernel
def first_packets(state: np.ndarray, count: int, schedule: np.ndarray) -> int:
    """Schedule the first `count` packets in priority order. Returns how many there were."""
    room = count
    for k in range(len(schedule)):
        schedule[k] = min(max(state[1 + k], 0), room)
        room -= schedule[k]
    return count - room


@inline_kernel
def repair(sender: Sender, state: np.ndarray, asked: np.ndarray, limit: int, schedule: np.ndarray) -> int:
    """Write the feasible part of `asked` to `schedule`, and return its packets.

    In priority order, each frame is cut to its buffer and to the room left, and to nothing if
    an ancestor stays incomplete. So a lower limit cuts from the end of the priority order.
    """
    columns = sender.columns[state[0]]
    incomplete = np.uint64(0)
    room = limit
    for k in range(len(schedule)):
        held = max(state[1 + k], 0)
        count = min(asked[k], held, room) * ((columns[k].ancestors & incomplete) == 0)
        incomplete |= np.uint64(count < held) << np.uint64(k)
        schedule[k] = count
        room -= count
    return limit - room


@inline_kernel
def most_packets(sender: Sender, state: np.ndarray, limit: int, k: int) -> int:
    """The largest count that column `k` has in any feasible schedule."""
    ancestors = sender.columns[state[0], k].ancestors
    room = limit
    for j in range(k):
        room -= max(state[1 + j], 0) * np.int64((ancestors >> np.uint64(j)) & ONE)
    return max(min(state[1 + k], room), 0)


@inline_kernel
def next_schedule(sender: Sender, state: np.ndarray, limit: int, schedule: np.ndarray) -> bool:
    """Step to the next feasible schedule in lexicographic order. False after the last."""
    columns = sender.columns[state[0]]
    incomplete = np.uint64(0)
    total = 0
    for k in range(len(schedule)):
        incomplete |= np.uint64(schedule[k] < state[1 + k]) << np.uint64(k)
        total += schedule[k]
    for k in range(len(schedule) - 1, -1, -1):
        if schedule[k] < state[1 + k] and total < limit and not columns[k].ancestors & incomplete:
            schedule[k] += 1
            return True
        total -= schedule[k]
        schedule[k] = 0
    return False
