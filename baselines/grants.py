"""`vi-grants`: plans for an AP that scales requests down, where a short grant cuts the schedule."""

import numpy as np

from coop_gym.coordinator.allocation import own_name
from coop_gym.errors import InputError, TooLargeError
from coop_gym.mdp.exact.greedy import GreedyPolicy
from coop_gym.mdp.exact.model import UserModel, user_models
from coop_gym.mdp.network.contention import QUICK_WORK, GrantPlan, check_work, plan_grants
from coop_gym.phy.channels.chain import nearest_state
from coop_gym.policies.base import Policy, Situations
from coop_gym.scoring.reference import Reference
from coop_gym.traffic.index import ABSENT, find_all
from coop_gym.training.agent import PolicyAgent, Task

# Under the last two it plays the plan for the first, as released programs expect.
_RELEASED_RULES = "proportional", "equal", "proportional-fair"


class _Requests(GreedyPolicy):
    """Asks for what was planned. Where that cannot be, it sends the best that fits, as it also bids."""

    short_grant = "cut"

    def __init__(self, model: UserModel, plan: GrantPlan, user: int) -> None:
        values = plan.values[user][:, 0] if model.rate_transition is None else plan.values[user]
        super().__init__(model.params, model.graph, values, model.discount, 0.0, model.rates)
        self._model, self._requests = model, plan.choices[user]

    def schedules(self, now: Situations) -> np.ndarray:
        graph = self._model.graph
        states = find_all(graph.traffic, now.states)
        choices = self._requests[states, nearest_state(self._model.rates, now.rates)]
        schedules = graph.schedule[choices]
        if (other := (states == ABSENT) | (graph.packets[choices] > now.limits)).any():
            schedules[other] = super().schedules(now.only(other))
        return schedules


def quick_plan(reference: Reference) -> list[Policy] | None:
    """Each user's `vi-grants` policy, as a reference. None where that would take more than a few seconds."""
    if reference.refusal:
        return None
    models = tuple(model for model in reference.models if model)
    try:
        check_work(models, QUICK_WORK)
    except TooLargeError:
        return None
    plan = plan_grants(models, None, True)
    return [_Requests(model, plan, user) for user, model in enumerate(models)]


class GrantPlanner(PolicyAgent):
    """Sets its own price, at which the mean total request is 1.

    With `refine`, users then go on to pay what their requests cost the others. At any price but
    its own they only pay that price.
    """

    actions = "schedule"
    _supports = ()

    def __init__(self, task: Task, refine: bool = True) -> None:
        super().__init__(task)
        if task.request_rule not in _RELEASED_RULES:
            raise InputError(
                f"vi-grants plans for the proportional rule, not {own_name(task.allocation)}; "
                "myopic-tuned and ppo adapt to any rule"
            )
        self._models = tuple(user_models(task.scenario))
        self._own = plan_grants(self._models, None, refine)
        self.price = self._own.price

    def planned_price(self, fixed: float | None) -> float:
        return self._own.price if fixed is None else fixed

    def policy(self) -> Policy:
        plan = self._own if self.price == self._own.price else plan_grants(self._models, self.price, False)
        return _Requests(self._models[self.task.user], plan, self.task.user)
