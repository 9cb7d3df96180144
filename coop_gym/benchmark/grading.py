"""A policy's score on a task, and the share of the gap above the task's rule that it closes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from pkgutil import resolve_name
from typing import Any

import numpy as np

from ..errors import InputError
from ..mdp.exact.evaluate import evaluate_policy, score_against
from ..mdp.exact.model import UserModel
from ..mdp.exact.solve import solve_user
from ..scoring.exact import AskedTwice
from ..scoring.experts import priority_only
from ..scoring.function import function_policy
from ..scoring.problem import problem_of
from ..scoring.split import split_regret
from .suite import DIGITS, BenchmarkTask
from .tasks import task_named

Policy = Callable[..., Any]
Split = dict[str, dict[str, float]]

EPISODES, SLOTS = 512, 100  # The slots after these hold 0.6% of the discounted weight.
HELD_OUT = 2**62  # The first seed of the test episodes. A trial's seed is below 2**32.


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
        return (self.score - self.rule_score) / (1 - self.rule_score)


def evaluate(name: str, policy: Policy, seed: int = 0) -> Grade:
    """Grade `policy(observation) -> action` on a task's test problems, as `coop-gym benchmark` does.

    The policy may have the attributes `batched`, `masks` and `reset`, which mean what those arguments of
    `coop_gym.score` do. One that draws at random, or has a `reset`, is played on held-out episodes.
    Each `seed` has its own, so that their luck shows in the spread over seeds.

    >>> from coop_gym import benchmark
    >>> grade = benchmark.evaluate("deadlines", lambda observation: 0)
    >>> grade.score, grade.exact, grade.gap_closed < -1
    (0.0, True, True)
    """
    task = task_named(name)
    if not isinstance(seed, Integral) or not 0 <= seed < 2**32:
        raise InputError(f"seed must be a whole number from 0 and below 2**32, not {seed!r:.40}")
    if not callable(policy):
        raise InputError(
            f"expected a policy, a function from an observation to an action, not {policy!r:.200}"
        )
    graded = [_exactly(task.env(own), policy) for own in task.tests] if task.solved else [None]
    exact = [own for own in graded if own]
    if len(exact) < len(graded):
        return _sampled(task, policy, int(seed))
    scores, splits = zip(*exact, strict=True)
    return Grade(
        round(float(np.mean(scores)), DIGITS) + 0.0, task.reference.rule_score, True, mean_split(splits)
    )


def rule_of(task: BenchmarkTask) -> Policy:
    return resolve_name("coop_gym.baselines.simple:SimpleRule")(task.env(), **task.reference.rule)


def mean_split(splits: Sequence[Split]) -> Split:
    mean: Split = {kind: {} for kind in splits[0]}
    for split in splits:
        for kind, parts in split.items():
            for part, share in parts.items():
                mean[kind][part] = mean[kind].get(part, 0.0) + share / len(splits)
    return mean


def _exactly(env: Any, policy: Policy) -> tuple[float, Split] | None:
    """Against the best policy with the environment's own actions. None for one with memory or chance."""
    if hasattr(policy, "reset"):
        return None
    problem = problem_of([env.unwrapped], None, None)
    masks, batched = (bool(getattr(policy, name, False)) for name in ("masks", "batched"))
    function = function_policy(policy, env, problem, masks, batched, False)
    model = priority_only(UserModel(problem.scenario, problem.user))
    try:
        evaluation = evaluate_policy(model, AskedTwice(function))
    except InputError:  # Any other fault than two answers shows again when it is played.
        return None
    optimum = solve_user(model, problem.price)
    gain, split = optimum.value - model.idle_value(problem.price), split_regret(optimum, evaluation, function)
    parts: dict[str, dict] = {
        "side": {"too much": split.too_much, "too little": split.too_little},
        "frame": split.frame,
        "phase": split.phase,
        "rate": {f"{rate:g}": regret for rate, regret in split.rate.items()},
    }
    shares = {kind: {str(part): regret / gain for part, regret in own.items()} for kind, own in parts.items()}
    return score_against(optimum, evaluation)[0] or 0.0, shares


def _sampled(task: BenchmarkTask, policy: Policy, seed: int) -> Grade:
    """The rule meets the same frames and rates, so that most of their luck cancels."""
    copies = 1 if hasattr(policy, "reset") and not getattr(policy, "batched", False) else EPISODES
    leads = []
    for scenario, best in zip(task.tests, task.reference.best_values, strict=True):
        envs = task.env(scenario, copies)
        leads.append((held_out(envs, policy, seed) - held_out(envs, rule_of(task), seed)) / best)
    return Grade(task.reference.rule_score + float(np.mean(leads)), task.reference.rule_score, False)


def held_out(envs: Any, policy: Policy, seed: int = 0) -> float:
    """The mean discounted return of the test episodes."""
    weights = envs.unwrapped.scenario.discount ** np.arange(SLOTS)
    seeds = range(first := HELD_OUT + seed * EPISODES, first + EPISODES, envs.num_envs)
    return float(np.mean([weights @ play(envs, policy, own, SLOTS) for own in seeds]))


def play(envs: Any, policy: Policy, seed: int, slots: int) -> np.ndarray:
    """One episode of each copy. The rewards, as (slots, copies)."""
    getattr(policy, "reset", lambda: None)()
    (observations, _), rewards = envs.reset(seed=seed), []
    for _ in range(slots):
        shown = (observations, envs.unwrapped.action_masks())[: 2 if getattr(policy, "masks", False) else 1]
        batched = getattr(policy, "batched", False)
        actions = policy(*shown) if batched else [np.array(policy(*own)) for own in zip(*shown, strict=True)]
        observations, reward, *_ = envs.step(np.asarray(actions))
        rewards.append(reward)
    return np.array(rewards)
