"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

import time
from itertools import repeat
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import iterate
from gymnasium.wrappers.vector import DictInfoToList

from ..errors import InputError, require_extra
from .episodes import EpisodeChoice
from .vector_base import NativeVectorEnv

require_extra("ppo", "stable_baselines3")

from stable_baselines3.common.monitor import Monitor  # noqa: E402
from stable_baselines3.common.vec_env import VecEnv  # noqa: E402

_ONLY_READ = ("action_masks", "decode", "has_wrapper_attr", "render")
_SINGLE = {name: f"single_{name}" for name in ("observation_space", "action_space")}


class SB3VecEnv(VecEnv):
    """Wraps `gymnasium.make_vec(...)` of any id with a native vector form, under any vector wrappers.

    It answers as a `DummyVecEnv` of monitored scalar environments does: copies reset in the step that ends
    them, and that step's infos hold `terminal_observation` and `episode`. Masks work with sb3-contrib.
    The copies share their settings and wrappers, so a change to only some of them is refused.

    - `infos`: pass each copy's own `info` on too. Without them a step is many times faster. By default
      they are passed for -v1 alone.

    >>> import gymnasium
    >>> envs = SB3VecEnv(gymnasium.make_vec("CoopGym/VideoUserPriority-v1", 2))
    >>> envs.set_attr("price", 5)
    >>> envs.get_attr("price")
    [5.0, 5.0]
    """

    def __init__(self, env: VectorEnv, infos: bool | None = None) -> None:
        if not isinstance(getattr(env, "unwrapped", None), NativeVectorEnv):
            raise InputError(f"SB3VecEnv wraps gymnasium.make_vec of a VideoUser id or Network-v1, not {env}")
        if env.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP:
            raise InputError("SB3VecEnv resets in the same step by itself; leave autoreset_mode out")
        self.env, self._layers = env, [env]  # outermost first
        while isinstance(self._layers[-1], VectorWrapper):
            self._layers.append(self._layers[-1].env)
        if any(isinstance(each, DictInfoToList) for each in self._layers):
            raise InputError("SB3VecEnv makes a list of infos by itself; leave DictInfoToList out")
        self._passes_infos = isinstance(env.unwrapped, EpisodeChoice) if infos is None else infos
        self._began, self._returns, self._length = time.time(), np.zeros(env.num_envs), 0
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Any:
        if any(options != self._options[0] for options in self._options):
            raise InputError("the copies reset together, so they all take the same options")
        observations = self._restart(seed=self._seeds[0], options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict]]:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        if rewards.ndim > 1:
            raise InputError(
                f"Stable-Baselines3 takes one reward for each copy, but here there are {rewards.shape[1]}. "
                'Leave out reward="vector", or weigh the rewards in a wrapper. For a cell, use Network-v1'
            )
        infos, dones = self._each(info, {"TimeLimit.truncated": False}), terminated | truncated
        self._returns += rewards
        self._length += 1
        if dones.any():
            if not dones.all():
                raise InputError("the copies reset together, but a wrapper ended only some of them")
            took = {"l": self._length, "t": round(time.time() - self._began, 6)}
            for copy, last in enumerate(iterate(self.env.observation_space, observations)):
                infos[copy] |= {"terminal_observation": last, "TimeLimit.truncated": not terminated[copy]}
                # A RecordEpisodeStatistics inside may have seen the rewards before they were changed.
                recorded = {key: info["episode"][key][copy] for key in "rlt"} if "episode" in info else None
                infos[copy]["episode"] = recorded or {"r": round(float(self._returns[copy]), 6), **took}
            observations = self._restart()
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> list[None]:
        return [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        name = _SINGLE.get(attr_name, attr_name)
        owner, copies = self._owner(name), self._copies(indices)
        if isinstance(owner, EpisodeChoice):
            if name == "start_time":
                return owner.start_time[copies].tolist()
            return [getattr(each, name) for each in owner.as_copies(copies)]
        return [getattr(owner, name)] * len(copies)

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        self._check_all(attr_name, indices)
        name = _SINGLE.get(attr_name, attr_name)
        setattr(self._owner(name), name, value)

    def env_method(
        self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any
    ) -> list[Any]:
        """The method is called once. Each copy gets its own part of `action_masks` and of `reset`."""
        copies = self._copies(indices)
        if method_name == "get_wrapper_attr":
            return self.get_attr(*method_args, *method_kwargs.values(), indices=copies)  # type: ignore[misc]
        if method_name == "step":
            raise InputError("the copies step together; call step, not env_method")
        own: dict = {"has_wrapper_attr": self.has_attr, "set_wrapper_attr": self._set_wrapper_attr}
        own |= {"reset": self._restart, "render": lambda: None}
        method: Any = own.get(method_name) or getattr(self._owner(method_name), method_name)
        if method_name not in _ONLY_READ:
            self._check_all(method_name, copies)
        result = method(*method_args, **method_kwargs)
        if method_name == "reset":
            result = list(zip(iterate(self.env.observation_space, result), self.reset_infos, strict=True))
        return [result[copy] if method_name in ("action_masks", "reset") else result for copy in copies]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """It counts as a `Monitor`, so that `evaluate_policy` reads the returns from before any scaling."""
        wrapped = wrapper_class is Monitor or any(
            isinstance(each, wrapper_class) for each in self._layers[:-1]
        )
        return [wrapped] * len(self._copies(indices))

    def _restart(self, **arguments: Any) -> Any:
        observations, info = self.env.reset(**arguments)
        self.reset_infos, self._returns, self._length = self._each(info, {}), np.zeros(self.num_envs), 0
        return observations

    def _each(self, info: dict[str, Any], start: dict[str, Any]) -> list[dict]:
        """Gymnasium's dict of arrays as a dict for each copy, on top of `start`."""
        infos = [start.copy() for _ in range(self.num_envs)]
        for key, values in info.items() if self._passes_infos else ():
            if not key.startswith("_"):
                if isinstance(values, dict):
                    values = self._each(values, {})
                for own, value, present in zip(
                    infos, values, info.get(f"_{key}", repeat(True)), strict=False
                ):
                    if present:
                        own[key] = value
        return infos

    def _owner(self, name: str) -> Any:
        """The outermost wrapper that has the attribute, or else the environment."""
        return next((each for each in self._layers[:-1] if hasattr(each, name)), self._layers[-1])

    def _set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        if sets := force or self.has_attr(name):
            self.set_attr(name, value)
        return sets

    def _copies(self, indices: Any) -> list[int]:
        every = range(self.num_envs)
        return list(every) if indices is None else [every[i] for i in self._get_indices(indices)]

    def _check_all(self, name: str, indices: Any) -> None:
        if len(set(self._copies(indices))) != self.num_envs:
            raise InputError(f"the copies share {name}, so it cannot apply to only some of them")
