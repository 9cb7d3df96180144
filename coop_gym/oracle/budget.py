"""The policy with the most utility within a budget for airtime or energy."""

from collections.abc import Iterator
from copy import copy
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError
from ..mdp.exact.listed import Listed, Valued, best_policy
from ..mdp.exact.model import UserModel
from ..mdp.exact.policy_values import PolicyValues
from ..policies.base import Policy, Situations
from ..traffic.sending import schedule_size

_TOLERANCE = 1e-9  # a share of the utility
_MOST_ROUNDS = 500


class _Silent(Policy):
    def __init__(self, model: UserModel) -> None:
        self._size = schedule_size(model.params)

    def schedules(self, now: Situations) -> np.ndarray:
        return np.zeros((len(now.states), self._size), np.int16)


def optimum_within(
    model: UserModel, budgets: dict[str, float], only: Listed | None, unit: float
) -> tuple[Policy, dict[str, float]]:
    """The policy of most utility within budgets for "airtime" or "energy", and their multipliers.

    This solves the linear programme over visits by column generation. A small programme finds the best mix
    of the policies found so far. Its multipliers are prices, and the optimum at those prices joins the
    policies. The mix is optimal once that optimum is no better at those prices than the mix itself.
    Utility, and so the multipliers, are in `unit`.
    """
    from scipy.optimize import linprog  # Late, since it takes megabytes.

    _check_budgets(model, budgets, only)
    slots = 1 / (1 - model.discount)
    limits = np.array(list(budgets.values()), float)
    # Each policy found: the prices that give it, or None for silence; its utility; and its costs.
    found: list[dict[str, float] | None] = [None]
    utilities, costs = [0.0], [[_least(model)[name] for name in budgets]]

    def at(prices: dict[str, float] | None) -> Valued:
        if prices is None:
            return Valued(silent := _Silent(model), PolicyValues(model, silent, 0.0))
        priced, energy_price = copy(model), unit * prices.get("energy", 0.0)
        priced.params = model.params._replace(packet_price=0.0, airtime_price=0.0, energy_price=energy_price)
        return best_policy(priced, unit * prices.get("airtime", 0.0), only)

    options: Any = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    for _ in range(_MOST_ROUNDS):
        shares = np.ones((1, len(found)))
        mix: Any = linprog(np.negative(utilities), np.transpose(costs), limits, shares, [1], options=options)
        multipliers = abs(mix.ineqlin.marginals)
        prices = dict(zip(budgets, multipliers.tolist(), strict=True))
        best = at(prices).values
        utility, spent = best.utility / slots / unit, [getattr(best, name) / slots for name in budgets]
        # No policy within the budgets has more utility than this bound.
        if utility + multipliers @ (limits - spent) <= -mix.fun + _TOLERANCE * max(-mix.fun, 1):
            # Solving the few policies of the mix again takes less memory than keeping every one.
            return _Mixed([(mix.x[i], at(found[i])) for i in np.flatnonzero(mix.x > 0)]), prices
        found.append(prices)
        utilities.append(utility)
        costs.append(spent)
    raise RuntimeError(f"the optimum within {budgets} was not found in {_MOST_ROUNDS} rounds")


def _least(model: UserModel) -> dict[str, float]:
    """What a user spends in a slot in which it sends nothing."""
    return {"airtime": model.params.control_airtime, "energy": 0.0}


def _check_budgets(model: UserModel, budgets: dict[str, float], only: Listed | None) -> None:
    if not budgets:
        raise InputError("give a budget for a slot's mean airtime, its mean energy or both, as airtime=0.3")
    for name, budget in budgets.items():
        if isinstance(budget, bool) or not isinstance(budget, Real) or not abs(float(budget)) < np.inf:
            raise InputError(f"the {name} budget must be a finite number, not {budget!r:.80}")
        if budget < (least := _least(model)[name]):
            raise InputError(
                f"no policy meets an {name} budget of {budget:g}: even one that sends nothing uses {least:g}"
            )
    if only and only.actions.reshape(len(only.actions), -1).any(axis=1).all():
        raise InputError("a budget needs the action 0, which sends nothing, and the action wrapper has none")


class _Mixed(Policy):
    """The stationary policy whose visits are a weighted mean of some deterministic policies' visits."""

    def __init__(self, parts: list[tuple[float, Valued]]) -> None:
        self._parts, self._model = parts, parts[0][1].values.model

    def mixture(self, now: Situations) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        located = self._model.locate(now)
        shares = np.array([weight * part.values.visits(*located) for weight, part in self._parts])
        shares[:, ~shares.any(axis=0)] = [[weight] for weight, _ in self._parts]  # where none of them comes
        for own, (_, part) in zip(shares / shares.sum(axis=0), self._parts, strict=True):
            yield own, part.policy.schedules(now)

    def sample(self, now: Situations, rng: np.random.Generator) -> np.ndarray:
        shares, schedules = map(np.array, zip(*self.mixture(now), strict=True))
        drawn = (shares[:-1].cumsum(axis=0) <= rng.random(len(now.states))).sum(axis=0)
        return schedules[drawn, np.arange(len(drawn))]

    def schedules(self, now: Situations) -> np.ndarray:
        raise InputError("this policy draws its actions at random, so it has no one schedule")
