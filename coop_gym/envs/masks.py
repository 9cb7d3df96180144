"""Action masks, as kernels write them.

A mask has a byte for each value of each part of an action, end to end. It is written eight bytes at a
time, so each has `SLACK` spare bytes after it.
"""

import numpy as np

from .._kernels.jit import inline_kernel, kernel
from .._kernels.simd import store_word
from ..traffic.params import UserParams
from ..traffic.schedule import buffered, most_packets

SLACK = 7
_ONES = np.uint64(0x0101010101010101)


@inline_kernel
def most_allowed(params: UserParams, state: np.ndarray, limit: int, priority: bool, part: int) -> int:
    """A count is allowed if some feasible schedule has it. Zero always is."""
    return min(buffered(params, state), limit) if priority else most_packets(params, state, limit, part)


@inline_kernel
def allow_up_to(most: int, count: int, mask: np.ndarray, start: int) -> None:
    """Set the ones of the part of `count` entries at `start`. The mask must be zero from there on."""
    most = min(most, count - 1)  # A policy may be asked about a state from another scenario.
    for word in range(most >> 3):
        store_word(mask, start + 8 * word, _ONES)
    store_word(mask, start + (most & ~7), _ONES >> np.uint64(56 - 8 * (most & 7)))


@inline_kernel
def write_mask(
    params: UserParams, state: np.ndarray, limit: int, priority: bool, counts: np.ndarray, mask: np.ndarray
) -> None:
    """Into zeros. `counts` has the number of values of each part, and may go beyond this user's window."""
    start = 0
    for k in range(len(counts)):
        if counts[k]:
            most = most_allowed(params, state, limit, priority, k) if k < params.window else 0
            allow_up_to(most, counts[k], mask, start)
        start += counts[k]


@kernel
def write_masks(
    params: UserParams,
    states: np.ndarray,
    limits: np.ndarray,
    priority: bool,
    counts: np.ndarray,
    masks: np.ndarray,
) -> None:
    for i in range(len(states)):
        write_mask(params, states[i], limits[i], priority, counts, masks[i])
