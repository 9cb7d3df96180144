"""`coop-gym solve` where nodes move."""

from typing import Any

from ..mdp.exact.route import RouteModel
from ..mdp.network.dual import best_constant_price
from ..scenario import Scenario
from .solve_table import print_users

_STANDING_KEYS = ("sampled_price", "sampled_bound", "sampled_bound_se", "unsolved", "tight_bound")


def route_results(scenario: Scenario, price: float | None, seconds: float) -> dict[str, Any]:
    """A given price spares the search for the best one, whose keys are then null."""
    models, best = [RouteModel(scenario, user) for user in range(len(scenario.users))], price is None
    if price is None:
        price, solutions = best_constant_price(models, seconds)
    else:
        solutions = [model.solve(price, seconds) for model in models]
    users = [
        own._asdict()
        | {"airtime": own.airtime * (1 - scenario.discount), "states": model.states}
        | {"value_interval": None, "converged": True, "weight": scenario.users[model.user].weight}
        for model, own in zip(models, solutions, strict=True)
    ]
    total = sum(own.value for own in solutions)
    optimum = {"optimal_price": price if best else None, "bound": total if best else None}
    others = dict.fromkeys(_STANDING_KEYS) | {"tight_bound_skipped": "it is for a standing cell"}
    return {"at": seconds, "price": price, "dual_value": total, **optimum, **others, "users": users}


def print_route(results: dict[str, Any]) -> None:
    print_users(results["users"])
    print("Values are from {at:g} s, for senders that know the routes but not the fading.".format(**results))
    print("Airtime is the discounted mean share of a slot that a user requests. States are of one slot.")
    which = "price" if results["bound"] is None else "the best constant price,"
    print("At {} {price:.4g}, they sum to {dual_value:.3f}. No network earns more.".format(which, **results))
