"""The weights that serve the worst user best.

A user's *share* is its return over the best that it could get with every slot to itself. The network is
the best plan for the AP, from `PLANS`. The search raises the weights of the users whose shares are low, on
one set of episodes. What it reports is from others.

For any weights w, no policy's lowest share exceeds (the best weighted return) / sum of w times the users'
own bests, since a least share is at most a weighted mean of shares. That is the ceiling.
"""

from pkgutil import resolve_name
from typing import Any

import numpy as np

from ..coordinator.allocation import AUCTION
from ..coordinator.price import horizon
from ..errors import InputError
from ..mdp.exact.model import user_models
from ..mdp.exact.solve import solve_user
from ..scenario import Scenario, override
from ..scenario.network import MAX_WEIGHT
from ..scenario.support import refuse_others
from ..scoring.reference import Reference
from ..simulation.measure import held_out_seed, measure
from ..simulation.rollout import simulate

PLANS = {AUCTION: "vi", "proportional": "vi-grants"}
ROUNDS = 14
POINTS = 5  # from equal weights to the fair ones
_SEARCH_EFFORT, _EFFORT = 1200, 1800  # episodes times users
_LEVEL = 0.004  # shares this close are equal, as far as the search's episodes can tell


def weighted(scenario: Scenario, weights: np.ndarray) -> Scenario:
    changes = {f"users[{user}].weight": own for user, own in enumerate(weights.tolist())}
    return override(scenario.counted_out(), changes)


class FairSearch:
    """It starts from equal weights, whatever the scenario's own."""

    def __init__(self, scenario: Scenario, seed: int, allocation: str = AUCTION) -> None:
        refuse_others(scenario, "--fair")
        if allocation not in PLANS:
            raise InputError(f"--fair plans for the allocation {' or '.join(PLANS)}, not {allocation!r}")
        self._users, self._seed, self._allocation = range(len(scenario.users)), seed, allocation
        self._scenario = weighted(scenario, np.ones(len(self._users)))
        self.best = np.array([solve_user(model, 0.0).value for model in user_models(self._scenario)])
        if not (self.best > 0).all():
            raise InputError(
                f"user {self.best.argmin()} can earn nothing even alone, so it has no share to raise"
            )
        self.weights = self._search()
        self.scenario = weighted(scenario, self.weights)

    def results(self, bound: float) -> dict[str, Any]:
        """`bound` is any on the return of `scenario`, which has the fair weights."""
        ceiling = min(bound / float(self.weights @ self.best), 1.0)
        network = {"allocation": self._allocation, "agent": PLANS[self._allocation]}
        return network | {"best_returns": self.best.tolist(), "ceiling": ceiling, "path": self._path()}

    def _path(self) -> list[dict[str, Any]]:
        """The network at weights from equal to fair, in even steps of their logarithms."""
        points, episodes = [], max(_EFFORT // len(self._users), 30)
        for power in np.linspace(0, 1, POINTS if np.ptp(self.weights) else 1):
            weights = _rounded(power * np.log(self.weights)) if power < 1 else self.weights
            found = measure(*self._network(weights), episodes, held_out_seed(self._seed), relay_energy=False)
            returns = found["returns"] / weights
            (total, *means), (total_se, *errors) = _with_errors(
                np.column_stack([returns.sum(axis=1), returns / self.best])
            )
            points.append(
                {
                    "weights": weights.tolist(),
                    "return": total,
                    "return_se": total_se,
                    "shares": means,
                    "shares_se": errors,
                    "psnr_db": [user["psnr_db"] for user in found["users"]],
                }
            )
        return points

    def _network(self, weights: np.ndarray) -> tuple[Scenario, list, str]:
        reference = Reference(weighted(self._scenario, weights))
        if self._allocation == AUCTION:
            policies = [reference.expert(user, reference.price) for user in self._users]
        elif not (policies := resolve_name("coop_gym.baselines.grants:quick_plan")(reference)):
            raise InputError("planning for grants is too slow on this network for --fair; use the auction")
        return reference.scenario, policies, self._allocation

    def _search(self) -> np.ndarray:
        """Shares jump where two users' packets trade places, so a step shrinks when its sign turns."""
        episodes, slots = max(_SEARCH_EFFORT // len(self._users), 20), horizon(self._scenario.discount, 1e-3)
        logs, before = np.zeros((2, len(self._users)))
        gains, best = np.full(len(logs), 3.0), (-np.inf, np.ones(len(logs)))
        for _ in range(ROUNDS):
            weights = _rounded(logs)
            returns = simulate(*self._network(weights), episodes, slots, self._seed).returns
            shares = returns.mean(axis=0) / weights / self.best
            best = max(best, (shares.min(), weights), key=lambda tried: tried[0])
            if np.ptp(shares) < _LEVEL:
                break
            short = shares.mean() - shares
            gains *= np.where(short * before < 0, 0.5, 1.3)
            logs, before = logs + (gains * short).clip(-1.5, 1.5), short
        return best[1]


def _rounded(logs: np.ndarray) -> np.ndarray:
    """Weights with a geometric mean near 1, to three digits, so that those printed are those measured."""
    weights = np.exp(logs - logs.mean()).clip(1 / MAX_WEIGHT, MAX_WEIGHT)
    return np.array([float(f"{weight:.3g}") for weight in weights])


def _with_errors(samples: np.ndarray) -> tuple[list[float], list[float]]:
    return samples.mean(axis=0).tolist(), (samples.std(axis=0, ddof=1) / len(samples) ** 0.5).tolist()
