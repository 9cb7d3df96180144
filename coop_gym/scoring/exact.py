"""The exact score of one user's policy."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pkgutil import resolve_name

import numpy as np

from ..mdp.exact.evaluate import Evaluation, evaluate_policy, score_against
from ..mdp.exact.model import UserModel
from ..mdp.exact.solve import Solution, solve_user
from ..policies.base import Policy, Situations
from ..policies.function import FunctionPolicy
from ..scenario import Scenario
from .split import RegretSplit, split_regret

Interval = tuple[float, float]
# A score divides by the optimum's gain over staying idle. Below this share of the idle value, it would
# turn a little wasted airtime into a score of minus hundreds.
LEAST_GAIN = 0.01


@dataclass(frozen=True)
class Score:
    """Of one user at one price, from the start state. Sums are expected and discounted.

    Where the optimum is less than 1% above the value of staying idle, the scores and their intervals
    are None and the regrets stand alone. Unless `exact`, every number is a sampled estimate.

    >>> import gymnasium, coop_gym
    >>> env = gymnasium.make("CoopGym/VideoUserPriority-v1", user=2)
    >>> silent = coop_gym.score(lambda observations: [0] * len(observations), env, batched=True)
    >>> abs(round(silent.score, 2)), round(silent.myopic_score, 2), silent.exact
    (0.0, 0.78, True)
    """

    score: float | None  # (value - idle) / (optimal - idle)
    regret: float
    myopic_score: float | None
    myopic_regret: float
    value: float
    optimal_value: float
    airtime: float
    interval: Interval | None = None  # holds the true score with 95% confidence; (score, score) if exact
    myopic_interval: Interval | None = None
    exact: bool = True
    split: RegretSplit | None = field(default=None, repr=False, compare=False)  # of an exact regret

    def __post_init__(self) -> None:
        for name, score in [("interval", self.score), ("myopic_interval", self.myopic_score)]:
            if self.exact and score is not None:
                object.__setattr__(self, name, (score, score))


def has_score(gain: float, idle: float) -> bool:
    """Whether the optimum gains enough over the value of staying idle."""
    return gain > 0 and gain >= LEAST_GAIN * abs(idle)


def myopic_policy(scenario: Scenario, user: int, price: float) -> Policy:
    return resolve_name("coop_gym.baselines.myopic:myopic_policy")(scenario, user, price)


def score_policy(
    model: UserModel, policy: Policy, myopic: Policy, price: float, quick: bool = False
) -> Score:
    """A function is asked everything twice, to see that it is deterministic; if `quick`, at one rate.

    A quick score is not split.
    """
    checked = policy
    if isinstance(policy, FunctionPolicy):
        if quick:
            policy.check_repeatable(model.situations(len(model.rates) - 1))
        else:
            checked = AskedTwice(policy)
    optimum, evaluation = solve_user(model, price), evaluate_policy(model, checked)
    return Score(
        *_score_and_regret(optimum, evaluation),
        *_score_and_regret(optimum, evaluate_policy(model, myopic)),
        value=evaluation.value(price),
        optimal_value=optimum.value,
        airtime=evaluation.airtime,
        split=None if quick else split_regret(optimum, evaluation, policy),
    )


def _score_and_regret(optimum: Solution, evaluation: Evaluation) -> tuple[float | None, float]:
    score, regret = score_against(optimum, evaluation)
    idle = optimum.model.idle_value(optimum.price)
    return score if has_score(optimum.value - idle, idle) else None, regret


class AskedTwice(Policy):
    """Checks each batch as it is evaluated, when the function's answers are still remembered."""

    def __init__(self, policy: FunctionPolicy) -> None:
        self._policy = policy

    def schedules(self, now: Situations) -> np.ndarray:
        return self._policy.schedules(now)

    def mixture(self, now: Situations) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        self._policy.check_repeatable(now)
        return self._policy.mixture(now)
