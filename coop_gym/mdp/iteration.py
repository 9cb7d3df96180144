"""Value iteration's loop, which every exact solver runs on its own Bellman operator."""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.jit import kernel

TOLERANCE = 1e-8


class Stopping(NamedTuple):
    tolerance: float = TOLERANCE
    max_sweeps: int = 100_000
    rounding: float = 64 * sys.float_info.epsilon  # relative error of one sweep


class FixedPoint(NamedTuple):
    values: np.ndarray
    error_bound: float  # on every value, converged or not
    converged: bool
    sweeps: int


def iterate(
    sweep: Callable[[np.ndarray], np.ndarray], values: np.ndarray, discount: float, stop: Stopping
) -> FixedPoint:
    """Repeat `values = sweep(values)`, which discounts by `discount` and returns a new array."""
    error_bound, converged, sweeps = np.inf, False, 0
    while not converged and sweeps < stop.max_sweeps:
        previous, values = values, sweep(values)
        error_bound, converged = _extrapolate(previous, values, discount, stop.tolerance, stop.rounding)
        sweeps += 1
    return FixedPoint(values, error_bound, converged, sweeps)


@kernel
def _extrapolate(
    previous: np.ndarray, values: np.ndarray, discount: float, tolerance: float, rounding: float
) -> tuple[float, bool]:
    """Move `values` to the middle of MacQueen's bounds. Returns their error, and whether to stop.

    If a sweep changed the values by between `low` and `high`, the fixed point lies between
    discount / (1 - discount) times each above them. No sweep improves on its own rounding.
    """
    low, high, noise = np.inf, -np.inf, 0.0
    for i in range(len(values)):
        change = values[i] - previous[i]
        low, high, noise = min(low, change), max(high, change), max(noise, rounding * abs(values[i]))
    for i in range(len(values)):
        values[i] += discount / (1 - discount) * (low + high) / 2
    error_bound = (discount * (high - low) / 2 + noise) / (1 - discount)
    return error_bound, error_bound <= tolerance or high - low <= noise
