"""The dual bound on a moving network's utility from one time, under a price that stays the same."""

from collections.abc import Sequence
from functools import cache

from ..exact.route import RouteModel, RouteSolution


def best_constant_price(models: Sequence[RouteModel], seconds: float) -> tuple[float, list[RouteSolution]]:
    """To about 0.1%, and each user's solution there. The values sum to a bound at any price."""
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
