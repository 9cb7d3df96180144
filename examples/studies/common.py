"""What the three studies share: their scenario and flags, and means over seeds with intervals."""

import argparse

import numpy as np
from scipy import stats

from coop_gym import benchmark

ENV_ID = "CoopGym/VideoUserPriority-v1"
# One camera with 732 states and 7 actions. A frame counts only if it arrives whole, and packets can fail.
SCENARIO = benchmark.make("whole-frames").unwrapped.scenario


def read_flags(description: str, seeds: int, steps: int, picture: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(seeds), help="two or more")
    parser.add_argument("--steps", type=int, default=steps, help="environment steps for each seed")
    parser.add_argument("--picture", default=picture, help="the file to draw in")
    return parser.parse_args()


def interval(runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the first axis, which is the seeds, and the half-width of its 95% interval."""
    return np.mean(runs, axis=0), stats.sem(runs, axis=0) * stats.t.ppf(0.975, len(runs) - 1)


def in_words(runs: np.ndarray) -> str:
    return "{:.3f} +/- {:.3f}".format(*interval(runs))


def draw_band(axes, x: np.ndarray, runs: np.ndarray, **style) -> None:
    mean, width = interval(runs)
    (line,) = axes.plot(x, mean, **style)
    axes.fill_between(x, mean - width, mean + width, color=line.get_color(), alpha=0.2, linewidth=0)
