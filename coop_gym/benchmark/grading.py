"""A policy's score on a task, and the share of the rule's shortfall that it makes up."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import InputError
from ..oracle.oracle import NoExactValues, Oracle
from ..scoring.adapter import adapt
from .episodes import EPISODES, held_out, is_stationary
from .marks import marks_of
from .rule_search import simple_rule
from .suite import DIGITS, BenchmarkTask, SuiteName, TaskMarks, load_suite

Split = dict[str, dict[str, float]]
LEAST_SHORTFALL = 0.001  # A rule can be optimal, and then there would be nothing to divide by.


@dataclass(frozen=True)
class Grade:
    """`score` is 0 for sending nothing, and 1 at the optimum or the best known plan.

    >>> Grade(score=0.875, rule_score=0.75, exact=True).gap_closed
    0.5
    """

    score: float
    rule_score: float
    exact: bool  # or else sampled, from held-out episodes
    split: Split | None = None  # of an exact `1 - score`: by "side", "frame", "phase" and "rate"

    @property
    def gap_closed(self) -> float:
        """0 at the task's rule, and 1 at a score of 1. It is not clipped."""
        return (self.score - self.rule_score) / max(1 - self.rule_score, LEAST_SHORTFALL)


def evaluate(name: str, policy: Any, seed: int = 0, *, suite: SuiteName = "core") -> Grade:
    """Grade `policy(observation) -> action` on a task's test problems, as `coop-gym benchmark` does.

    The policy may have the attributes `masks`, `batched`, `stochastic` and `reset`, as in `coop_gym.score`.
    A policy that has memory, or that draws its own actions, is played on held-out episodes. Each `seed` has
    its own episodes, so that their luck shows in the spread over seeds. `suite` is as in `make`.

    >>> from coop_gym import benchmark
    >>> grade = benchmark.evaluate("deadlines", lambda observation: 0)
    >>> grade.score, grade.exact, grade.gap_closed < -1
    (0.0, True, True)
    """
    task = load_suite(suite).task(name)
    if not isinstance(seed, Integral) or not 0 <= seed < 2**32:
        raise InputError(f"seed must be a whole number from 0 and below 2**32, not {seed!r:.40}")
    return Grader(task, marks_of(task)).grade(policy, int(seed))


class Grader:
    """Grades any number of policies on one task. Its environments spend no budget."""

    def __init__(self, task: BenchmarkTask, marks: TaskMarks) -> None:
        self.task, self._marks = task, marks
        self._oracles = [Oracle(task.env(scenario)) for scenario in task.tests if marks.solved]
        self._warm, self._rule_returns = False, cache(partial(self._returns, self.rule()))

    def rule(self) -> Any:
        return simple_rule(self.task.env(), self._marks.rule)

    def warm_up(self, seed: int) -> None:
        """Loads and solves what a trial with this seed will need."""
        if not self._warm:
            for env in (self.task.env(), self.task.env(copies=2)):
                env.reset(seed=0)
                env.step(env.action_space.sample())
            if self._oracles:
                self.grade(_silence, seed)
            self._warm = True
        if not self._oracles:
            self._rule_returns(EPISODES, seed)

    def grade(self, policy: Any, seed: int) -> Grade:
        if self._oracles:
            with suppress(NoExactValues):
                score = float(np.mean([oracle.evaluate(policy).score or 0.0 for oracle in self._oracles]))
                return Grade(round(score, DIGITS) + 0.0, self._marks.rule_score, True, self._split(policy))
        return self._sampled(policy, seed)

    def _split(self, policy: Any) -> Split:
        splits = []
        for oracle, best in zip(self._oracles, self._marks.best_values, strict=True):
            own, gain = oracle._split(policy), best * oracle._view.spaces.scale.unit
            parts: dict[str, dict] = {
                "side": {"too much": own.too_much, "too little": own.too_little},
                "frame": own.frame,
                "phase": own.phase,
                "rate": {f"{rate:g}": regret for rate, regret in own.rate.items()},
            }
            splits.append(
                {
                    kind: {str(part): lost / gain for part, lost in each.items()}
                    for kind, each in parts.items()
                }
            )
        return mean_split(splits)

    def _sampled(self, policy: Any, seed: int) -> Grade:
        """The rule meets the same frames and rates, so that most of their luck cancels."""
        adapter, single = adapt(policy), self.task.env(self.task.tests[0], 1)
        # Episodes in step would mix in the memory of a policy that takes one observation at a time.
        in_step = adapter.batched or (
            not adapter.reset and not self._oracles and is_stationary(single, policy)
        )
        copies = EPISODES if in_step else 1
        # On a solved task an episode's luck depends on its own seed alone, so the rule can play in step.
        own, rule = (
            self._returns(policy, copies, seed),
            self._rule_returns(EPISODES if self._oracles else copies, seed),
        )
        leads = own - rule
        rule_score = self._marks.rule_score
        return Grade(rule_score + float(np.mean(leads / self._marks.best_values)), rule_score, False)

    def _returns(self, policy: Any, copies: int, seed: int) -> np.ndarray:
        return np.array(
            [held_out(self.task.env(scenario, copies), policy, seed) for scenario in self.task.tests]
        )


def _silence(observations: np.ndarray) -> np.ndarray:
    return np.zeros(len(observations), int)


_silence.batched = True  # type: ignore[attr-defined]


def mean_split(splits: Sequence[Split]) -> Split:
    mean: Split = {kind: {} for kind in splits[0]}
    for split in splits:
        for kind, parts in split.items():
            for part, share in parts.items():
                mean[kind][part] = mean[kind].get(part, 0.0) + share / len(splits)
    return mean
