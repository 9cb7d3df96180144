"""Action masks, as kernels write them.

A mask has a byte for each value of each part of an action, end to end. It is written `WORD` bytes at a time,
so it has spare bytes after it.
"""

import numpy as np

from .._kernels.jit import inline_kernel, kernel
from .._kernels.lanes import WORD, int32, int64, low_bits, minimum, uint32
from .._kernels.memory import put_bits
from ..traffic.params import UserParams
from ..traffic.schedule import buffered, most_packets
from ..traffic.sending import send_limit


def mask_bytes(size: int) -> int:
    """The room that a mask of `size` entries needs."""
    return (size // WORD + 1) * WORD


@inline_kernel
def write_mask(
    params: UserParams,
    state: np.ndarray,
    limit: int,
    priority: bool,
    counts: np.ndarray,
    masks: np.ndarray,
    row: int,
) -> None:
    """A count is allowed if some feasible schedule has it. Zero always is.

    With a late rate, a priority mask has a part for each pick, and a schedule's last part is the pick.

    `counts` has the number of values of each part, and may go beyond this user's window. The mask's size
    holds even for a state from another scenario, which a policy may be asked about.
    """
    picks = len(params.choices)
    start, at, word = int64(0), int64(0), uint32(0)  # the part's first entry; the word's; its bits so far
    for k in range(len(counts)):
        if priority:
            most = minimum(buffered(params, state), limit) if k < max(picks, 1) else -1
            if k < picks:
                most = minimum(most, send_limit(params, state, params.choices[k].rate, 1.0))
        elif k < params.window:
            most = most_packets(params, state, limit, k)
        else:
            most = picks - 1 if picks and k == len(counts) - 1 else 0
        stop = int32(start + minimum(int32(most + 1), int32(counts[k])))
        while True:
            word = uint32(word | (low_bits(stop - at) ^ low_bits(start - at)))
            if start + counts[k] < at + WORD:
                break
            put_bits(masks, row, at, word)
            at, word = at + WORD, uint32(0)
        start += counts[k]
    put_bits(masks, row, at, word)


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
        write_mask(params, states[i], limits[i], priority, counts, masks, i)
