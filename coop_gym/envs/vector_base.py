"""What the native vector environments share: seeds, truncation and the form of `info`."""

import operator
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, iterate

from .._kernels.sampling import new_streams
from ..errors import InputError
from . import EPISODE_SLOTS, check_count, check_started

MAX_COPIES = 2**20
_MAX_BYTES = 2**31  # of the observations and masks of one step
# Gymnasium's arguments, with the values that ask for nothing new: results are always fresh arrays.
_ALREADY_SO: dict[str, tuple] = {
    "copy": (True, False),
    "observation_mode": ("same",),
    "disable_env_checker": (True, None),
}
Seeds = int | list[int | None] | None


class NativeVectorEnv(VectorEnv):
    """All copies are truncated together, and reset as `autoreset_mode` says. They do not render."""

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012
    _reward_type: np.dtype[Any] = np.dtype(float)  # of one copy

    def __init__(
        self,
        num_envs: int,
        max_episode_steps: int | None,
        render_mode: None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **others: Any,
    ) -> None:
        for name, value in others.items():
            if name not in _ALREADY_SO:
                hint = '; those of Gymnasium go in vector_kwargs, with vectorization_mode="sync" or "async"'
                raise InputError(f"the native vector environment has no argument {name}{hint}")
            if value not in _ALREADY_SO[name]:
                raise InputError(f'for {name}={value!r} pass vectorization_mode="sync"')
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(mode.value for mode in AutoresetMode)
            raise InputError(f"autoreset_mode must be one of {modes}, not {autoreset_mode!r}") from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        if render_mode is not None:
            raise InputError('the native vector environment does not render; pass vectorization_mode="sync"')
        self.num_envs = check_count("num_envs", num_envs)
        if self.num_envs > MAX_COPIES:
            raise InputError(f"num_envs is {num_envs:,}; the limit is {MAX_COPIES:,}")
        limit = EPISODE_SLOTS if max_episode_steps is None else max_episode_steps
        self.max_episode_steps = -1 if limit == -1 else check_count("max_episode_steps", limit)  # -1: never
        self._slot: int | None = None

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise InputError("the copies reset together; for a reset_mask pass vectorization_mode='sync'")
        seeds = self._each_seed(seed)
        if seeds[:1] != [None]:
            super().reset(seed=seeds[0] if seeds else None)
        observations, info = self._restart(seeds, options)
        self._slot = 0
        return observations, self._for_all(info)

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        check_started(self._slot)
        terminated = np.zeros(self.num_envs, bool)
        if self._slot == self.max_episode_steps:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded("the episodes are over, and autoreset_mode is Disabled: call reset")
            observations, info = self.reset()
            return (
                observations,
                np.zeros(self.num_envs, self._reward_type),
                terminated,
                terminated.copy(),
                info,
            )
        observations, rewards, info = self._play(actions)
        self._slot = (self._slot or 0) + 1
        truncated = ~terminated if self._slot == self.max_episode_steps else terminated.copy()
        info = self._for_all(info)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated[0]:
            last = np.fromiter(iterate(self.observation_space, observations), object, self.num_envs)
            final = self._for_all({"final_obs": last, "final_info": info})
            observations, info = self.reset()
            info |= final
        return observations, rewards, terminated, truncated, info

    def _restart(self, seeds: list[int | None], options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """`seeds` is empty, or has an entry for each copy."""
        raise NotImplementedError

    def _play(self, actions: Any) -> tuple[Any, np.ndarray, dict[str, Any]]:
        raise NotImplementedError

    def _set_spaces(self, observations: Space, actions: Space, bytes_each: int) -> None:
        if self.num_envs * bytes_each > _MAX_BYTES:
            raise InputError(
                f"num_envs is {self.num_envs:,}; for this stream the limit is {_MAX_BYTES // bytes_each:,}"
            )
        self.single_observation_space, self.single_action_space = observations, actions
        self.observation_space = batch_space(observations, self.num_envs)
        self.action_space = batch_space(actions, self.num_envs)

    def _each_seed(self, seed: Seeds) -> list[int | None]:
        try:
            listed = range(seed, seed + self.num_envs) if isinstance(seed, int | np.integer) else seed
            seeds = [] if listed is None else [own if own is None else operator.index(own) for own in listed]
        except TypeError:
            raise InputError(
                f"seed must be a whole number, or a list with one or None for each copy: {seed!r:.200}"
            ) from None
        if seed is not None and len(seeds) != self.num_envs:
            raise InputError(f"expected {self.num_envs} seeds, not {len(seeds)}")
        if min(filter(None, seeds), default=0) < 0:
            raise InputError("a seed must be 0 or more")
        return seeds

    def _seed_streams(self, streams: np.ndarray, seeds: list[int | None]) -> None:
        """A copy with no seed runs on, or before the first reset starts at random."""
        if self._slot is None and (not seeds or None in seeds):
            streams[:] = new_streams(self.np_random, self.num_envs)
        for copy, seed in enumerate(seeds):
            if seed is not None:
                streams[copy] = new_streams(seeding.np_random(seed)[0])[0]

    def _for_all(self, fields: dict[str, Any]) -> dict[str, Any]:
        return fields | _present(tuple(fields), self.num_envs)


@lru_cache(maxsize=16)
def _present(keys: tuple[str, ...], copies: int) -> dict[str, np.ndarray]:
    """Gymnasium's `_key` arrays, which say that every copy has each key. Shared, so read-only."""
    everyone = np.ones(copies, bool)
    everyone.flags.writeable = False
    return {f"_{key}": everyone for key in keys}
