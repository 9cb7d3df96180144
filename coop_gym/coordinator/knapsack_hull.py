"""The rising part of the concave hull of a user's bids: the counts that some price makes best."""

import numpy as np

from .._kernels.jit import inline_kernel


@inline_kernel
def push_corner(bids: np.ndarray, count: int, corners: np.ndarray, slopes: np.ndarray, top: int) -> int:
    """Extend the hull `corners[: top + 1]` by a higher count. Returns the new top.

    `corners[0]` is 0, and `slopes[k]` is the gain per packet on the way to corner k.
    """
    if bids[count] <= bids[corners[top]]:
        return top
    while True:
        slope = (bids[count] - bids[corners[top]]) / (count - corners[top])
        if top == 0 or slope < slopes[top]:
            corners[top + 1], slopes[top + 1] = count, slope
            return top + 1
        top -= 1
