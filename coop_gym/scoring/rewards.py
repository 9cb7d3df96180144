"""Notices a wrapper under which the optimum is no longer ours."""

import warnings
from typing import Any

import gymnasium
import numpy as np
from gymnasium import vector

from .untouched import untouched
from .wrappers import is_known

_SLOTS = 200


def warn_of_rewards(
    wrappers: list[Any], caller: str, options: dict | None, unknown: bool = False, stacklevel: int = 3
) -> None:
    """With `unknown`, also try the wrappers that have a `step` of their own. `options` are for `reset`."""
    for wrapper in wrappers:
        suspect = isinstance(wrapper, gymnasium.RewardWrapper | vector.VectorRewardWrapper) or (
            unknown
            and isinstance(wrapper, gymnasium.Wrapper | vector.VectorWrapper)
            and not is_known(wrapper)
        )
        if suspect and not _keeps_the_optimum(*_rewards(wrapper, options)):
            warnings.warn(
                f"the wrapper {type(wrapper).__name__} changes the reward, but {caller} goes by coop-gym's "
                "own reward, so what it calls optimal may do badly under the wrapper's",
                stacklevel=stacklevel,
            )


def _rewards(wrapper: Any, options: dict | None) -> tuple[np.ndarray, np.ndarray]:
    """What goes in and what comes out, under random actions. A wrapper may read more than the reward."""
    inner: list[Any] = []
    outer = []
    with untouched(wrapper):
        step = wrapper.env.step

        def noted(action: Any) -> Any:
            result = step(action)
            inner[-1] = inner[-1] + result[1]
            return result

        wrapper.env.step = noted
        wrapper.action_space.seed(0)
        wrapper.reset(seed=0, options=options)
        for _ in range(max(_SLOTS // getattr(wrapper, "num_envs", 1), 16)):
            inner.append(0.0)
            _, reward, terminated, truncated, _ = wrapper.step(wrapper.action_space.sample())
            outer.append(np.array(reward, float))
            if np.any(terminated | truncated):
                wrapper.reset(options=options)
    return np.ravel(inner), np.ravel(outer)


def _keeps_the_optimum(inner: np.ndarray, outer: np.ndarray) -> bool:
    """A positive factor does. So does an added constant, since no episode terminates."""
    if inner.shape != outer.shape:  # Several objectives became one, with weights that may not be ours.
        return False
    inner, outer = inner - inner.mean(), outer - outer.mean()
    if not inner.any():
        return not np.ptp(outer)
    slope = inner @ outer / (inner @ inner)
    return bool(slope > 0 and abs(outer - slope * inner).max() <= 1e-4 * abs(outer).max())
