"""What `coop_gym.score_network` sets beside a policy: tuned rules and plans, for one AP that cuts."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial

import numpy as np

from coop_gym.coordinator.allocation import AUCTION, AllocationRule
from coop_gym.errors import TooLargeError
from coop_gym.phy import Channel
from coop_gym.policies.base import Policy
from coop_gym.scenario import Scenario
from coop_gym.scenario.support import extensions
from coop_gym.scoring.yardstick import Yardstick
from coop_gym.traffic.params import user_params
from coop_gym.training.agent import Task

from .grants import quick_plan
from .myopic import myopic_policy
from .myopic_tuned import tuned_price, tuning_return
from .network_planners import EqualShare
from .rules import RateThreshold

Rule = str | AllocationRule
_PRICES = (0, 0.25, 0.5, 0.75, 1, 1.5)  # times the optimal one
_WHOLE_GRANTS = ("proportional", "proportional-fair", "max-rate", "round-robin", "deadline")
_GRID = 16  # thresholds at a time
_MOST_TUNED_USERS = 6  # More share one threshold.


def cell_baselines(marks: Yardstick) -> dict[str, tuple[Sequence[Policy], Rule]]:
    """By name, the policies and the rule that plays them. One that is too large to plan is left out."""
    reference, allocation, scenario = marks.reference, marks.allocation, marks.scenario
    task, users, late = Task(scenario), range(len(scenario.users)), "rate_delay" in extensions(scenario)
    tried = partial(tuning_return, task, allocation=allocation, time=marks.time)
    found: dict[str, tuple[Sequence[Policy], Rule]] = {}

    def experts(price: float) -> list[Policy]:
        return [reference.expert(user, price) for user in users]

    with suppress(TooLargeError):
        name, price = ("myopic", 0.0) if allocation == AUCTION else ("myopic-tuned", None)
        price = tuned_price(task, allocation, marks.time) if price is None else price
        found[name] = [myopic_policy(scenario, user, price) for user in users], allocation
    if allocation != AUCTION and not late:  # The rule has no way to pick a rate.
        found["rate-threshold"] = _tuned_thresholds(scenario, tried), allocation
    if reference.refusal and not reference.solves_routes:
        return found
    if allocation == AUCTION or reference.solves_routes:  # Each price to try would need every route solved.
        found["vi"] = experts(marks.price), allocation
    elif allocation == "equal" and not extensions(scenario):
        found["vi-equal"] = [EqualShare(Task(scenario, user)).policy() for user in users], allocation
    elif allocation == "proportional" and (plan := quick_plan(reference)):
        found["vi-grants"] = plan, allocation
    else:
        found["vi-tuned"] = max((experts(scale * marks.price) for scale in _PRICES), key=tried), allocation
    # These rules grant whole any requests that fit, so one controller can hold the auction itself.
    if marks.central and allocation in _WHOLE_GRANTS and not late:
        found["vi-auction"] = experts(marks.price), AUCTION
    return found


def _tuned_thresholds(scenario: Scenario, tried: Callable[[Sequence[Policy]], float]) -> list[Policy]:
    """The best common threshold, and then each user's own in turn."""
    channel, users = Channel(scenario), range(len(scenario.users))
    params = [user_params(scenario, user) for user in users]
    placed = [bool(scenario.movement) and not own.rates for own in scenario.users]
    met = [
        channel.timeline.protocol.rule.rates if moves else channel.present_chain(user).states
        for user, moves in enumerate(placed)
    ]
    rates = np.unique(np.concatenate(met)).tolist()

    def policies(thresholds: tuple[float, ...]) -> list[Policy]:
        return list(map(RateThreshold, params, thresholds))

    value = cache(lambda thresholds: tried(policies(thresholds)))

    def search(
        thresholds: Callable[[float], tuple[float, ...]], *known: tuple[float, ...]
    ) -> tuple[float, ...]:
        """Over all rates, by finer and finer grids about the best."""
        near = rates
        while len(near) > _GRID:
            step = -(-len(near) // _GRID)
            at = max(range(0, len(near), step), key=lambda i: value(thresholds(near[i])))
            near = near[max(at - step + 1, 0) : at + step]
        # Silence too, since energy may cost more than it earns.
        return max([*known, *map(thresholds, [*near, np.inf])], key=value)

    best = search(lambda rate: (rate,) * len(users))
    for user in users if len(users) <= _MOST_TUNED_USERS else ():
        best = search(partial(_with, best, user), best)
    return policies(best)


def _with(thresholds: tuple[float, ...], user: int, rate: float) -> tuple[float, ...]:
    return (*thresholds[:user], rate, *thresholds[user + 1 :])
