"""Exact scores: of one function, or of every user's policy in a scenario."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

import gymnasium

from ..envs.spaces import UserSpaces
from ..envs.user import VideoUserEnv
from ..errors import InputError, TooLargeError
from ..mdp.dual import DualPoint, minimise_dual
from ..mdp.evaluate import evaluate_policy, score_against
from ..mdp.model import UserModel
from ..mdp.solve import solve_user
from ..mdp.tight import QUICK_WORK, tight_bound
from ..policies.base import Policy
from ..policies.function import FunctionPolicy, StochasticFunctionPolicy
from ..scenario import Scenario


@dataclass(frozen=True)
class Score:
    """Of one user at one price, from the start state. Sums are expected and discounted."""

    score: float | None  # (value - idle) / (optimal - idle); None where the optimum is to stay idle
    regret: float
    myopic_score: float | None
    myopic_regret: float
    value: float
    optimal_value: float
    airtime: float


def score(
    policy: Callable[..., Any],
    env: gymnasium.Env,
    *,
    masks: bool = False,
    batched: bool = False,
    stochastic: bool = False,
) -> Score:
    """The exact score of `policy(observation) -> action` on a VideoUser environment, at its price.

    - `masks`: call `policy(observation, mask)`, with the flat bool mask.
    - `batched`: pass many observations at once, and take an action for each.
    - `stochastic`: the policy returns each Discrete action's probability, not an action.

    It sees unwrapped observations. The model is the table channel with sampled frame sizes, also
    for a live or replaying environment. Raises `TooLargeError` if it cannot be solved.
    """
    user_env = getattr(env, "unwrapped", None)
    if not isinstance(user_env, VideoUserEnv):
        raise InputError(f"score needs a VideoUser-v0 or VideoUserPriority-v0 environment, not {env}")
    user_spaces = UserSpaces(user_env.scenario, user_env.user, user_env.actions)
    if stochastic and not user_spaces.priority:
        raise InputError("stochastic=True needs the Discrete actions of VideoUserPriority-v0")
    kind = StochasticFunctionPolicy if stochastic else FunctionPolicy
    wrapped = kind(user_spaces, policy if masks else lambda observation, _: policy(observation), batched)
    model = UserModel(user_env.scenario, user_env.user)
    return score_policy(
        model, wrapped, myopic_policy(user_env.scenario, user_env.user, user_env.price), user_env.price
    )


def myopic_policy(scenario: Scenario, user: int, price: float) -> Policy:
    return resolve_name("coop_gym.baselines.myopic:myopic_policy")(scenario, user, price)


def score_policy(model: UserModel, policy: Policy, myopic: Policy, price: float) -> Score:
    if isinstance(policy, FunctionPolicy):
        policy.check_repeatable(model.situations(len(model.rates) - 1))
    optimum, evaluation = solve_user(model, price), evaluate_policy(model, policy)
    return Score(
        *score_against(optimum, evaluation),
        *score_against(optimum, evaluate_policy(model, myopic)),
        value=evaluation.value(price),
        optimal_value=optimum.value,
        airtime=evaluation.airtime,
    )


class Reference:
    """A scenario's exact models, as far as they fit."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.models: list[UserModel | None] = []
        self.refusal: str | None = None
        for user in range(len(scenario.users)):
            try:
                self.models.append(UserModel(scenario, user))
            except TooLargeError as error:
                self.models.append(None)
                self.refusal = self.refusal or f"user {user}: {error}"

    @cached_property
    def optimum(self) -> DualPoint | None:
        """The optimal price and the bound."""
        return None if self.refusal else minimise_dual([model for model in self.models if model])

    @cached_property
    def tight_bound(self) -> float | None:
        """None where it would take more than a few seconds."""
        try:
            return tight_bound(self.scenario, self.optimum, QUICK_WORK).value if self.optimum else None
        except TooLargeError:
            return None

    def scores(self, policies: list[Policy], price: float) -> list[Score | None]:
        return [
            score_policy(model, policy, myopic_policy(self.scenario, user, price), price) if model else None
            for user, (model, policy) in enumerate(zip(self.models, policies, strict=True))
        ]
