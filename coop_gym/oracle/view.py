"""A model's states and actions, as an environment and its wrappers show and take them."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from ..errors import InputError
from ..mdp.exact.listed import Listed
from ..mdp.exact.model import UserModel
from ..policies.base import Policy, Situations
from ..scoring.adapter import Adapter
from ..scoring.problem import Problem, is_v1
from ..scoring.untouched import untouched
from ..scoring.wrappers import Through, Unfollowable, is_transparent, layers, single_space
from ..simulation.reward import reward, reward_parts
from ..simulation.slot import Facts

_BATCH = 4096  # observations that are answered at once, which bounds the memory
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class View:
    """`listed` holds the actions of a Discrete space, and is None for any other."""

    def __init__(self, env: Any, problem: Problem, model: UserModel) -> None:
        self.model, self.spaces, self._env, self._problem = model, problem.spaces, env, problem
        wrappers, (base, *_) = layers(env)
        self._wrapped = [type(wrapper).__name__ for wrapper in wrappers if not is_transparent(wrapper)]
        if self._wrapped and not is_v1(base):
            raise InputError(
                f"the Oracle cannot follow the wrapper {self._wrapped[0]} on a -v0 environment; use -v1, or "
                "pass env.unwrapped"
            )
        try:
            with self.calling_wrappers():
                self._through = Through(env) if is_v1(base) else None
        except Unfollowable as error:
            advice = "Pass the environment inside it, and do the wrapper's work in the policy"
            raise InputError(f"the Oracle cannot follow the wrapper {error.cause}. {advice}") from None
        self.changes_actions = bool(self._through and self._through.inward)
        self.action_space = single_space(env, "action") if self.changes_actions else self.spaces.action_space
        self.listed: Listed | None = None
        if isinstance(space := self.action_space, Discrete):
            self.listed = Listed(self.spaces, self.inner_actions(space.start + np.arange(space.n)))

    def calling_wrappers(self) -> AbstractContextManager:
        return untouched(self._env) if self._wrapped else nullcontext()

    def adapted(self, adapter: Adapter) -> Policy:
        """Make it and use it inside `calling_wrappers`."""
        return adapter.for_user(self._env, self._problem)

    def show(self, now: Situations) -> tuple[Any, np.ndarray]:
        """A batch of observations, and their flat masks. Use it inside `calling_wrappers`."""
        observations, masks = self.spaces.observations(now), self.spaces.masks(now)
        return self._through.shown(observations, masks) if self._through else observations, masks

    def inner_actions(self, actions: np.ndarray) -> np.ndarray:
        if not (self._through and self._through.inward):
            return actions
        with self.calling_wrappers():
            return np.array(self._through.taken(actions))

    def in_reward(self, gain: Any) -> Any:
        """A value in the environment's reward, from the solver's: utility, less the value of staying idle."""
        scale, idle = self.spaces.scale, Facts(airtime=self.model.params.control_airtime)
        constant = reward(reward_parts(idle, self._problem.price, scale.allowance)) / (
            1 - self.model.discount
        )
        return (gain + constant) / scale.unit

    def find(self, observations: Any) -> tuple[np.ndarray, bool]:
        """The number of the state behind each observation, and whether there was a batch of them.

        A wrapper has no inverse, so observations are looked up among those of all states.
        """
        digests, states, shapes = self._index
        try:
            parts = [np.asarray(part, np.float32) for part in _parts(observations)]
        except (TypeError, ValueError):
            parts = []
        batched = [part.shape for part in parts] != shapes
        parts = parts if batched else [part[None] for part in parts]
        if not parts or [part.shape for part in parts] != [(*parts[0].shape[:1], *own) for own in shapes]:
            raise InputError(
                f"expected an observation of shape {' and '.join(map(str, shapes))}, or a batch of them, "
                f"not {' and '.join(str(part.shape) for part in parts) or repr(observations)[:80]}"
            )
        if not len(asked := _digests(parts)):
            raise InputError("the batch of observations is empty")
        first, end = (np.searchsorted(digests, asked, side) for side in ("left", "right"))
        if (wrong := np.flatnonzero(end - first != 1)).size:
            which = f"observation {wrong[0]}" if batched else "the observation"
            if end[wrong[0]] > first[wrong[0]]:
                raise InputError(
                    f"{which} stands for several states, so it has no one value; "
                    f"{', '.join(self._wrapped) or 'its precision'} hides what tells them apart"
                )
            raise InputError(
                f"{which} is no state of the model of user {self._problem.user} at the price "
                f"{self._problem.price:g}. It may be of another user, price or wrapper, or of a live or "
                "replayed episode"
            )
        return states[first], batched

    def situations(self, numbers: np.ndarray) -> Situations:
        return self.model.situations(*np.divmod(numbers, len(self.model.graph.traffic.used)))

    def batches(self, numbers: np.ndarray) -> Iterator[tuple[slice, Situations]]:
        for first in range(0, len(numbers), _BATCH):
            rows = slice(first, first + _BATCH)
            yield rows, self.situations(numbers[rows])

    def every_state(self) -> Iterator[tuple[slice, Situations]]:
        """In batches, each with its states' numbers."""
        for first in range(0, self.model.states, _BATCH):
            end = min(first + _BATCH, self.model.states)
            yield slice(first, end), self.situations(np.arange(first, end))

    @cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray, list[tuple[int, ...]]]:
        """The sorted digests of all observations, the state of each, and the shapes of one's parts."""
        digests = np.empty(self.model.states, np.uint64)
        with self.calling_wrappers():
            for rows, now in self.every_state():
                parts = [np.asarray(part, np.float32) for part in _parts(self.show(now)[0])]
                digests[rows] = _digests(parts)
        states = digests.argsort().astype(np.int32)
        digests.sort()
        return digests, states, [part.shape[1:] for part in parts]


def _parts(observations: Any) -> Iterator[Any]:
    """The arrays of a Dict or a Tuple. A mask follows from the rest, so it is left out."""
    if isinstance(observations, Mapping):
        for name in sorted(set(observations) - {"action_mask"}):
            yield from _parts(observations[name])
    elif isinstance(observations, tuple):
        for part in observations:
            yield from _parts(part)
    else:
        yield observations


def _digests(parts: list[np.ndarray]) -> np.ndarray:
    """64 bits for each row of float32 arrays."""
    digests = np.empty(len(parts[0]), np.uint64)
    for first in range(0, len(digests), _BATCH):
        own = digests[first : first + _BATCH]
        rows = np.hstack([part[first : first + _BATCH].reshape(len(own), -1) for part in parts])
        places = np.arange(rows.shape[1], dtype=np.uint64) << np.uint64(32)
        words = (rows + np.float32(0)).view(np.uint32) + places  # The first sum turns -0 into 0.
        for _ in range(2):
            words *= _MIXER
            words ^= words >> np.uint64(29)
        words.sum(axis=1, out=own)
    return digests
