"""`joint`: the network's exact optimum, played by an AP that sees every buffer and every rate."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, reduce

import numpy as np

from coop_gym.errors import InputError
from coop_gym.mdp.network.joint import JointPlan, plan_joint
from coop_gym.policies.base import CentralPolicy, Policy, Situations
from coop_gym.scenario import Scenario
from coop_gym.traffic.airtime import TOLERANCE, packet_airtime
from coop_gym.traffic.index import ABSENT, find_all
from coop_gym.training.agent import PolicyAgent, Task

_REMEMBERED = 500_000  # decisions


class JointPolicy(CentralPolicy):
    """Takes the schedules that fit together and have the best utility plus discounted joint value."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._decide = lru_cache(_REMEMBERED)(self._best_choices)
        self._options = lru_cache(None)(self._options_in)

    @cached_property
    def plan(self) -> JointPlan:
        return plan_joint(self._scenario)

    def plan_network(self, now: Sequence[Situations], slot: int) -> list[np.ndarray]:
        graphs, cycle = [model.graph for model in self.plan.models], self.plan.cycle
        states = np.column_stack(
            [find_all(g.traffic, own.states) for g, own in zip(graphs, now, strict=True)]
        )
        if (states == ABSENT).any():
            raise InputError("joint met a buffer that its scenario cannot have; solve it on this scenario")
        rates = np.column_stack([own.rates for own in now])
        step = slot if slot < cycle.opening else cycle.opening + (slot - cycle.opening) % cycle.period
        pairs = zip(map(tuple, states.tolist()), map(tuple, rates.tolist()), strict=True)
        choices = np.array([self._decide(step, *pair) for pair in pairs])
        return [graph.schedule[own] for graph, own in zip(graphs, choices.T, strict=True)]

    def _best_choices(self, step: int, states: tuple[int, ...], rates: tuple[float, ...]) -> list[int]:
        plan, params = self.plan, self.plan.models[0].params
        choices, posts, outcomes = zip(*map(self._options, range(len(states)), states), strict=True)
        worth = plan.cycle.discount * plan.future(plan.cycle.after(step), posts, np.array(rates))
        for own in outcomes:  # One user's packet errors at a time. Its axis then goes last.
            worth = worth.reshape(own.shape[1], -1).T @ own.T
        utilities, airtimes = [], []
        for model, own, unit in zip(
            plan.models, choices, packet_airtime(params, np.array(rates)), strict=True
        ):
            packets = model.graph.packets[own]
            utilities.append(model.graph.utility[own])
            airtimes.append(np.where(packets > 0, (packets - TOLERANCE) * unit if unit else np.inf, 0))
        fits = reduce(np.add.outer, airtimes) <= params.data_share
        total = np.where(fits, reduce(np.add.outer, utilities) + worth.reshape(fits.shape), -np.inf)
        return [own[i] for own, i in zip(choices, np.unravel_index(total.argmax(), total.shape), strict=True)]

    def _options_in(self, user: int, state: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A traffic state's choices, where in the next phase they can lead, and with what probability."""
        model = self.plan.models[user]
        first, end = model.graph.choice_start[state : state + 2]
        outcomes = model.outcomes[first:end][:, model.posts_at(int(model.graph.traffic.rows[state, 0]) + 1)]
        posts = np.unique(outcomes.indices)
        return np.arange(first, end), posts, outcomes[:, posts].toarray()


class JointOptimum(PolicyAgent):
    """It needs no price, and has no policy for one user alone, so its users get no score."""

    actions = "schedule"
    _supports = ()

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._policy = JointPolicy(task.scenario)
        if task.user == 0:  # It plans for all, and a refusal should come before anything is written.
            _ = self._policy.plan

    def policy(self) -> Policy:
        return self._policy
