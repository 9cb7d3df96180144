"""Plays a policy in an environment itself, for wrappers and channels that only the environment has."""

from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import iterate

from ..envs import user as v1
from ..errors import InputError
from ..policies.function import CLOCK, draw_actions, numbers, probabilities, whole_numbers
from ..simulation.network_state import FACTS
from ..simulation.runner import PlayedSlot
from .adapter import Adapter
from .problem import Problem, is_v1
from .wrappers import Through, layers, single_space


class PlayedStep(NamedTuple):
    """One step of an environment. For a vector environment, each field has an entry for each copy."""

    observation: Any
    mask: np.ndarray
    action: Any
    probabilities: np.ndarray | None  # of every action, from a stochastic policy
    reward: Any
    next_observation: Any
    over: Any
    info: dict[str, Any]


class Player:
    """Steps one user's environment, alone or as a vector. `rng` draws a stochastic policy's actions."""

    def __init__(self, adapter: Adapter, env: Any, rng: np.random.Generator) -> None:
        self.env, self._adapter, self._rng, self._many = env, adapter, rng, isinstance(env, VectorEnv)
        self._space: Any = single_space(env, "action")
        adapter.check(env, isinstance(self._space, gymnasium.spaces.Discrete))
        if self._many and env.num_envs > 1 and adapter.reset and not adapter.batched:
            raise InputError("a policy with memory plays one copy at a time, unless it is batched")

    def reset(self, **arguments: Any) -> None:
        """Start an episode, for the policy too. The arguments are those of the environment's `reset`."""
        if self._adapter.reset:
            self._adapter.reset()
        self._observation = self.env.reset(**arguments)[0]

    def step(self) -> PlayedStep:
        seen, base, odds = self._observation, self.env.unwrapped, None
        earlier = CLOCK.set(None if self._many else base.episode.seconds)
        try:
            action = self._ask(seen, mask := base.action_masks())
        finally:
            CLOCK.reset(earlier)
        if self._adapter.stochastic:
            odds = probabilities(action, (*mask.shape[:-1], self._space.n))
            action = draw_actions(odds, self._rng) + self._space.start
        elif self._many and self._space.dtype.kind in "iu":
            action = whole_numbers(numbers(action))
        self._observation, reward, terminated, truncated, info = self.env.step(action)
        return PlayedStep(seen, mask, action, odds, reward, self._observation, terminated | truncated, info)

    def _ask(self, seen: Any, mask: np.ndarray) -> Any:
        act = self._adapter.act
        if self._many == self._adapter.batched:
            return act(seen, mask)
        if self._many:
            each = zip(iterate(self.env.observation_space, seen), mask, strict=True)
            return numbers([numbers(act(*shown)) for shown in each])
        return act(_batch_of_one(seen), mask[None])[0]


def _batch_of_one(seen: Any) -> Any:
    if isinstance(seen, dict):
        return {key: _batch_of_one(part) for key, part in seen.items()}
    return np.asarray(seen)[None]


class Interrupted(InputError):
    """A wrapper broke into an episode."""


def record(player: Player, episodes: int, slots: int, past_the_end: bool = False) -> list[PlayedSlot]:
    """Play a single environment's episodes in turn. Returns their slots in step, as the runner gives them.

    The list is shorter where episodes are truncated sooner, unless they are to go on `past_the_end`.
    """
    base, shape = player.env.unwrapped, (slots, episodes, 1)
    price, first, facts = base.price, base.episode.situation(), np.zeros(shape, FACTS)
    faced = [np.zeros((slots, episodes, *field.shape[1:]), field.dtype) for field in first]
    schedules, present = np.zeros((*shape, len(base.episode.sender.schedule)), np.int16), np.ones(shape, bool)
    requests = (0,) * (len(FACTS.names or ()) - len(base.episode.facts))  # With no AP, nothing is requested.
    for i in range(episodes):
        player.reset()
        episode = base.episode
        for slot in range(slots):
            if base.episode is not episode or episode.slot != slot or base.price != price:
                raise Interrupted(
                    "a sampled score needs one slot for each step, from slot 0 and at one price, and a "
                    "wrapper of this environment skips slots, resets it or moves the price"
                )
            for kept, field in zip(faced, episode.situation(), strict=True):
                kept[slot, i] = field[0]
            present[slot, i], over = episode.present, player.step().over
            facts[slot, i, 0], schedules[slot, i] = (*episode.facts, *requests), episode.sender.schedule
            if over and slot + 1 < slots and not past_the_end:
                if i:
                    raise Interrupted(
                        "a sampled score needs episodes of one length, and a wrapper ends some early"
                    )
                slots = slot + 1
                break
    return [
        PlayedSlot(slot, [first._make(kept[slot] for kept in faced)], facts[slot], schedules[slot], here)
        for slot, here in enumerate(present[:slots])
    ]


class _Pinned(gymnasium.Wrapper):
    """Every episode poses the same problem."""

    def __init__(self, env: gymnasium.Env, problem: Problem) -> None:
        super().__init__(env)
        self._options = problem.options

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        return self.env.reset(seed=seed, options=self._options)


def playable(env: Any, problem: Problem) -> gymnasium.Env:
    """One Gymnasium environment that shows and takes what `env` does. Play it inside `untouched`."""
    base = layers(env)[1][0]
    time = base.pinned.get("time", base.time) if is_v1(base) else None
    if time is not None and not problem.scenario.movement and np.any(np.array(time, object) != 0):
        raise InputError("a sampled score plays a replay from its start, so leave out time=")
    if isinstance(env, gymnasium.Env):
        return _Pinned(env, problem) if is_v1(base) else env
    if not is_v1(base):
        raise InputError("a sampled score needs a single -v0 environment, not a vector of them")
    through, shared = Through(env), base.shared
    kind = v1.UserPriorityEnv if problem.spaces.priority else v1.UserEnv
    single: gymnasium.Env = kind(
        shared.scenarios, channel=base.channel, replay=shared.replay, masked=shared.masked, **shared.showing
    )
    if through.outward:
        space = single_space(env, "observation")
        single = gymnasium.wrappers.TransformObservation(single, through.observation, space)
    if through.inward:
        single = gymnasium.wrappers.TransformAction(single, through.action, single_space(env, "action"))
    return _Pinned(single, problem)
