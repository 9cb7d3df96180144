"""Steps on a *row*: the best value for each number of packets from 0."""

import numpy as np

from ..._kernels.jit import kernel

MAX_CELLS = 30_000_000  # numbers in any one table of rows: 240 MB


@kernel
def larger(a: float, b: float) -> float:
    """One instruction, where `max` also looks for NaN."""
    return a if a > b else b


@kernel
def slide(row: np.ndarray, width: int, slope: float, out: np.ndarray) -> None:
    """out[i] = the most of `n * slope + row[i - n]` for n below `width`, or -inf if there is none.

    In two passes whatever the width: a window is the end of one block and the start of the next.
    """
    for start in range(0, len(out), width):
        best = -np.inf
        for i in range(start, min(start + width, len(out))):
            if i < len(row):
                best = larger(best, row[np.uint64(i)] - slope * i)
            out[np.uint64(i)] = best + slope * i
        best = -np.inf
        for x in range(start - 1, max(start - width, -1), -1):
            if x < len(row):
                best = larger(best, row[np.uint64(x)] - slope * x)
            i = x + width - 1
            if i < len(out):
                out[np.uint64(i)] = larger(out[np.uint64(i)], best + slope * i)


@kernel
def raise_to(out: np.ndarray, row: np.ndarray, added: float) -> None:
    """out = max(out, row + added), as far as both go."""
    for i in range(min(len(out), len(row))):
        out[i] = larger(out[i], row[i] + added)


@kernel
def add_scaled(out: np.ndarray, row: np.ndarray, weight: float) -> None:
    for i in range(len(out)):
        out[i] += weight * row[i]
