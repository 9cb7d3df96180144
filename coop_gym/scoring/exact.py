"""The exact score of one user's policy."""

from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

from ..mdp.exact.evaluate import Evaluation, evaluate_policy, score_against
from ..mdp.exact.model import UserModel, priority_only
from ..mdp.exact.optimum import Optimum, solve
from ..mdp.exact.solve import Solution, solve_user
from ..policies.base import Policy
from ..scenario import Scenario
from .adapter import verified
from .split import RegretSplit, split_regret

Interval = tuple[float, float]
# A score divides by the optimum's gain over staying idle. Below this share of the idle value, it would
# turn a little wasted airtime into a score of minus hundreds.
LEAST_GAIN = 0.01
LOW_CEILING = 0.99  # Under this, the user is told.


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
    # The best score that the environment's own actions allow, where that is known.
    ceiling: float | None = field(default=None, compare=False)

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
    model: UserModel,
    policy: Policy,
    myopic: Policy,
    price: float,
    quick: bool = False,
    priority: bool = False,
) -> Score:
    """`priority` says that the policy has priority actions alone.

    A `quick` score has no split and no ceiling, and a function is asked most things only once.
    """
    with verified(policy, model, twice=not quick):
        evaluation = evaluate_policy(model, policy)
    optimum = solve_user(model, price)
    return Score(
        *_score_and_regret(optimum, evaluation),
        *exact_figures(optimum, myopic),
        value=evaluation.value(price),
        optimal_value=optimum.value,
        airtime=evaluation.airtime,
        split=None if quick else split_regret(optimum, evaluation, policy),
        ceiling=None if quick else ceiling(Optimum(optimum), priority, model.situations(0).only(slice(1))),
    )


def exact_figures(optimum: Solution, policy: Policy) -> tuple[float | None, float]:
    """The score and the regret of one of our own policies."""
    return _score_and_regret(optimum, evaluate_policy(optimum.model, policy))


def _score_and_regret(optimum: Solution, evaluation: Evaluation) -> tuple[float | None, float]:
    score, regret = score_against(optimum, evaluation)
    idle = optimum.model.idle_value(optimum.price)
    return score if has_score(optimum.value - idle, idle) else None, regret


def ceiling(optimum: Optimum, priority: bool, first: Any) -> float | None:
    """The best score of episodes whose first slot is `first`, with priority actions or with all."""
    if not has_score(gain := optimum.gains(first).mean(), optimum.idle):
        return None
    if not priority:
        return 1.0
    return min(float(solve(priority_only(optimum.model), optimum.price).gains(first).mean() / gain), 1.0)


def ceiling_note(best: float | None) -> str | None:
    """What to tell the user of a low ceiling."""
    if best is None or best >= LOW_CEILING:
        return None
    return (
        f"priority actions cannot skip a frame, so here no policy that uses them scores above {best:.3f}; "
        "the optimum chooses each frame's packets, as VideoUser lets you"
    )
