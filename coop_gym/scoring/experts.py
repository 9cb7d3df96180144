"""`coop_gym.optimal_policy` and `coop_gym.export_mdp`: an environment's solution, and its model."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..mdp.exact.export import export_model
from ..mdp.exact.model import UserModel
from ..mdp.exact.solve import solve_user
from ..policies.base import Policy, Situations
from ..traffic.batch import priority_schedules
from .problem import Problem, bare_env, is_v1, problem_of
from .reference import Reference

_KEPT = 64  # solutions


def optimal_policy(env: Any) -> Callable[..., Any]:
    """A function from an observation of `env`, or a batch of them, to an optimal action of its space.

    On a VideoUserPriority environment that is the best of its priority actions, which can score a little
    under 1. On -v1 it serves whichever user, scenario and price an observation shows, so also every agent
    of a `cell_v1`, each for its own priced problem. It solves the model again for each new price. Where a
    stream is too large to solve, it plans with `mpc`; its `name` is then "mpc", and otherwise "vi".
    """
    return _Expert(bare_env(env, "optimal_policy"))


class _Expert:
    def __init__(self, bases: list[Any]) -> None:
        self._base = base = bases[0]
        self._fixed = None if is_v1(base) else problem_of(bases, None, None)
        scenarios = base.shared.scenarios if is_v1(base) else [base.scenario]
        self._references = list(map(Reference, scenarios))
        self._policies: dict[tuple[int, int, float], Policy] = {}
        self.name = "mpc" if any(reference.refusal for reference in self._references) else "vi"

    def __call__(self, observation: Any, mask: Any = None) -> Any:
        values = np.asarray(observation["observation"] if isinstance(observation, Mapping) else observation)
        if values.ndim == 2:
            return np.array([self(row) for row in values])
        problem, now = self._read(values)
        key, priority = (problem.index, problem.user, problem.price), problem.spaces.priority
        if key not in self._policies:
            if len(self._policies) == _KEPT:
                del self._policies[next(iter(self._policies))]
            reference = self._references[problem.index]
            if priority and (model := reference.models[problem.user]):
                self._policies[key] = solve_user(_priority_only(model), problem.price).policy()
            else:
                self._policies[key] = reference.expert(problem.user, problem.price)
        schedule = self._policies[key].schedules(now)[0].astype(np.int64)
        return (
            schedule.sum() if priority else np.pad(schedule, (0, len(problem.spaces.counts) - len(schedule)))
        )

    def _read(self, values: np.ndarray) -> tuple[Problem, Situations]:
        base = self._base
        if fixed := self._fixed:
            return replace(fixed, price=base.price), fixed.spaces.situation(values)
        state = base.decode(values)
        spaces = base.shared.of(state.scenario, state.user)
        current = base.price_of(state.scenario)
        price = current if spaces.observation.shows_price(state, current) else state.price
        scenario = base.shared.scenarios[state.scenario]
        return Problem(scenario, state.scenario, state.user, price, spaces), spaces.situation_of(state)


class ExportedMDP(NamedTuple):
    """The first five fields are the arguments of QuantEcon's `DiscreteDP`, in its state-action pair form."""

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
    """
    problem = problem_of(bare_env(env, "export_mdp"), user, scenario)
    model, spaces = UserModel(problem.scenario, problem.user), problem.spaces
    explicit = export_model(_priority_only(model) if spaces.priority else model, problem.price)
    shift = problem.price * (spaces.scale.allowance - model.params.fair_share)
    rewards, schedules = (explicit.rewards + shift) / spaces.scale.unit, explicit.schedules.astype(np.int64)
    actions = (
        schedules.sum(axis=1)
        if spaces.priority
        else np.pad(schedules, [(0, 0), (0, len(spaces.counts) - schedules.shape[1])])
    )
    buffers, rates = model.graph.traffic.used, len(model.rates)
    states = Situations(
        buffers.repeat(rates, axis=0), *(np.tile(own, len(buffers)) for own in (model.rates, model.limits))
    )
    return ExportedMDP(rewards, *explicit[1:6], actions, spaces.observations(states))


def _priority_only(model: UserModel) -> UserModel:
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
