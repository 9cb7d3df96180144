"""Follows an environment's wrappers, to show a policy any state as they would.

Only a wrapper that is a fixed function of the observation or of the action can be followed.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium import vector
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from ..errors import InputError

Stage = Callable[[list], list]  # from many observations, or actions, to as many

# By library: the classes whose `step` and `reset` change an observation or an action only through the
# methods that we call, or not at all.
_KNOWN = {
    "gymnasium": "Wrapper ObservationWrapper ActionWrapper RewardWrapper TimeLimit OrderEnforcing "
    "PassiveEnvChecker RecordEpisodeStatistics RecordVideo RenderCollection HumanRendering Autoreset "
    "NormalizeReward VectorWrapper VectorObservationWrapper VectorActionWrapper VectorRewardWrapper "
    "DictInfoToList NormalizeObservation VectorizeTransformObservation",
    "stable_baselines3": "Monitor VecMonitor VecCheckNan VecVideoRecorder VecNormalize",
    "pettingzoo": "BaseWrapper BaseParallelWrapper OrderEnforcingWrapper AssertOutOfBoundsWrapper "
    "parallel_to_aec_wrapper aec_to_parallel_wrapper",
    "minari": "DataCollector",
    "coop_gym": "SB3VecEnv PriceCoordinator _AECPriceCoordinator Record",
}
# Those that only log what passes, to a file, a window or a list.
_WATCHERS = ["Monitor", "RecordVideo", "RenderCollection", "HumanRendering", "DataCollector", "Record"]
_PROBES = 24  # slots


def layers(env: Any) -> tuple[list[Any], list[Any]]:
    """The wrappers, innermost first, and what they wrap: one environment, or the copies of a list of them."""
    wrappers: list[Any] = []
    while True:
        if copies := vars(env).get("envs"):  # Gymnasium's SyncVectorEnv, or Stable-Baselines3's DummyVecEnv
            return layers(copies[0])[0] + wrappers, [layers(each)[1][0] for each in copies]
        inner = next(filter(None, map(vars(env).get, ("env", "venv", "aec_env"))), None)
        if inner is None:
            return wrappers, [env]
        wrappers, env = [env, *wrappers], inner


def is_transparent(wrapper: Any) -> bool:
    """Whether it leaves observations and actions alone."""
    return is_known(wrapper) and not _changes_observations(wrapper) and not _changes_actions(wrapper)


def only_watches(wrapper: Any) -> bool:
    return is_transparent(wrapper) and any(kind.__name__ in _WATCHERS for kind in type(wrapper).__mro__)


def follow(wrappers: list[Any], base: Any) -> tuple[list[Stage], list[Stage]]:
    """The stages that an observation passes on its way out, and those of an action on its way in.

    It plays `base` to check them, and the stages call the wrappers, so both belong inside `untouched`.
    """
    outward: list[Stage] = []
    inward: list[Stage] = []
    for wrapper in wrappers:
        if is_transparent(wrapper):
            continue
        name = type(wrapper).__name__
        if not is_known(wrapper):
            raise _refusal(name, "it has a step or reset of its own")
        if getattr(wrapper, "update_running_mean", False) or vars(wrapper).get("training"):
            frozen = "training" if "training" in vars(wrapper) else "update_running_mean"
            raise InputError(f"{name} still changes with each observation; set its `{frozen}` to False first")
        if "venv" in vars(wrapper):
            outward.append(partial(_each, wrapper.normalize_obs))
            continue
        _check_fixed(wrapper, base)
        if isinstance(wrapper, vector.VectorObservationWrapper):
            outward.append(partial(_in_batches, wrapper.observations, wrapper.env, wrapper, "observation"))
        elif isinstance(wrapper, vector.VectorActionWrapper):
            inward.insert(0, partial(_in_batches, wrapper.actions, wrapper, wrapper.env, "action"))
        elif isinstance(wrapper, gymnasium.ObservationWrapper):
            outward.append(partial(_each, wrapper.observation))
        else:
            inward.insert(0, partial(_each, wrapper.action))
    return outward, inward


class Through:
    """Carries what the innermost -v1 environment shows out through `env`'s wrappers, and actions back in.

    Make it and use it inside `untouched`.
    """

    def __init__(self, env: Any) -> None:
        wrappers, (base, *_) = layers(env)
        self._env, self._shown = env, base.shared.shown
        self.outward, self.inward = follow(wrappers, base)

    def observation(self, seen: Any) -> Any:
        return _through(self.outward, [seen])[0]

    def action(self, action: Any) -> Any:
        return _through(self.inward, [action])[0]

    def shown(self, observations: np.ndarray, masks: np.ndarray) -> Any:
        """A batch of observations, as `env` shows it."""
        if not self.outward:
            return self._shown(observations, masks)
        each = _through(self.outward, list(map(self._shown, observations, masks)))
        return stacked(single_space(self._env, "observation"), each)

    def taken(self, actions: Any) -> Any:
        """A batch of `env`'s actions, as the innermost environment takes it."""
        if not self.inward:
            return actions
        return _through(self.inward, list(iterate(batch_space(single_space(self._env, "action")), actions)))

    def inside(self, act: Callable[[Any, Any], Any], batched: bool) -> Callable[[Any, Any], Any]:
        """`act(observation, mask)` for `env`, as such a function for the innermost environment."""
        if batched:
            return lambda seen, masks: self.taken(act(self.shown(seen, masks), masks))
        return lambda seen, mask: self.action(act(self.observation(self._shown(seen, mask)), mask))


