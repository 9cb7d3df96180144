"""The optimal price, and the dual bound on any network policy's expected discounted utility.

The dual function, the sum of the users' optimal values, is convex and piecewise linear in the
price. Its slope is 1 / (1 - discount) less the users' discounted airtime. The price follows
the paper's subgradient rule, with steps that grow until the slope changes sign and then land
where the nearest tangents on the two sides meet. That point also bounds the minimum from below,
so the search stops with a certificate and not on a small step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

from ...progress import reported
from ..exact.demand import optimal_airtime
from ..exact.model import UserModel
from ..exact.route import RouteModel, RouteSolution
from ..exact.solve import Solution, solve_user

_RELATIVE_GAP = 1e-10
_MAX_STEPS = 200


@dataclass(frozen=True)
class DualPoint:
    price: float
    solutions: list[Solution]
    airtimes: list[float]  # each user's expected discounted airtime, X

    @property
    def value(self) -> float:
        """An upper bound on the network's utility at any price, and *the* bound at the optimal one."""
        return sum(solution.value for solution in self.solutions)

    @property
    def excess(self) -> float:
        """Demand above supply: minus the slope."""
        return sum(self.airtimes) - 1 / (1 - self.solutions[0].model.discount)


def dual_at(models: Sequence[UserModel], price: float) -> DualPoint:
    """Alike users share one solution."""
    solutions, airtimes = {}, {}
    for model in reported(dict.fromkeys(models), f"solving users at the price {price:.8g}"):
        solutions[model] = solution = solve_user(model, price)
        airtimes[model] = optimal_airtime(solution)
    return DualPoint(price, [solutions[model] for model in models], [airtimes[model] for model in models])


def minimise_dual(models: Sequence[UserModel]) -> DualPoint:
    return _minimise(tuple(models))


@lru_cache(maxsize=1)  # The bound and the plan for grants both start from it.
def _minimise(models: tuple[UserModel, ...]) -> DualPoint:
    low = dual_at(models, 0.0)
    if low.excess <= 0 or low.value == 0:
        return low
    # Half of a slot's utility at no cost is the right order for the price of a slot.
    high = dual_at(models, low.value * (1 - models[0].discount) / 2)
    while high.excess > 0:
        low, high = high, dual_at(models, 2 * high.price)
    for _ in range(_MAX_STEPS):
        step = (low.value - high.value - high.excess * (high.price - low.price)) / (low.excess - high.excess)
        point = dual_at(models, min(max(low.price + step, low.price), high.price))
        slack = _RELATIVE_GAP * point.value + 4 * sum(solution.error_bound for solution in point.solutions)
        if point.value - (low.value - low.excess * step) <= slack:
            return point
        low, high = (point, high) if point.excess > 0 else (low, point)
    raise RuntimeError(f"the price search stalled between {low.price} and {high.price}")


def best_constant_price(models: Sequence[RouteModel], seconds: float) -> tuple[float, list[RouteSolution]]:
    """The optimum where nodes move, from one time: the price to about 0.1%, and each user's solution there.

    The values sum to a bound at any price.
    """
    from scipy.optimize import brentq

    per_slot = 1 - models[0].discount

    @cache
    def solved(price: float) -> list[RouteSolution]:
        return [model.solve(price, seconds) for model in models]

    def excess(price: float) -> float:
        return sum(own.airtime for own in solved(price)) * per_slot - 1

    low, high = 0.0, sum(own.value for own in solved(0.0)) * per_slot / 2
    if excess(low) <= 0 or high == 0:
        return low, solved(low)
    while excess(high) > 0:
        low, high = high, 2 * high
    price = brentq(excess, low, high, rtol=1e-3)
    return price, solved(price)
