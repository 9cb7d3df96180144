"""`optimal_policy`, `action_values` and `export_mdp`: an environment's solution, and its model."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ..envs.spaces import UserSpaces
from ..errors import InputError
from ..mdp.exact.action_values import ActionValues
from ..mdp.exact.export import export_model
from ..mdp.exact.model import UserModel
from ..mdp.exact.solve import solve_user
from ..policies.base import Policy, Situations
from ..traffic.batch import priority_schedules
from .problem import Problem, bare_env, is_v1, problem_of
from .reference import Reference

_KEPT = 64  # solutions
_BATCH = 1024  # observations that are answered at once, which bounds the memory
Solved = TypeVar("Solved")


def optimal_policy(env: Any, *, user: int | None = None, scenario: int | None = None) -> Callable[..., Any]:
    """A function from an observation of `env`, or a batch of them, to an optimal action of its space.

    On a VideoUserPriority environment that is the best of its priority actions, which can score a little
    under 1. On -v1 it serves whichever user, scenario and price an observation shows, so also every agent
    of a `cell_v1`, or a dict of them, each for its own priced problem. It solves the model again for each new
    price. Where a stream is too large to solve, it plans with `mpc`; its `name` is then "mpc", and otherwise
    "vi". A portable observation shows no user or scenario, so choose them where the environment has several.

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

    Q* is the expected discounted reward of taking the action and then acting optimally, in the units of
    `Score.regret` and `Score.optimal_value`. An action that is not feasible is worth what its repair is.
    Pass `values(observation, action)` for one action's alone, which is the way for a MultiDiscrete one.
    It serves the users and prices that `optimal_policy` does, and raises `TooLargeError` without an exact
    model.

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

    def _answer(self, values: np.ndarray, answer: Callable[..., np.ndarray]) -> Any:
        """For one observation or a batch. `answer(rows, spaces, solved, now)` serves a problem's rows."""
        decoded = list(map(self._decode, np.atleast_2d(values)))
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


def _numbers(observation: Any) -> np.ndarray:
    return np.asarray(observation.get("observation", ()) if isinstance(observation, Mapping) else observation)


class _Expert(_Reader[Policy]):
    @property
    def name(self) -> str:
        return "mpc" if any(reference.refusal for reference in self._references) else "vi"

    def __call__(self, observation: Any, mask: Any = None) -> Any:
        if isinstance(observation, Mapping) and "observation" not in observation:  # a cell's agents
            return {agent: self(own) for agent, own in observation.items()}
        return self._answer(
            _numbers(observation), lambda _, spaces, policy, now: spaces.actions(policy.schedules(now))
        )

    def _solve(self, problem: Problem) -> Policy:
        reference = self._references[problem.index]
        if problem.spaces.priority and (model := reference.models[problem.user]):
            return solve_user(priority_only(model), problem.price).policy()
        return reference.expert(problem.user, problem.price)


class _Values(_Reader[ActionValues]):
    def __call__(self, observation: Any, action: Any = None) -> Any:
        values = _numbers(observation)
        actions = np.asarray(action if values.ndim == 2 else [action])
        if action is not None and values.ndim == 2 and actions.shape[:1] != (len(values),):
            raise InputError(f"expected an action for each of the {len(values)} observations")

        def worth(rows: list[int], spaces: UserSpaces, solved: ActionValues, now: Situations) -> np.ndarray:
            now = solved.exactly(now)
            if action is not None:
                return solved.judge(now, spaces.played(now, actions[rows])).values
            if not spaces.priority:
                raise InputError("a MultiDiscrete space has too many actions to list; pass the action too")
            now = Situations(*(field.repeat(spaces.mask_size, axis=0) for field in now))
            asked = np.tile(np.arange(spaces.mask_size), len(rows))
            return solved.judge(now, spaces.played(now, asked)).values.reshape(len(rows), -1)

        return self._answer(values, worth)

    def _solve(self, problem: Problem) -> ActionValues:
        model = self._references[problem.index].models[problem.user]
        # Without one, this says why.
        return ActionValues(solve_user(model or UserModel(problem.scenario, problem.user), problem.price))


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


def priority_only(model: UserModel) -> UserModel:
    """The same model with no choices but the first 0, 1, 2, ... packets in priority order."""
    graph, restricted = model.graph, copy(model)
    owner = np.repeat(np.arange(len(graph.choice_start) - 1), np.diff(graph.choice_start))
    first = priority_schedules(model.params, graph.traffic.used[owner], graph.packets)
    kept = np.flatnonzero((first == graph.schedule).all(axis=1))
    outcomes = model.outcomes[kept]
    restricted.graph = graph._replace(
        choice_start=np.searchsorted(kept, graph.choice_start).astype(np.int32),
        schedule=graph.schedule[kept],
        packets=graph.packets[kept],
        utility=graph.utility[kept],
        outcome_start=outcomes.indptr.astype(np.int32),
        outcome_post=outcomes.indices.astype(np.int32),
        outcome_probability=outcomes.data,
    )
    restricted.outcomes = outcomes
    return restricted
