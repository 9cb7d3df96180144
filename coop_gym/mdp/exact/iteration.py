"""Value iteration's loop, which every exact solver runs on its own Bellman operator."""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import kernel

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
    sweep: Callable[[np.ndarray], np.ndarray],
    values: np.ndarray,
    discount: float | np.ndarray,
    stop: Stopping,
) -> FixedPoint:
    """Repeat `values = sweep(values)`, which discounts by `discount` and returns a new array.

    Where the values' last axis is a Markov rate, `discount` is a matrix: the discount times the
    rate's transitions over one sweep.
    """
    if isinstance(discount, np.ndarray):
        later = np.linalg.solve(np.eye(len(discount)) - discount, discount)
    else:
        later = np.array(discount / (1 - discount), ndmin=2)
    span = np.empty((2, len(later)))  # scratch
    error_bound, converged, sweeps = np.inf, False, 0
    while not converged and sweeps < stop.max_sweeps:
        previous, values = values, np.ascontiguousarray(sweep(values))
        error_bound, converged = _extrapolate(previous.ravel(), values.ravel(), later, span, stop.rounding)
        converged = converged or error_bound <= stop.tolerance
        sweeps += 1
    return FixedPoint(values, error_bound, converged, sweeps)


@kernel
def _extrapolate(
    previous: np.ndarray, values: np.ndarray, later: np.ndarray, span: np.ndarray, rounding: float
) -> tuple[float, bool]:
    """Move `values` to the middle of MacQueen's bounds. Returns their error, and whether it is all rounding.

    If a sweep changed the values by between `low` and `high`, all later sweeps together change them by
    between `later` times each. No action moves the rate, so that holds rate by rate, and a rate that
    mixes slowly costs no more sweeps.
    """
    rates = len(later)
    low, high, noise = span[0], span[1], 0.0
    for rate in range(rates):
        low[rate], high[rate] = np.inf, -np.inf
        for i in range(rate, len(values), rates):
            change = values[i] - previous[i]
            low[rate], high[rate] = min(low[rate], change), max(high[rate], change)
            noise = max(noise, rounding * abs(values[i]))
    error_bound, settled = 0.0, True
    for rate in range(rates):
        shift, error = 0.0, noise
        for other in range(rates):
            shift += later[rate, other] * (low[other] + high[other]) / 2
            error += later[rate, other] * ((high[other] - low[other]) / 2 + noise)
        for i in range(rate, len(values), rates):
            values[i] += shift
        error_bound, settled = max(error_bound, error), settled and high[rate] - low[rate] <= noise
    return error_bound, settled
