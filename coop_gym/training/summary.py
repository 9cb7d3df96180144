"""Everything that we report about a network of policies."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..mdp.solve import solve_user
from ..policies.base import Policy
from ..scoring.exact import myopic_policy
from ..scoring.reference import Reference
from ..simulation.measure import measure

Results = dict[str, Any]
SCORE_KEYS = ("score", "regret", "myopic_score", "myopic_regret")


class Assessor:
    """Measures policies on one scenario, all on the same frames and fading.

    The episodes come from a stream that no learner trains on. `effort` is episodes times users.
    """

    def __init__(
        self, reference: Reference, allocation: str, seed: int, fixed_price: float | None, effort: int = 6000
    ) -> None:
        self._reference, self._scenario = reference, reference.scenario
        self._allocation, self._fixed_price = allocation, fixed_price
        self._seed = int(np.random.SeedSequence([seed, 1]).generate_state(1)[0])
        self._episodes = max(effort // len(self._scenario.users), 8)
        self._references: dict[float, tuple[Results, Results | None]] = {}

    def assess(self, policies: list[Policy], price: float) -> Results:
        """`price`, `network`, `users` with their exact scores at that price, and `relays`."""
        results = self._measure(policies, price)
        results["users"] = [
            {key: getattr(score, key, None) for key in SCORE_KEYS} | figures
            for score, figures in zip(self._reference.scores(policies, price), results["users"], strict=True)
        ]
        return results

    def references(self, learned_price: float) -> tuple[Results, Results | None]:
        """The network of myopic users, and that of optimal users where they can be solved.

        Both run at the fixed price, or else at the optimal one, or failing that at the learned one.
        """
        optimum = self._reference.optimum
        price = (
            (optimum.price if optimum else learned_price) if self._fixed_price is None else self._fixed_price
        )
        if price not in self._references:
            myopic = [myopic_policy(self._scenario, user, price) for user in range(len(self._scenario.users))]
            optimal = [
                solve_user(model, price).policy() for model in self._reference.models if model and optimum
            ]
            self._references = {
                price: (self._measure(myopic, price), self._measure(optimal, price) if optimal else None)
            }
        return self._references[price]

    def summarise(self, policies: list[Policy], price: float) -> Results:
        """`assess`, with the bound and the returns of the `references`."""
        results, (myopic, optimal) = self.assess(policies, price), self.references(price)
        results["network"]["myopic_return"] = myopic["network"]["return"]
        results["network"]["vi_return"] = optimal and optimal["network"]["return"]
        optimum = self._reference.optimum
        return {
            "allocation": self._allocation,
            "optimal_price": optimum and optimum.price,
            "bound": optimum and optimum.value,
            "tight_bound": self._reference.tight_bound,
            "unscored": self._reference.refusal,
            **results,
        }

    def _measure(self, policies: Sequence[Policy], price: float) -> Results:
        return {
            "price": price,
            **measure(self._scenario, policies, self._allocation, self._episodes, self._seed),
        }
