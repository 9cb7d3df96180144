"""The paper's algorithm: each user solves its own MDP at the AP's price, by value iteration.

A user in traffic state T at rate r picks a schedule y, which earns utility u and takes airtime x:

    U(T, r) = max over y of { u(T, y) - price (x(y, r) - 1/M) + discount E[ U(T', r') | T, y ] }

The term price / M moves no decision, so it is left out. The rest depends on y only through the
*post-decision state*: the buffer after sending, before new frames arrive. So we iterate on its value

    W(post) = E[ U(T, r) | post ].

Where the rate is a Markov chain, the post-decision state also holds the last rate.

The AP picks the price at which the users' discounted airtime fills the slot (`mdp/network/dual.py`).
Scores call `mdp/exact/solve.py`, which is `bellman` fused into one kernel and gives the same values.
"""

from functools import lru_cache

import numpy as np

from coop_gym.mdp.exact.greedy import GreedyPolicy
from coop_gym.mdp.exact.iteration import Stopping, iterate
from coop_gym.mdp.exact.model import UserModel
from coop_gym.mdp.exact.route_policy import route_optimum
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.mdp.exact.stage import Stage, gop_stages
from coop_gym.policies.base import Policy
from coop_gym.scenario.support import MOVEMENT, SENDING, refuse_movement
from coop_gym.simulation.reward import has_own_costs
from coop_gym.training.agent import PolicyAgent, Task


def bellman(model: UserModel, stage: Stage, price: float, later: np.ndarray) -> np.ndarray:
    """W in one phase of the GOP, from W in the next, for rates that are independent from slot to slot."""
    # What each schedule earns now and, over packet errors, later.
    worth = stage.utility + model.discount * (stage.outcomes @ later)
    # Schedules of equally many packets cost the same, so only the best of them matters.
    bids, counts = stage.best_by_count(worth), np.arange(stage.counts)
    mean, costs = np.zeros(stage.states), model.packet_costs(price)
    for rate, chance in enumerate(model.rate_probability):
        # U: the best count that fits in the slot at this rate, less its price.
        surplus = bids - costs[rate] * counts
        mean += chance * surplus[:, : model.limits[rate] + 1].max(axis=1)
    return stage.arrivals @ mean  # over the sizes of the frames that arrive


def optimal_values(model: UserModel, price: float) -> np.ndarray:
    if model.rate_transition is not None:
        return solve_user(model, price).values  # the same, with one W for each rate
    stages, values = gop_stages(model), np.zeros(len(model.graph.posts.used))
    gop = stages[model.layout.opening :]  # Any phases before these are met only once.

    def sweep(first: np.ndarray, through: list[Stage] = gop) -> np.ndarray:
        """Back through a GOP, from W at the next GOP's first phase to W at this one's."""
        values[gop[0].posts] = first
        for stage in reversed(through):
            values[stage.posts] = bellman(model, stage, price, values[stage.next_posts])
        return values[gop[0].posts]

    fixed = iterate(sweep, values[gop[0].posts], model.discount ** len(gop), Stopping())
    sweep(fixed.values, stages)
    return values


@lru_cache(maxsize=8)  # for alike users
def _greedy_policy(model: UserModel, price: float) -> Policy:
    if model.is_modal or has_own_costs(model.params):
        return solve_user(model, price).policy()  # See `mdp/exact/modes.py`.
    values = optimal_values(model, price)
    return GreedyPolicy(model.params, model.graph, values, model.discount, price, model.rates)


class ValueIteration(PolicyAgent):
    """Acts greedily on the optimal values at the AP's price.

    With `ignore_memory` it plans as if rates were independent, which shows what the memory is worth.
    Where nodes move it knows their routes: see `mdp/exact/route.py`.
    """

    actions = "schedule"
    _supports = (*SENDING, MOVEMENT)

    def __init__(self, task: Task, ignore_memory: bool = False) -> None:
        super().__init__(task)
        if ignore_memory:
            refuse_movement(task.scenario, "the option ignore_memory")
        if not task.scenario.movement:
            model = UserModel(task.scenario, task.user)
            self._model = model.without_memory() if ignore_memory else model

    def policy(self) -> Policy:
        if self.task.scenario.movement:
            return route_optimum(self.task.scenario, self.task.user, self.price)
        return _greedy_policy(self._model, self.price)
