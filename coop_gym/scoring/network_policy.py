"""A user's function on a multi-user environment, as a policy that the network simulator can play."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from ..envs.cell import MultiUserEnv
from ..envs.cell_vector import CellVectorEnv
from ..envs.network import ControllerEnv, ControllerVectorEnv
from ..errors import InputError
from ..policies.base import CentralPolicy, Situations
from ..scenario.support import refuse_others
from ..traffic.batch import priority_schedules
from .function import Through
from .wrappers import Unfollowable, follow, layers

_CENTRAL = ControllerEnv, ControllerVectorEnv


def is_central(base: Any) -> bool:
    return isinstance(base, _CENTRAL)


def is_network(base: Any) -> bool:
    return isinstance(base, (MultiUserEnv, CellVectorEnv, *_CENTRAL))


def open_network(env: Any, caller: str) -> tuple[list[Any], list[Any]]:
    """`layers`, of an environment whose users share a slot."""
    wrappers, bases = layers(env) if hasattr(env, "__dict__") else ([], [env])
    if not all(map(is_network, bases)):
        hint = "; its copies live in other processes" if hasattr(bases[0], "processes") else ""
        raise InputError(
            f"{caller} needs a cell_v1 or a Network-v1, not {type(bases[0]).__name__}{hint}. "
            "For one user, call coop_gym.score"
        )
    if bases[0].setup.allocation is None:
        raise InputError(f"{caller} needs an allocation: with None, the users may take more than the slot")
    return wrappers, bases


class NetworkFunction(CentralPolicy):
    """Shows the simulator's situations as `env` would, through its wrappers, and reads the actions."""

    def __init__(
        self,
        policy: Callable[..., Any],
        env: Any,
        masks: bool,
        batched: bool,
        scenario: int | None,
        reset: Callable[[], Any] | None,
    ) -> None:
        wrappers, bases = open_network(env, "score_network")
        base = bases[0]
        if scenario is None and len(base.shared.scenarios) > 1:
            raise InputError("this environment has several scenarios; choose one by its place, as scenario=0")
        index = base.check_scenario(scenario or 0)
        self._setup, self._reset = copy(base.setup), reset
        self._setup.reward = "team"  # Payments are no part of a return, and take long to find.
        self.scenario, self.allocation = base.shared.scenarios[index], base.setup.allocation
        self.central, self._agents = is_central(base), getattr(base, "possible_agents", None)
        tasks = [(own.shared.scenarios, own.setup.allocation) for own in bases]
        if tasks.count(tasks[0]) < len(tasks):
            raise InputError("the copies of this vector environment differ; pass one of them")
        refuse_others(self.scenario, "score_network", "energy_price", "battery")
        if masks and base.setup.auction:
            raise InputError("in the auction an action is a bid, so there are no masks")
        if reset and not batched:
            raise InputError("a policy with memory needs batched=True, since the episodes are played in step")
        if base.shared.channels[index].live or base.shared.replay:
            warnings.warn(
                "score_network plays the table channel and sampled frame sizes, for which the bound holds, "
                "though this environment is live or replays",
                stacklevel=3,
            )
        self._spaces = [
            base.shared.of(index, user).at(base.price_of(index)) for user in range(base.setup.users)
        ]
        try:
            stages = follow(wrappers, base)
        except Unfollowable as error:
            advice = "Pass the environment inside it, and do the wrapper's work in the policy"
            raise InputError(f"score_network cannot follow the wrapper {error.cause}. {advice}") from None
        act = policy if masks else lambda observation, _: policy(observation)
        if self._agents:
            self._one = self._many = lambda *seen: self._by_agent(act, *seen)
        else:
            through = Through(act, env, base, *stages)
            self._one, self._many = through.one, through.many
        self._batched = batched
        space: Any = base.action_space("user_0") if self._agents else base.action_space
        space = base.single_action_space if isinstance(base, VectorEnv) else space
        self._shape = (len(self._agents), *space.shape) if self._agents else space.shape

    def plan_network(self, now: Sequence[Situations], slot: int) -> list[np.ndarray]:
        if slot == 0 and self._reset:
            self._reset()
        copies, users = len(now[0].rates), list(zip(self._spaces, now, strict=True))
        observations = np.stack([own.observations(situations) for own, situations in users], axis=1)
        masks = np.stack([own.masks(situations) for own, situations in users], axis=1)
        if self.central:
            observations, masks = observations.reshape(copies, -1), masks.reshape(copies, -1)
        if self._batched:
            actions: Any = self._many(observations, masks)
        else:  # Copied, since a policy may reuse its array.
            actions = [_array(self._one(*seen)) for seen in zip(observations, masks, strict=True)]
        rows = self._setup.rows(actions, (copies, *self._shape), copies)
        if self._setup.auction:
            rates = np.column_stack([own.rates for own in now])
            rows = self._setup.award(self._spaces, rows, [own.states for own in now], rates)[0][..., None]
        if not self._spaces[0].priority:
            return [rows[:, user, : own.params.window] for user, (own, _) in enumerate(users)]
        counts = np.ascontiguousarray(rows[:, :, 0].T, np.int64)
        return [
            priority_schedules(own.params, at.states, n) for (own, at), n in zip(users, counts, strict=True)
        ]

    def _by_agent(self, act: Callable[..., Any], observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        agents, axis = self._agents or [], int(self._batched)
        observations, masks = observations.swapaxes(0, axis), masks.swapaxes(0, axis)
        shown = map(self._setup.shared.shown, observations, masks)
        actions = act(dict(zip(agents, shown, strict=True)), dict(zip(agents, masks, strict=True)))
        if not isinstance(actions, Mapping) or actions.keys() != set(agents):
            raise InputError(
                f"the policy must return a dict with an action for each agent, not {actions!r:.200}"
            )
        joined = _array([actions[agent] for agent in agents])
        return joined.swapaxes(0, axis) if joined.ndim > axis else joined


def _array(actions: Any) -> np.ndarray:
    try:
        return np.array(actions)
    except ValueError:
        raise InputError(
            f"a policy must return actions alone, all of one shape, not {actions!r:.200}"
        ) from None
