"""Statistics over tasks and seeds, after Agarwal et al. (2021). Arrays are (tasks, seeds)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from ..studies.compare.statistics import CONFIDENCE, FEWEST_SEEDS, RESAMPLES

Interval = list[float] | None
_UPPER = (1 + CONFIDENCE) / 2


def iqm(values: np.ndarray) -> Any:
    """The mean of the middle half of all runs."""
    return stats.trim_mean(values.reshape(*values.shape[:-2], -1), 0.25, axis=-1)


def improvement(ours: np.ndarray, theirs: np.ndarray) -> Any:
    """The probability that a run of ours beats one of theirs on a task drawn at random. A tie is half."""
    ours, theirs = ours[..., :, None], theirs[..., None, :]
    return ((ours > theirs) + (ours == theirs) / 2).mean(axis=(-3, -2, -1))


def percentile_interval(statistic: Callable[..., Any], *samples: np.ndarray) -> np.ndarray:
    """A bootstrap that draws seeds anew within each task and sample."""
    rng, figures = np.random.default_rng(0), []
    batches = max(own.shape[1] for own in samples)  # `improvement` compares every pair of seeds.
    for _ in range(batches):
        draws = [rng.integers(own.shape[1], size=(RESAMPLES // batches, *own.shape)) for own in samples]
        figures.append(
            statistic(*(np.take_along_axis(own[None], at, 2) for own, at in zip(samples, draws, strict=True)))
        )
    return np.quantile(figures, [1 - _UPPER, _UPPER])


def interval(
    statistic: Callable[..., Any], *samples: np.ndarray, limits: tuple[float, float] = (-np.inf, np.inf)
) -> Interval:
    """The percentile interval, widened for few seeds. None for too few.

    A resample of n seeds has (n - 1) / n of their variance, and the variance is itself an estimate. So both
    arms grow as a normal interval grows into Student's. The seeds of at most two tasks count towards the
    degrees of freedom, since a few tasks may hold most of the spread.
    """
    tasks, seeds = min(own.shape for own in samples)
    if seeds < FEWEST_SEEDS:
        return None
    widening = (
        np.sqrt(seeds / (seeds - 1))
        * stats.t.ppf(_UPPER, min(tasks, 2) * (seeds - 1))
        / stats.norm.ppf(_UPPER)
    )
    middle, (low, high) = statistic(*samples), percentile_interval(statistic, *samples)
    arms = np.array([min(low - middle, 0), max(high - middle, 0)])
    return (middle + widening * arms).clip(*limits).tolist()


def mean_interval(values: np.ndarray) -> Interval:
    """Student's interval for the mean over one task's seeds. None for too few."""
    if len(values) < FEWEST_SEEDS:
        return None
    arm = stats.t.ppf(_UPPER, len(values) - 1) * values.std(ddof=1) / np.sqrt(len(values))
    return [float(values.mean() - arm), float(values.mean() + arm)]
