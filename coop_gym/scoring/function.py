"""`coop_gym.score`: a user's own function, scored on an environment."""

from collections.abc import Callable
from typing import Any

import gymnasium

from ..envs.spaces import UserSpaces
from ..envs.user import VideoUserEnv
from ..errors import InputError
from ..mdp.model import UserModel
from ..policies.function import FunctionPolicy, StochasticFunctionPolicy
from .exact import Score, myopic_policy, score_policy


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
