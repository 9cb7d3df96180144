"""The interquartile mean (IQM) over seeds, with a percentile bootstrap interval.

The IQM of n values drops the floor(n / 4) lowest and as many highest, and averages the rest.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

CONFIDENCE = 0.95
RESAMPLES = 10_000
FEWEST_SEEDS = 3  # Two values can only be resampled into their own range.
_iqm: Any = partial(stats.trim_mean, proportiontocut=0.25)


class Estimate(NamedTuple):
    iqm: float
    low: float | None
    high: float | None


def estimate(values: Sequence[float | None]) -> Estimate | None:
    """None if any run lacks the figure, since the others are then no fair sample."""
    if any(value is None for value in values):
        return None
    ordered = np.sort(np.array(values, float))
    if len(ordered) < FEWEST_SEEDS:
        return Estimate(float(ordered.mean()), None, None)
    if ordered[0] == ordered[-1]:  # Spares an exact figure the rounding of the sums.
        return Estimate(*[float(ordered[0])] * 3)
    return Estimate(float(_iqm(ordered)), *map(float, _bootstrap(ordered).confidence_interval))


def with_reach(value: Estimate | None, reaches: Sequence[float | None]) -> Estimate | None:
    """Where the runs are too few for an interval, give it the one that their sampled episodes leave.

    `reaches` has half the width of each run's own interval.
    """
    if value is None or value.low is not None or None in reaches:
        return value
    reach = float(
        np.mean(np.array(reaches))
    )  # Runs that share a seed share their luck, so it does not shrink.
    return Estimate(value.iqm, value.iqm - reach, value.iqm + reach)


def pooled_percentiles(each: Sequence[Sequence[float] | None]) -> list[float] | None:
    """The percentiles 0 to 100 of an equal mixture, from those of its parts. None if a part lacks them."""
    if not all(each):
        return None
    parts = np.array(each)
    return np.percentile(parts, np.linspace(0, 100, parts.shape[1])).round(3).tolist()


@cache
def coverage(seeds: int, trials: int = 2000) -> float:
    """How often the interval holds the true IQM of normally distributed runs, by simulation."""
    samples = np.sort(np.random.default_rng(1).standard_normal((trials, seeds)))
    # A sorted sample is a sum of steps, in which a resample's IQM is linear: one bootstrap serves all.
    of_steps = _bootstrap(np.triu(np.ones((seeds, seeds)))).bootstrap_distribution
    below = np.array([np.mean(heights @ of_steps < 0) for heights in np.diff(samples, prepend=0)])
    return float(np.mean(abs(below - 0.5) < CONFIDENCE / 2))


def _bootstrap(ordered: np.ndarray) -> Any:
    """Seeded afresh, so that a row's interval is the same whatever it is compared with."""
    settings: dict[str, Any] = {"method": "percentile", "random_state": np.random.default_rng(0)}
    return stats.bootstrap(
        (ordered,), _iqm, n_resamples=RESAMPLES, confidence_level=CONFIDENCE, axis=-1, **settings
    )
