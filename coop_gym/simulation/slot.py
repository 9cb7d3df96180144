"""One slot of one user. Every environment, the evaluator and the compiled learners play it here."""

import numpy as np

from .._kernels.jit import inline_kernel
from .._kernels.lanes import uint64
from ..traffic.dynamics import arrive, expire, transmit
from ..traffic.params import UserParams, frame_counts

# Utility; packets delivered, lost, and arrived for the next slot; a mask of the window columns that were due,
# and are complete. It is a plain tuple, since Numba cannot widen a named one from numbers to lanes.
SlotResult = tuple[float, int, int, int, np.uint64]


@inline_kernel
def play_slot(params: UserParams, state: np.ndarray, cursor: np.ndarray, schedule: np.ndarray) -> SlotResult:
    """Send a feasible schedule, drop what missed its deadline, and take in the next slot's frames."""
    utility, delivered = transmit(params, state, schedule, cursor)
    due, on_time = frame_counts(params, state)[1], np.uint64(0)
    for k in range(params.window):
        on_time |= uint64((k < due) & (state[1 + k] == 0)) << np.uint64(k)
    lost = expire(params, state)
    return utility, delivered, lost, arrive(params, state, cursor), on_time
