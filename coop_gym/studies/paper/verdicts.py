"""From samples over replicates to an interval, and from intervals to a claim's verdict."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from .design import Data

CONFIDENCE = 0.95
FAILS, UNDECIDED, HOLDS = VERDICTS = ("fails", "undecided", "holds")  # worst first
RULE = (
    "Each case of a claim gets a 95% Student-t interval over independent replicates, each with its own "
    "relay positions, fading and episodes. A case holds if its whole interval is inside the accepted "
    "range, fails if all of it is outside, and is otherwise undecided. A claim takes the verdict of its "
    "least favourable case. A bound in the paper is taken as written, and an approximate value to 10%."
)

Cases = dict[str, np.ndarray]  # label -> one sample for each replicate


class ClaimEstimate(NamedTuple):
    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        size = max(abs(self.low), abs(self.high))
        digits = min(max(2 - math.floor(math.log10(size)), 0), 5) if size else 0
        return f"{self.mean:.{digits}f} [{self.low:.{digits}f}, {self.high:.{digits}f}]"


def mean_and_margin(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over the first axis: the mean, and half the width of its interval."""
    _, quantile = stats.t.interval(CONFIDENCE, len(samples) - 1)
    return samples.mean(axis=0), quantile * stats.sem(samples)


def estimate(samples: np.ndarray) -> ClaimEstimate:
    if samples.ndim != 1 or len(samples) < 2 or not np.isfinite(samples).all():
        raise ValueError(f"an interval needs two or more finite samples, not {samples}")
    mean, margin = map(float, mean_and_margin(samples))
    return ClaimEstimate(mean, mean - margin, mean + margin)


class Range(NamedTuple):
    """Open at both ends, so that no change at all is neither a rise nor a fall."""

    low: float = -math.inf
    high: float = math.inf

    def __str__(self) -> str:
        if math.isinf(self.low):
            return f"below {self.high:g}"
        return f"above {self.low:g}" if math.isinf(self.high) else f"between {self.low:g} and {self.high:g}"

    def verdict(self, found: ClaimEstimate) -> str:
        if self.low < found.low and found.high < self.high:
            return HOLDS
        return FAILS if found.high <= self.low or found.low >= self.high else UNDECIDED

    def room(self, value: float) -> float:
        """How far inside the value lies; negative outside."""
        return min(value - self.low, self.high - value)


POSITIVE, NEGATIVE = Range(low=0), Range(high=0)


def about(value: float) -> Range:
    return Range(0.9 * value, 1.1 * value)


class Condition(NamedTuple):
    quantity: str  # with its unit
    accepted: Range
    cases: Callable[[Data], Cases]


@dataclass(frozen=True)
class Claim:
    name: str
    section: str  # of the paper
    text: str  # in our words
    paper: str  # its value or direction
    study: str
    conditions: Sequence[Condition]
    note: str = ""
    strict: Sequence[Condition] = ()  # the rule as first fixed, if we relaxed it once we had seen results


class Case(NamedTuple):
    condition: Condition
    label: str
    estimate: ClaimEstimate
    verdict: str


@dataclass(frozen=True)
class Judgement:
    cases: list[Case]
    deciding: Case  # the least favourable
    replicates: int

    @property
    def verdict(self) -> str:
        return self.deciding.verdict

    @property
    def leans(self) -> bool:
        """Undecided, but with every mean in range: more replicates would probably make it hold."""
        inside = all(case.condition.accepted.room(case.estimate.mean) > 0 for case in self.cases)
        return inside and self.verdict == UNDECIDED

    @property
    def tally(self) -> str:
        return f"{sum(case.verdict == HOLDS for case in self.cases)}/{len(self.cases)}"


def judge(claim: Claim, data: Data) -> Judgement:
    cases = []
    for condition in claim.conditions:
        for label, samples in condition.cases(data).items():
            found = estimate(samples)
            cases.append(Case(condition, label, found, condition.accepted.verdict(found)))

    def standing(case: Case) -> tuple[int, int, float]:
        # Conditions differ in units, so room ranks cases only within one.
        room = case.condition.accepted.room(case.estimate.mean)
        return VERDICTS.index(case.verdict), claim.conditions.index(case.condition), room

    return Judgement(cases, min(cases, key=standing), len(samples))
