"""The interquartile mean (IQM) over seeds, with a percentile bootstrap interval.

The IQM of n values drops the floor(n / 4) lowest and as many highest, and averages the rest.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

CONFIDENCE = 0.95
RESAMPLES = 10_000
FEWEST_SEEDS = 3  # Two values can only be resampled into their own range.
_TAILS = ((1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2)


class Estimate(NamedTuple):
    iqm: float
    low: float | None
    high: float | None


def estimate(values: Sequence[float | None]) -> Estimate | None:
    """None if any run lacks the figure, since the others are then no fair sample."""
    if any(value is None for value in values):
        return None
    ordered = np.sort(np.array(values, float))
    iqm = float(_middle(ordered).mean())
    if len(ordered) < FEWEST_SEEDS:
        return Estimate(iqm, None, None)
    if ordered[0] == ordered[-1]:  # Spares an exact figure the rounding of the sums.
        return Estimate(*[float(ordered[0])] * 3)
    low, high = np.quantile(_weights(len(ordered)) @ ordered, _TAILS)
    return Estimate(iqm, float(low), float(high))


@cache
def coverage(seeds: int, trials: int = 2000) -> float:
    """How often the interval holds the true IQM of normally distributed runs, by simulation."""
    samples = np.random.default_rng(1).standard_normal((trials, seeds))
    # Resamples that repeat are merged, which leaves few at the sizes where this matters.
    weights, counts = np.unique(_weights(seeds), axis=0, return_counts=True)
    below = np.array([counts[weights @ sample < 0].sum() for sample in np.sort(samples)]) / RESAMPLES
    return float(np.mean((_TAILS[0] < below) & (below < _TAILS[1])))


def _middle(ordered: np.ndarray) -> np.ndarray:
    cut = len(ordered) // 4
    return ordered[cut : len(ordered) - cut]


@lru_cache(maxsize=8)
def _weights(count: int) -> np.ndarray:
    """(RESAMPLES, count): each resample's IQM as weights on the sorted values.

    The draws depend on the count alone, so a row's interval is the same whatever it is compared with.
    """
    draws = np.sort(np.random.default_rng(0).integers(count, size=(RESAMPLES, count)))
    kept = _middle(draws.T)
    weights = np.zeros((RESAMPLES, count))
    for picks in kept:
        weights[np.arange(RESAMPLES), picks] += 1
    return weights / len(kept)
