"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from ..errors import InputError, require_extra
from .vector import VideoUserVectorEnv

require_extra("ppo", "stable_baselines3")

from stable_baselines3.common.vec_env import VecEnv  # noqa: E402


class SB3VecEnv(VecEnv):
    """Wraps `gymnasium.make_vec(...)` of either user id. Masks work with sb3-contrib.

    Copies reset in the step that truncates them, as Stable-Baselines3 expects. To stay fast,
    infos hold only that step's `terminal_observation` and `TimeLimit.truncated`.
    """

    def __init__(self, env: VectorEnv) -> None:
        if not isinstance(env.unwrapped, VideoUserVectorEnv):
            raise InputError(f"SB3VecEnv wraps gymnasium.make_vec of a VideoUser id, not {env}")
        self.env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> np.ndarray:
        observations, _ = self.env.reset(seed=self._seeds[0])
        self._reset_seeds()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict]]:
        observations, rewards, _, truncated, _ = self.env.step(self._actions)
        infos: list[dict] = [{} for _ in range(self.num_envs)]
        if truncated[0]:
            infos = [{"terminal_observation": last, "TimeLimit.truncated": True} for last in observations]
            observations, _ = self.env.reset()
        return observations, rewards.astype(np.float32), truncated, infos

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
