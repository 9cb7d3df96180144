"""The network's joint GOP phase, and value iteration around its loop.

Users' phases move in step, so the slot number fixes them all. The joint phase, a *step*, passes
once through the longest opening and then loops with the least common multiple of the periods.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import TooLargeError
from .model import UserModel
from .stopping import macqueen

MAX_STEPS = 10_000
_ROUNDING = 256 * math.ulp(1.0)  # relative error of one sweep


class Iteration(NamedTuple):
    values: list[np.ndarray]  # of the post-decision states that lead into each step
    error_bound: float  # on every value
    converged: bool


@dataclass(frozen=True)
class JointPhases:
    opening: int
    period: int
    discount: float

    @classmethod
    def of(cls, models: Sequence[UserModel]) -> "JointPhases":
        period = math.lcm(*(model.layout.stream.period for model in models))
        joint = cls(max(model.layout.opening for model in models), period, models[0].discount)
        if joint.opening + period > MAX_STEPS:
            raise TooLargeError(
                f"the users' GOPs have {joint.opening + period:,} joint phases; the limit is {MAX_STEPS:,}"
            )
        return joint

    @property
    def steps(self) -> range:
        return range(self.opening + self.period)

    @property
    def loop_discount(self) -> float:
        return self.discount**self.period

    @property
    def visits(self) -> np.ndarray:
        """The discounted number of slots at each step."""
        visits = self.discount ** np.array(self.steps, float)
        visits[self.opening :] /= 1 - self.loop_discount
        return visits

    def after(self, step: int) -> int:
        return step + 1 if step < self.steps[-1] else self.opening

    def iterate(
        self,
        backup: Callable[[int, np.ndarray], np.ndarray],
        guess: np.ndarray,
        tolerance: float,
        max_sweeps: int = 100_000,
    ) -> Iteration:
        """The fixed point of `backup(step, the next step's values)`.

        `guess` is for the loop's first step. The error bound holds even if `max_sweeps` pass first.
        """
        beta = self.loop_discount
        first, error_bound, converged = guess, np.inf, False
        for _ in range(max_sweeps):
            swept = first
            for step in reversed(self.steps[self.opening :]):
                swept = backup(step, swept)
            low, high = float((swept - first).min()), float((swept - first).max())
            noise = _ROUNDING * float(abs(swept).max())
            shift, error_bound, converged = macqueen(beta, low, high, noise, tolerance)
            first = swept + shift
            if converged:
                break
        values = [first]
        for step in reversed(self.steps):
            values.append(first if step == self.opening else backup(step, values[-1]))
        return Iteration(values[:0:-1], error_bound, converged)


def phase_at(model: UserModel, step: int) -> int:
    """A user's own phase."""
    opening = model.layout.opening
    return step if step < opening else opening + (step - opening) % model.layout.stream.period


def posts_at(model: UserModel, step: int) -> np.ndarray:
    """The user's post-decision states that lead into a step. At step 0 the start comes first."""
    order, starts = model.posts_by_phase
    phase = phase_at(model, step)
    return order[starts[phase] if phase else 0 : starts[phase + 1]]


def phase_sizes(model: UserModel, joint: JointPhases) -> tuple[list[int], list[int]]:
    """The user's traffic states, and the choices over them, at each step."""
    phase = model.graph.traffic.used[:, 0]
    own = [phase_at(model, step) for step in joint.steps]
    choices = np.bincount(phase, np.diff(model.graph.choice_start)).astype(np.int64)
    return np.bincount(phase)[own].tolist(), choices[own].tolist()
