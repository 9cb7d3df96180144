"""Everything that we report about a network of policies."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..traffic.policy import Policy
from .measure import measure
from .scoring import Reference, myopic_policy

SCORE_KEYS = ("score", "regret", "myopic_score", "myopic_regret")


class Assessor:
    """Measures policies on one scenario, all on the same frames and fading.

    The episodes come from a stream that no learner trains on. `effort` is episodes times users.
    """

    def __init__(self, reference: Reference, allocation: str, seed: int, effort: int) -> None:
        self.reference, self.scenario, self.allocation = reference, reference.scenario, allocation
        self._seed = int(np.random.SeedSequence([seed, 1]).generate_state(1)[0])
        self._episodes = max(effort // len(self.scenario.users), 8)

    def measure(self, policies: Sequence[Policy]) -> dict[str, Any]:
        return measure(self.scenario, policies, self.allocation, self._episodes, self._seed)

    def assess(self, policies: list[Policy], price: float) -> dict[str, Any]:
        """`price`, `network`, `users` with their exact scores at that price, and `relays`."""
        results = self.measure(policies)
        for user, score in enumerate(self.reference.scores(policies, price)):
            results["users"][user] = {key: getattr(score, key, None) for key in SCORE_KEYS} | results[
                "users"
            ][user]
        return {"price": price, **results}

    def myopic(self, price: float) -> dict[str, Any]:
        users = range(len(self.scenario.users))
        return {"price": price, **self.measure([myopic_policy(self.scenario, user, price) for user in users])}

    def optimal(self, fixed_price: float | None) -> dict[str, Any] | None:
        """The users' optimal policies at the fixed price, or else at the optimal one."""
        point = self.reference.optimum if fixed_price is None else self.reference.at(fixed_price)
        if point is None:
            return None
        return {"price": point.price, **self.measure([solution.policy() for solution in point.solutions])}

    def compare(
        self, policies: list[Policy], price: float, fixed_price: float | None
    ) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any] | None]:
        """A summary's results, and the `myopic` and `optimal` measurements behind them."""
        results, myopic, optimal = self.assess(policies, price), self.myopic(price), self.optimal(fixed_price)
        results["network"]["myopic_return"] = myopic["network"]["return"]
        results["network"]["vi_return"] = optimal and optimal["network"]["return"]
        optimum = self.reference.optimum
        setting = {
            "allocation": self.allocation,
            "optimal_price": optimum and optimum.price,
            "bound": optimum and optimum.value,
            "unscored": self.reference.refusal,
        }
        return setting | results, myopic, optimal


def final_assessor(reference: Reference, allocation: str, seed: int) -> Assessor:
    return Assessor(reference, allocation, seed, effort=6000)
