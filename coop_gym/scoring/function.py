"""`coop_gym.score`: a user's own function, scored on an environment."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space, iterate

from ..envs import user as v1
from ..errors import InputError
from ..mdp.exact.model import UserModel
from ..policies.function import FunctionPolicy, StochasticFunctionPolicy
from .exact import Score, myopic_policy, score_policy
from .problem import Problem, is_v1, open_env, problem_of
from .rewards import warn_of_rewards
from .sampled import sampled_score
from .untouched import untouched
from .wrappers import Stage, follow, is_transparent, layers, stacked


def score(
    policy: Callable[..., Any],
    env: Any,
    *,
    masks: bool = False,
    batched: bool = False,
    stochastic: bool = False,
    user: int | str | None = None,
    scenario: int | None = None,
    sampled: bool = False,
    episodes: int = 200,
    seed: int = 0,
    reset: Callable[[], Any] | None = None,
) -> Score:
    """How close `policy(observation) -> action` comes to one user's optimum, at the environment's price.

    `env` is a VideoUser or VideoUserPriority environment, a vector of them, or a `cell_v1`. On -v1 the
    policy sees what `env` shows, through its observation and action wrappers; on -v0 it sees unwrapped
    observations. The score is exact, for the table channel and sampled frame sizes. It raises
    `TooLargeError` if that model cannot be solved. `env` and its wrappers are left as they were.

    - `masks`: call `policy(observation, mask)`, with the flat bool mask.
    - `batched`: pass many observations at once, and take an action for each.
    - `stochastic`: the policy returns each Discrete action's probability, not an action.
    - `user`, `scenario`: which to score, where the environment has several. `user` is a number or an
      agent's name, and `scenario` a place in the list.
    - `sampled`: estimate the score by playing `episodes` episodes of `env` from `seed`. That serves any
      stream, wrapper and channel. A policy with memory gives `reset`, which is called before each episode.
      Where nodes move it always plays episodes, and sums the exact gap of each step.

    >>> import gymnasium, coop_gym
    >>> env = gymnasium.make("CoopGym/VideoUserPriority-v1", user=2)
    >>> send_all = lambda observations: [44] * len(observations)
    >>> round(coop_gym.score(send_all, env, batched=True).score, 2)
    0.45
    """
    wrappers, bases = open_env(env, "score")
    problem, base = problem_of(bases, user, scenario), bases[0]
    if stochastic and not problem.spaces.priority:
        raise InputError("stochastic=True needs the Discrete actions of a VideoUserPriority environment")
    sampled = sampled or bool(problem.scenario.movement)
    warn_of_rewards(wrappers, "score", problem.options if is_v1(base) else None, unknown=sampled)
    with untouched(env) if sampled or not all(map(is_transparent, wrappers)) else nullcontext():
        if sampled:
            form: Any = {"masks": masks, "batched": batched, "stochastic": stochastic, "reset": reset}
            return sampled_score(policy, playable(env, problem), episodes=episodes, seed=seed, **form)
        function = function_policy(policy, env, problem, masks, batched, stochastic)
        myopic = myopic_policy(problem.scenario, problem.user, problem.price)
        return score_policy(UserModel(problem.scenario, problem.user), function, myopic, problem.price)


def function_policy(
    policy: Callable[..., Any], env: Any, problem: Problem, masks: bool, batched: bool, stochastic: bool
) -> FunctionPolicy:
    """`policy`, as it can be asked about any state. Make it and use it inside `untouched`."""
    wrappers, (base, *_) = layers(env)
    act = policy if masks else lambda observation, _: policy(observation)
    if is_v1(base):
        outward, inward = follow(wrappers, base)
        if stochastic and inward:
            raise InputError("stochastic=True cannot follow an action wrapper; pass sampled=True")
        through = Through(act, env, base, outward, inward)
        act = through.many if batched else through.one
    elif ignored := [type(wrapper).__name__ for wrapper in wrappers if not is_transparent(wrapper)]:
        warnings.warn(
            f"score ignores {', '.join(ignored)} on a -v0 environment, so the policy sees unwrapped "
            "observations and gives unwrapped actions; -v1 follows wrappers",
            stacklevel=3,
        )
    return (StochasticFunctionPolicy if stochastic else FunctionPolicy)(problem.spaces, act, batched)


class Through:
    """A function of what `env` shows, as a function of what its innermost environment shows."""

    def __init__(
        self, act: Callable[..., Any], env: Any, base: Any, outward: list[Stage], inward: list[Stage]
    ) -> None:
        self._act, self._env, self._shown = act, env, base.shared.shown
        self._outward, self._inward = outward, inward

    def one(self, observation: np.ndarray, mask: np.ndarray) -> Any:
        (shown,) = _through(self._outward, [self._shown(observation, mask)])
        return _through(self._inward, [self._act(shown, mask)])[0]

    def many(self, observations: np.ndarray, masks: np.ndarray) -> Any:
        shown = self._shown(observations, masks)
        if self._outward:
            each = _through(self._outward, list(map(self._shown, observations, masks)))
            shown = stacked(_single_space(self._env, "observation"), each)
        actions = self._act(shown, masks)
        if not self._inward:
            return actions
        return _through(self._inward, list(iterate(batch_space(_single_space(self._env, "action")), actions)))


def _through(stages: list[Stage], items: list) -> list:
    for stage in stages:
        items = stage(items)
    return items


def _single_space(env: Any, kind: str) -> gymnasium.Space:
    return getattr(env, f"single_{kind}_space", None) or getattr(env, f"{kind}_space")


class _Pinned(gymnasium.Wrapper):
    """Every episode poses the same problem."""

    def __init__(self, env: gymnasium.Env, problem: Problem) -> None:
        super().__init__(env)
        self._options = problem.options

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        return self.env.reset(seed=seed, options=self._options)


def playable(env: Any, problem: Problem) -> gymnasium.Env:
    """One Gymnasium environment that shows and takes what `env` does. Play it inside `untouched`."""
    wrappers, (base, *_) = layers(env)
    time = base.pinned.get("time", base.time) if is_v1(base) else None
    if time is not None and not problem.scenario.movement and np.any(np.array(time, object) != 0):
        raise InputError("a sampled score plays a replay from its start, so leave out time=")
    if isinstance(env, gymnasium.Env):
        return _Pinned(env, problem) if is_v1(base) else env
    if not is_v1(base):
        raise InputError("sampled=True needs a single -v0 environment, not a vector of them")
    (outward, inward), shared = follow(wrappers, base), base.shared
    kind = v1.UserPriorityEnv if problem.spaces.priority else v1.UserEnv
    single: gymnasium.Env = kind(
        shared.scenarios, channel=base.channel, replay=shared.replay, masked=shared.masked, **shared.showing
    )
    if outward:
        space = _single_space(env, "observation")
        single = gymnasium.wrappers.TransformObservation(
            single, lambda seen: _through(outward, [seen])[0], space
        )
    if inward:
        space = _single_space(env, "action")
        single = gymnasium.wrappers.TransformAction(
            single, lambda action: _through(inward, [action])[0], space
        )
    return _Pinned(single, problem)
