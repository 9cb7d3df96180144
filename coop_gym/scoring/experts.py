"""`optimal_policy`, `action_values` and `export_mdp`: an environment's solution, and its model."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ..envs.episodes import MAX_SECONDS
from ..envs.spaces import UserSpaces
from ..envs.user_episode import EpisodeEnv
from ..errors import InputError
from ..mdp.exact.export import export_model
from ..mdp.exact.model import UserModel, priority_only
from ..mdp.exact.optimum import Optimum
from ..phy.channels.moving import Motion
from ..policies.base import Policy, Situations
from ..policies.function import CLOCK
from ..simulation.moving import with_motion
from .problem import Problem, bare_env, is_v1, problem_of
from .reference import Reference

_KEPT = 64  # solutions
_BATCH = 1024  # observations that are answered at once, which bounds the memory
Solved = TypeVar("Solved")


def optimal_policy(env: Any, *, user: int | None = None, scenario: int | None = None) -> Callable[..., Any]:
    """A function from an observation of `env`, or a batch of them, to an optimal action of its space.

    On a VideoUserPriority environment that is the best of its priority actions, whose score is
    `Score.ceiling`. On -v1 the function serves whichever user, scenario and price an observation shows. So
    it serves every agent of a `cell_v1`, or a dict of them, each for its own priced problem. It solves the
    model again for each new price. A portable observation shows no user or scenario, so choose them where
    the environment has several.

    Where a stream is too large to solve, the function plans with `mpc`. Its `name` is then "mpc", and
    otherwise "vi".

    Where nodes move, the best action depends on the time, which no observation shows. The function takes an
    observation to be of the slot that `env` is about to play. For any other, call it with `time=` in seconds.

    >>> import gymnasium, coop_gym
    >>> env = gymnasium.make("CoopGym/VideoUserPriority-v1", user=2)
    >>> observation, info = env.reset(seed=0)
    >>> action = coop_gym.optimal_policy(env)(observation)
    >>> bool(info["action_mask"][action])
    True
    """
    return _Expert(bare_env(env, "optimal_policy"), user, scenario)


def action_values(env: Any, *, user: int | None = None, scenario: int | None = None) -> Callable[..., Any]:
    """A function from an observation of `env`, or a batch of them, to Q* of each Discrete action.

    Q* is the expected discounted reward of taking the action and then following the best schedules. It is in
    the units of `Score.regret` and `Score.optimal_value`, and not in those of a -v1 environment's reward.
    For that reward, take `(Q - price / users / (1 - discount)) / env.unwrapped.reward_unit`. The later
    schedules may also be ones that no priority action can send. `coop_gym.Oracle` gives Q in the
    environment's own reward and actions, which is what a learner estimates.

    An action that is not feasible is worth what its repair is. Pass `values(observation, action)` for one
    action's alone, which is the way for a MultiDiscrete one. The function serves the users, prices and times
    that `optimal_policy` does. It raises `TooLargeError` without an exact model.

    >>> import gymnasium, coop_gym
    >>> env = gymnasium.make("CoopGym/VideoUserPriority-v1", user=2)
    >>> observation, _ = env.reset(seed=0)
    >>> values = coop_gym.action_values(env)(observation)
    >>> values.shape, bool(values.argmax() == coop_gym.optimal_policy(env)(observation))
    ((45,), True)
    """
    return _Values(bare_env(env, "action_values"), user, scenario)


class _Reader(Generic[Solved]):
    """Finds the problem and the state that an observation shows, and keeps the latest solutions."""

    def __init__(self, bases: list[Any], user: int | None, scenario: int | None) -> None:
        self._base = base = bases[0]
        self._whose = {"user": user, "scenario": scenario}
        self._fixed = None if is_v1(base) else problem_of(bases, user, scenario)
        scenarios = base.shared.scenarios if is_v1(base) else [base.scenario]
        self._references = list(map(Reference, scenarios))
        self._kept: dict[tuple[int, int, float], Solved] = {}

    def _solve(self, problem: Problem) -> Solved:
        raise NotImplementedError

    def _answer(self, values: np.ndarray, time: Any, answer: Callable[..., np.ndarray]) -> Any:
        """For one observation or a batch. `answer(rows, spaces, solved, now)` serves a problem's rows."""
        decoded = list(map(self._decode, batch := np.atleast_2d(values)))
        groups, answers = defaultdict(list), dict[int, Any]()
        for row, (problem, _) in enumerate(decoded):
            groups[(problem.index, problem.user, problem.price), row // _BATCH].append(row)
        for (key, _), alike in groups.items():
            problem = decoded[alike[0]][0]
            if key not in self._kept:
                if len(self._kept) == _KEPT:
                    del self._kept[next(iter(self._kept))]
                self._kept[key] = self._solve(problem)
            now = Situations(*map(np.concatenate, zip(*(decoded[row][1] for row in alike), strict=True)))
            if problem.scenario.movement:
                now = _on_route(problem, now, batch[alike], self._seconds(problem, time, len(batch))[alike])
            elif time is not None:
                raise InputError("time is for a scenario whose nodes move; leave it out")
            answers |= zip(alike, answer(alike, problem.spaces, self._kept[key], now), strict=True)
        return np.array([answers[row] for row in range(len(decoded))]) if values.ndim == 2 else answers[0]

    def _decode(self, values: np.ndarray) -> tuple[Problem, Situations]:
        base = self._base
        if fixed := self._fixed:
            return replace(fixed, price=base.price), fixed.spaces.situation(values)
        state = base.decode(values, **self._whose)
        spaces = base.shared.of(state.scenario, state.user)
        current = base.price_of(state.scenario)
        price = current if spaces.observation.shows_price(state, current) else state.price
        scenario = base.shared.scenarios[state.scenario]
        return Problem(scenario, state.scenario, state.user, price, spaces), spaces.situation_of(state)

    def _seconds(self, problem: Problem, time: Any, count: int) -> np.ndarray:
        """Of each observation: as given, or else of the episodes being scored, or else the environment's."""
        base = self._base
        if time is None and (time := CLOCK.get()) is None:
            played = base.episode.slot if isinstance(base, EpisodeEnv) else base._slot or 0
            time = base.start_time + played * problem.scenario.phy.slot_seconds
        with suppress(TypeError, ValueError):
            if (
                (seconds := np.broadcast_to(np.array(time, float), count)) >= 0
            ).all() and seconds.max() < MAX_SECONDS:
                return seconds
        raise InputError(
            f"on a route, time must be seconds from 0, or one for each observation: {time!r:.80}"
        )


def _on_route(problem: Problem, now: Situations, observations: np.ndarray, seconds: np.ndarray) -> Any:
    """An observation shows its user's distance and speed, so a wrong time is noticed where those differ."""
    timeline = problem.spaces.channel.timeline
    sensed, expected = timeline.sensed(timeline.times(seconds), problem.user), observations.astype(np.float32)
    problem.spaces.observation.sense(expected, slice(None), sensed)
    if not np.allclose(expected[:, :-1], observations[:, :-1], atol=1e-4):  # The last is the recent rate.
        raise InputError(
            f"this observation is not of user {problem.user}'s route at {seconds[0]:g} s; pass its time="
        )
    return with_motion(now, Motion(seconds, sensed[:, None], False))


def _numbers(observation: Any) -> np.ndarray:
    return np.asarray(observation.get("observation", ()) if isinstance(observation, Mapping) else observation)


class _Expert(_Reader[Policy]):
    @property
    def name(self) -> str:
        return "mpc" if any(own.expert_name == "mpc" for own in self._references) else "vi"

    def __call__(self, observation: Any, mask: Any = None, *, time: Any = None) -> Any:
        if isinstance(observation, Mapping) and "observation" not in observation:  # a cell's agents
            return {agent: self(own, time=time) for agent, own in observation.items()}
        return self._answer(
            _numbers(observation), time, lambda _, spaces, policy, now: spaces.actions(policy.schedules(now))
        )

    def _solve(self, problem: Problem) -> Policy:
        reference = self._references[problem.index]
        if reference.models[problem.user] or problem.scenario.movement:
            return reference.user_optimum(problem.user, problem.price, problem.spaces.priority).policy()
        return reference.expert(problem.user, problem.price)


class _Values(_Reader[Optimum]):
    def __call__(self, observation: Any, action: Any = None, *, time: Any = None) -> Any:
        values = _numbers(observation)
        actions = np.asarray(action if values.ndim == 2 else [action])
        if action is not None and values.ndim == 2 and actions.shape[:1] != (len(values),):
            raise InputError(f"expected an action for each of the {len(values)} observations")

        def worth(rows: list[int], spaces: UserSpaces, solved: Optimum, now: Any) -> np.ndarray:
            now = solved.exactly(now)
            if action is not None:
                return solved.judge(now, spaces.played(now, actions[rows])).values
            if not spaces.priority:
                raise InputError("a MultiDiscrete space has too many actions to list; pass the action too")
            now = now._make(field.repeat(spaces.mask_size, axis=0) for field in now)
            asked = np.tile(np.arange(spaces.mask_size), len(rows))
            return solved.judge(now, spaces.played(now, asked)).values.reshape(len(rows), -1)

        return self._answer(values, time, worth)

    def _solve(self, problem: Problem) -> Optimum:
        return self._references[problem.index].user_optimum(problem.user, problem.price)


class ExportedMDP(NamedTuple):
    """The first five fields are the arguments of QuantEcon's `DiscreteDP`, in its state-action pair form.

    >>> import gymnasium, coop_gym
    >>> small = coop_gym.load_scenario({"base": "single-source", "phy": {"packet_bits": 40_000}})
    >>> model = coop_gym.export_mdp(gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=small))
    >>> model.transitions.shape == (len(model.rewards), len(model.observations))
    True
    """

    rewards: np.ndarray  # (pairs,), expected, in the environment's own units
    transitions: sparse.csr_matrix  # (pairs, states)
    discount: float
    state_indices: np.ndarray  # (pairs,), ascending
    action_indices: np.ndarray  # (pairs,): each pair's number among those of its state
    start: np.ndarray  # (states,): the probability of each at a reset
    actions: np.ndarray  # each pair's action, as the environment takes it
    observations: np.ndarray  # each state's, as the environment shows it, without a mask


def export_mdp(env: Any, *, user: int | str | None = None, scenario: int | None = None) -> ExportedMDP:
    """One user's problem as sparse arrays, for any solver: `DiscreteDP(*export_mdp(env)[:5])`.

    It has the feasible actions of `env`, at its price, on the table channel with sampled frame sizes.
    `user` and `scenario` choose as in `score`. It raises `TooLargeError` past 50 million transitions.

    >>> import gymnasium, coop_gym
    >>> small = coop_gym.load_scenario({"base": "single-source", "phy": {"packet_bits": 40_000}})
    >>> model = coop_gym.export_mdp(gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=small))
    >>> model.discount
    0.95
    """
    problem = problem_of(bare_env(env, "export_mdp"), user, scenario)
    model, spaces = UserModel(problem.scenario, problem.user), problem.spaces
    if spaces.capped:
        raise InputError(
            f"export_mdp needs an action for every count; pass max_packets={spaces.most_packets}"
        )
    explicit = export_model(priority_only(model) if spaces.priority else model, problem.price)
    shift = problem.price * (spaces.scale.allowance - model.params.fair_share)
    rewards, actions = (explicit.rewards + shift) / spaces.scale.unit, spaces.actions(explicit.schedules)
    shown = [spaces.observations(model.situations(each)) for each in range(len(model.futures.start))]
    return ExportedMDP(rewards, *explicit[1:6], actions, np.stack(shown, axis=1).reshape(model.states, -1))
