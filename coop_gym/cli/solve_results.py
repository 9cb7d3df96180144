"""The figures of `coop-gym solve`. A key for an exact figure is null where there is only a sampled one."""

from typing import Any

from ..errors import InputError, TooLargeError
from ..mdp.network import tight as tight_bounds
from ..mdp.network.dual import dual_at
from ..mdp.network.hindsight import hindsight_bound
from ..mdp.sampled.bracket import replay_optimum
from ..scenario import Scenario
from ..scenario.support import Unsupported
from ..scoring.reference import Reference
from ..traffic.params import first_gop

Results = dict[str, Any]


def network_results(reference: Reference, price: float | None, sample_all: bool) -> Results:
    optimum = reference.optimum
    best = optimum.price if optimum else reference.find_price()
    bound, error = reference.bound_at(best, sample_all) if sample_all or not optimum else (None, None)
    return {
        "price": best if price is None else price,
        "dual_value": None,
        "optimal_price": optimum and optimum.price,
        "bound": optimum and optimum.value,
        "sampled_price": None if optimum else best,
        "sampled_bound": bound,
        "sampled_bound_se": error,
        "unsolved": reference.refusal,
    }


def tighter_bounds(reference: Reference, insist: bool, paths: int | None, seed: int) -> Results:
    def skipped(reason: str) -> Results:
        return {"tight_bound": None, "tight_bound_skipped": reason}

    if reference.refusal:
        return skipped("it needs every user's exact model")
    work = tight_bounds.MAX_WORK if insist or paths else tight_bounds.QUICK_WORK
    try:
        bound = tight_bounds.tight_bound(reference.scenario, reference.optimum, work)
    except TooLargeError as error:
        if insist or paths:
            raise
        hopeless = isinstance(error, tight_bounds.RateMemoryError | Unsupported)
        return skipped(str(error) if hopeless else f"{error}. With --tight it may take longer")
    results = {"tight_bound": bound.value, "tight_bound_skipped": None}
    if paths:
        sampled = hindsight_bound(bound, paths, seed)
        results |= {"hindsight_bound": sampled.value, "hindsight_bound_se": sampled.standard_error}
    return results


def user_results(reference: Reference, price: float, sample_all: bool) -> list[Results]:
    """Where a user has no exact model, its airtime is that of `mpc`."""
    keys = "value", "value_interval", "airtime", "states", "error_bound", "converged"
    users: list[Results] = [dict.fromkeys(keys) | {"weight": own.weight} for own in reference.scenario.users]
    per_slot, optimum = 1 - reference.scenario.discount, reference.optimum
    for user, bracket in reference.brackets(price, sample_all).items():
        users[user] |= {"value_interval": list(bracket.interval), "airtime": bracket.airtime * per_slot}
    exact = {user: model for user, model in enumerate(reference.models) if model}
    point = optimum if optimum and optimum.price == price else dual_at(list(exact.values()), price)
    for user, solution, airtime in zip(exact, point.solutions, point.airtimes, strict=True):
        users[user] |= {
            "value": solution.value,
            "airtime": airtime * per_slot,
            "states": solution.model.states,
            "error_bound": solution.error_bound,
            "converged": solution.converged,
        }
    return users


def check_replays(scenario: Scenario) -> None:
    if not [first_gop(scenario, user) for user, own in enumerate(scenario.users) if own.video]:
        raise InputError("--replay needs a user with a video; a stream has no frame sequence")


def add_replays(reference: Reference, price: float, users: list[Results]) -> None:
    """Each video's exact optimum, or failing that an interval for it and the reason."""
    scenario = reference.scenario
    found: dict[tuple, Results] = {}
    for user, results in enumerate(users):
        results |= dict.fromkeys(["replay_value", "replay_interval", "replay_unsolved"])
        if scenario.users[user].video:
            alike = reference.streams[user], first_gop(scenario, user)
            if alike not in found:
                try:
                    found[alike] = {"replay_value": replay_optimum(scenario, user, price)}
                except TooLargeError as error:
                    interval = reference.replay_bracket(user, price).interval
                    found[alike] = {"replay_interval": list(interval), "replay_unsolved": str(error)}
            results |= found[alike]
