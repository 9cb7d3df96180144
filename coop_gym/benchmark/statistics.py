"""Statistics over tasks and seeds, as Agarwal et al. (2021) define them. Arrays are (tasks, seeds)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from ..studies.compare.statistics import CONFIDENCE, FEWEST_SEEDS, RESAMPLES

Interval = list[float] | None


def iqm(values: np.ndarray) -> Any:
    """The mean of the middle half of all runs."""
    return stats.trim_mean(values.reshape(*values.shape[:-2], -1), 0.25, axis=-1)


def improvement(ours: np.ndarray, theirs: np.ndarray) -> Any:
    """The probability that a run of ours beats one of theirs on a task drawn at random. A tie is half."""
    ours, theirs = ours[..., :, None], theirs[..., None, :]
    return ((ours > theirs) + (ours == theirs) / 2).mean(axis=(-3, -2, -1))


def interval(statistic: Callable[..., Any], *samples: np.ndarray) -> Interval:
    """A percentile bootstrap that draws seeds anew within each task and sample. None for too few seeds."""
    if samples[0].shape[1] < FEWEST_SEEDS:
        return None
    rng, figures = np.random.default_rng(0), []
    batch = RESAMPLES // 100  # `improvement` compares every pair of seeds.
    for _ in range(100):
        draws = [rng.integers(own.shape[1], size=(batch, *own.shape)) for own in samples]
        figures.append(
            statistic(*(np.take_along_axis(own[None], at, 2) for own, at in zip(samples, draws, strict=True)))
        )
    return np.quantile(figures, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]).tolist()
