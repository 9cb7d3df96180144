"""What `coop_gym.score_network` sets beside a policy: tuned rules and plans, for one AP that cuts."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial

import numpy as np

from coop_gym.coordinator.allocation import AUCTION, AllocationRule
from coop_gym.errors import TooLargeError
from coop_gym.phy import Channel
from coop_gym.policies.base import Policy
from coop_gym.scenario.support import extensions
from coop_gym.scoring.reference import Reference
from coop_gym.traffic.params import user_params
from coop_gym.training.agent import Task

from .grants import quick_plan
from .myopic import myopic_policy
from .myopic_tuned import tuned_price, tuning_return
from .network_planners import EqualShare
from .rules import RateThreshold

Rule = str | AllocationRule
_PRICES = (0, 0.25, 0.5, 0.75, 1, 1.5)  # times the optimal one
_GRID = 16  # thresholds at a time
_MOST_TUNED_USERS = 6  # More share one threshold.


def cell_baselines(
    reference: Reference, allocation: Rule, central: bool
) -> dict[str, tuple[Sequence[Policy], Rule]]:
    """By name, the policies and the rule that plays them. One that is too large to plan is left out."""
    scenario, users = reference.scenario, range(len(reference.scenario.users))
    task = Task(scenario)
    found: dict[str, tuple[Sequence[Policy], Rule]] = {}

    def experts(price: float) -> list[Policy]:
        return [reference.expert(user, price) for user in users]

    with suppress(TooLargeError):
        name, price = ("myopic", 0.0) if allocation == AUCTION else ("myopic-tuned", None)
        price = tuned_price(task, allocation) if price is None else price
        found[name] = [myopic_policy(scenario, user, price) for user in users], allocation
    if allocation != AUCTION:
        found["rate-threshold"] = _tuned_thresholds(task, allocation), allocation
    if reference.refusal:
        return found
    if allocation == AUCTION:
        found["vi"] = experts(reference.price), AUCTION
    elif allocation == "equal" and not extensions(scenario):
        found["vi-equal"] = [EqualShare(Task(scenario, user)).policy() for user in users], allocation
    elif allocation == "proportional" and (plan := quick_plan(reference)):
        found["vi-grants"] = plan, allocation
    else:
        tried = (experts(scale * reference.price) for scale in _PRICES)
        best = max(tried, key=lambda policies: tuning_return(task, policies, allocation))
        found["vi-tuned"] = best, allocation
    # These two grant whole any requests that fit, so one controller can hold the auction itself.
    if central and allocation in ("proportional", "proportional-fair"):
        found["vi-auction"] = experts(reference.price), AUCTION
    return found


def _tuned_thresholds(task: Task, allocation: Rule) -> list[Policy]:
    """The best common threshold, and then each user's own in turn."""
    scenario = task.scenario
    channel, users = Channel(scenario), range(len(scenario.users))
    params = [user_params(scenario, user) for user in users]
    rates = np.unique(np.concatenate([channel.rate_chain(user)[0] for user in users])).tolist()

    def policies(thresholds: tuple[float, ...]) -> list[Policy]:
        return list(map(RateThreshold, params, thresholds))

    value = cache(lambda thresholds: tuning_return(task, policies(thresholds), allocation))

    def search(
        thresholds: Callable[[float], tuple[float, ...]], *tried: tuple[float, ...]
    ) -> tuple[float, ...]:
        """Over all rates, by finer and finer grids about the best."""
        near = rates
        while len(near) > _GRID:
            step = -(-len(near) // _GRID)
            at = max(range(0, len(near), step), key=lambda i: value(thresholds(near[i])))
            near = near[max(at - step + 1, 0) : at + step]
        # Silence too, since energy may cost more than it earns.
        return max([*tried, *map(thresholds, [*near, np.inf])], key=value)

    best = search(lambda rate: (rate,) * len(users))
    for user in users if len(users) <= _MOST_TUNED_USERS else ():
        best = search(partial(_with, best, user), best)
    return policies(best)


def _with(thresholds: tuple[float, ...], user: int, rate: float) -> tuple[float, ...]:
    return (*thresholds[:user], rate, *thresholds[user + 1 :])
