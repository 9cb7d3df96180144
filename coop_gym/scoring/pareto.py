"""What utility costs in airtime and energy: exact optima over a grid of prices."""

from collections.abc import Iterator, Sequence
from copy import copy
from itertools import product

import numpy as np

from ..mdp.exact.evaluate import Evaluation, evaluate_policy
from ..mdp.exact.model import UserModel, priority_only
from ..mdp.exact.solve import solve_user
from ..policies.base import Policy
from ..scenario import Scenario, override
from ..scenario.support import refuse_movement

# Times the price that would take all the utility of a free optimum. None is 0, where an optimum may waste.
PRICES = (1e-6, 0.125, 0.25, 0.5, 1.0, 2.0)


def priced_optima(
    model: UserModel, airtime_prices: Sequence[float], energy_prices: Sequence[float]
) -> Iterator[tuple[Policy, Evaluation]]:
    for price, energy_price in product(airtime_prices, energy_prices):
        priced = copy(model)
        priced.params = model.params._replace(energy_price=float(energy_price))
        policy = solve_user(priced, float(price)).policy()
        yield policy, evaluate_policy(priced, policy)


def pareto_front(scenario: Scenario, user: int, priority: bool, gamma: float) -> list[np.ndarray]:
    refuse_movement(scenario, "pareto_front")
    model = UserModel(override(scenario, {"discount": gamma}), user)
    model = priority_only(model) if priority else model
    ((_, free),) = priced_optima(model, [0], [0])
    grid = [
        [free.utility / max(spent, 1e-12) * each for each in PRICES] for spent in (free.airtime, free.energy)
    ]
    points = [(own.utility, -own.airtime, -own.energy) for _, own in priced_optima(model, *grid)]
    silent = 0.0, -model.params.control_airtime / (1 - gamma), 0.0
    found = np.unique(np.round([*points, silent], 9) + 0.0, axis=0)
    return [point for point in found[::-1] if (found >= point).all(axis=1).sum() == 1]
