"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

from itertools import repeat
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import iterate

from ..errors import InputError, require_extra
from .episodes import EpisodeChoice
from .vector_base import NativeVectorEnv

require_extra("ppo", "stable_baselines3")

from stable_baselines3.common.vec_env import VecEnv  # noqa: E402


class SB3VecEnv(VecEnv):
    """Wraps `gymnasium.make_vec(...)` of any id with a native vector form. Masks work with sb3-contrib.

    Copies reset in the step that truncates them, as Stable-Baselines3 expects.

    - `infos`: pass each copy's `info` on. Without them a step is many times faster, and an info holds
      only `terminal_observation` and `TimeLimit.truncated`. By default they are passed for -v1 alone.
    """

    def __init__(self, env: VectorEnv, infos: bool | None = None) -> None:
        if not isinstance(getattr(env, "unwrapped", None), NativeVectorEnv):
            raise InputError(f"SB3VecEnv wraps gymnasium.make_vec of a VideoUser id or Network-v1, not {env}")
        self.env, self._passes_infos = (
            env,
            isinstance(env.unwrapped, EpisodeChoice) if infos is None else infos,
        )
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Any:
        if any(options != self._options[0] for options in self._options):
            raise InputError("the copies reset together, so they all take the same options")
        observations, info = self.env.reset(seed=self._seeds[0], options=self._options[0] or None)
        self.reset_infos = self._each(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict]]:
        observations, rewards, _, truncated, info = self.env.step(self._actions)
        infos = self._each(info)
        if truncated[0]:
            for own, last in zip(infos, iterate(self.env.observation_space, observations), strict=True):
                own |= {"terminal_observation": last, "TimeLimit.truncated": True}
            observations, info = self.env.reset()
            self.reset_infos = self._each(info)
        return observations, rewards.astype(np.float32), truncated, infos

    def _each(self, info: dict[str, Any]) -> list[dict]:
        """Gymnasium's dict of arrays as a dict for each copy."""
        infos: list[dict] = [{} for _ in range(self.num_envs)]
        for key, values in info.items() if self._passes_infos else ():
            if not key.startswith("_"):
                if isinstance(values, dict):
                    values = self._each(values)
                for own, value, present in zip(
                    infos, values, info.get(f"_{key}", repeat(True)), strict=False
                ):
                    if present:
                        own[key] = value
        return infos

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.env.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError(f"the copies share {attr_name}, so it cannot be set for only some of them")
        setattr(self.env.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any
    ) -> list[Any]:
        """Calls a method of the vector environment once. It must return one entry per copy."""
        results = list(getattr(self.env.unwrapped, method_name)(*method_args, **method_kwargs))
        return results if indices is None else [results[i] for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
