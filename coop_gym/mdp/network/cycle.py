"""The network's joint GOP phase, and backups around its cycle.

Users' phases move in step, so the slot number fixes them all. The joint phase, a *step*, passes
once through the longest opening and then loops with the least common multiple of the periods.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import TooLargeError
from ..exact.iteration import Stopping, iterate
from ..exact.model import UserModel

MAX_STEPS = 10_000
_ROUNDING = 256 * math.ulp(1.0)  # relative error of one sweep


class StepValues(NamedTuple):
    values: list[np.ndarray]  # of the post-decision states that lead into each step
    error_bound: float  # on every value
    converged: bool


@dataclass(frozen=True)
class GopCycle:
    opening: int
    period: int
    discount: float

    @classmethod
    def of(cls, models: Sequence[UserModel]) -> "GopCycle":
        period = math.lcm(*(model.layout.stream.period for model in models))
        cycle = cls(max(model.layout.opening for model in models), period, models[0].discount)
        if cycle.opening + period > MAX_STEPS:
            raise TooLargeError(
                f"the users' GOPs have {cycle.opening + period:,} joint phases; the limit is {MAX_STEPS:,}"
            )
        return cycle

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
        transition: np.ndarray | None = None,
    ) -> StepValues:
        """The fixed point of `backup(step, the next step's values)`.

        `guess` is for the loop's first step. The error bound holds even if `max_sweeps` pass first.
        With the `transition` matrix of a Markov rate, the values' last axis is that step's rate.
        """

        def sweep(values: np.ndarray) -> np.ndarray:
            for step in reversed(self.steps[self.opening :]):
                values = backup(step, values)
            return values

        stop = Stopping(tolerance, max_sweeps, _ROUNDING)
        discount: float | np.ndarray = self.loop_discount
        if transition is not None:
            discount = discount * np.linalg.matrix_power(transition, self.period)
        first, error_bound, converged, _ = iterate(sweep, guess, discount, stop)
        values = [first]
        for step in reversed(self.steps):
            values.append(first if step == self.opening else backup(step, values[-1]))
        return StepValues(values[:0:-1], error_bound, converged)


def phase_sizes(model: UserModel, cycle: GopCycle) -> tuple[list[int], list[int]]:
    """The user's traffic states, and the choices over them, at each step."""
    phase = model.graph.traffic.used[:, 0]
    own = [model.phase_at(step) for step in cycle.steps]
    choices = np.bincount(phase, np.diff(model.graph.choice_start)).astype(np.int64)
    return np.bincount(phase)[own].tolist(), choices[own].tolist()