def _through(stages: list[Stage], items: list) -> list:
    for stage in stages:
        items = stage(items)
    return items


def single_space(env: Any, kind: str) -> gymnasium.Space:
    """The "observation" or "action" space of one copy."""
    return getattr(env, f"single_{kind}_space", None) or getattr(env, f"{kind}_space")


def stacked(space: gymnasium.Space, items: list) -> Any:
    out: Any = create_empty_array(space, len(items))
    return concatenate(space, items, out)


def is_known(wrapper: Any) -> bool:
    owners = [
        next((kind for kind in type(wrapper).__mro__ if method in vars(kind)), None)
        for method in ("reset", "step_wait" if hasattr(type(wrapper), "step_wait") else "step", "observe")
    ]
    return all(
        kind.__name__ in _KNOWN.get(kind.__module__.partition(".")[0], "").split() for kind in owners if kind
    )


def _changes_observations(wrapper: Any) -> bool:
    kinds = gymnasium.ObservationWrapper, vector.VectorObservationWrapper
    return isinstance(wrapper, kinds) or bool(vars(wrapper).get("norm_obs"))


def _changes_actions(wrapper: Any) -> bool:
    return isinstance(wrapper, gymnasium.ActionWrapper | vector.VectorActionWrapper)


def _check_fixed(wrapper: Any, base: Any) -> None:
    """The same input must give the same output, whatever came before and whatever state `base` is in."""
    method = ("action" if _changes_actions(wrapper) else "observation") + "s" * hasattr(wrapper, "num_envs")
    space = wrapper.action_space if _changes_actions(wrapper) else wrapper.env.observation_space
    space.seed(0)
    base.action_space.seed(0)
    base.reset(seed=0)
    inputs, convert = [space.sample() for _ in range(_PROBES)], getattr(wrapper, method)
    first = []
    for value in inputs:
        first.append(copy.deepcopy(convert(copy.deepcopy(value))))
        base.step(base.action_space.sample())
    for value, expected in zip(inputs, first, strict=True):
        if not _same(convert(value), expected):
            raise _refusal(type(wrapper).__name__, f"its `{method}` depends on more than its argument")


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, dict):
        return all(_same(one[key], other[key]) for key in one)
    if isinstance(one, tuple):
        return all(map(_same, one, other))
    return np.array_equal(one, other, equal_nan=True)


class Unfollowable(InputError):
    """Its `cause` names a wrapper, and why it is no fixed function."""

    cause = ""


def _refusal(name: str, reason: str) -> InputError:
    error = Unfollowable(
        f"an exact score cannot follow the wrapper {name}: {reason}. Pass sampled=True with a single "
        "Gymnasium environment, which then plays the policy through every wrapper"
    )
    error.cause = f"{name}: {reason}"
    return error


def _each(convert: Callable[[Any], Any], items: list) -> list:
    return list(map(convert, items))


def _in_batches(convert: Callable[[Any], Any], source: Any, target: Any, kind: str, items: list) -> list:
    """A vector wrapper takes exactly one item for each of its copies."""
    results: list = []
    for start in range(0, len(items), source.num_envs):
        batch = items[start : start + source.num_envs]
        full = stacked(
            getattr(source, f"single_{kind}_space"), batch + batch[:1] * (source.num_envs - len(batch))
        )
        results += list(iterate(getattr(target, f"{kind}_space"), copy.deepcopy(convert(full))))[: len(batch)]
    return results
