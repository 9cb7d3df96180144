"""What a whole cell's policy is set beside: the bounds, and the baselines on the same episodes."""

from collections.abc import Sequence
from copy import deepcopy
from functools import cached_property, lru_cache
from inspect import isfunction
from pkgutil import resolve_name
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ..errors import TooLargeError
from ..mdp.exact.route import RouteModel
from ..mdp.network.dual import best_constant_price
from ..mdp.network.joint import solve_joint
from ..policies.base import Policy
from ..scenario import Scenario
from ..simulation.measure import held_out_seed, mean_and_error, measure
from ..simulation.network import CUT
from ..simulation.runner import start_times
from .exact import Interval
from .problem import is_central, start_time
from .reference import Reference

_EFFORT, _FEWEST_EPISODES = 3000, 30


def usual_episodes(users: int) -> int:
    return max(_EFFORT // users, _FEWEST_EPISODES)


class Yardstick:
    """The bounds and the baselines of one scenario under one AP. Each is found when it is first asked for.

    The policy is one `central` controller, or an agent for each user. `time` pins the start of a route.
    """

    def __init__(self, scenario: Scenario, allocation: Any, central: bool, time: float | None = None) -> None:
        self.scenario, self.allocation, self.central, self.time = scenario, allocation, central, time
        self.played = lru_cache(4)(self._played)

    @property
    def reference(self) -> Reference:
        return _reference(self.scenario)

    @property
    def exact(self) -> bool:
        return self.reference.optimum is not None or (self.reference.solves_routes and self.time is not None)

    @property
    def optimum(self) -> float | None:
        """The exact joint optimum, on a small network."""
        return _joint_optimum(self.reference)

    @property
    def tighter(self) -> float | None:
        """A bound under the dual one, where there is one."""
        return self.optimum or self.reference.tight_bound

    @cached_property
    def price(self) -> float:
        """At which the bound is found."""
        if self.reference.solves_routes and self.time is not None:
            models = [RouteModel(self.scenario, user) for user in range(len(self.scenario.users))]
            return best_constant_price(models, self.time)[0]
        return self.reference.price

    def bounds_from(self, starts: np.ndarray) -> np.ndarray | None:
        """The dual bound on each episode that starts at these seconds. None where there is no bound."""
        reference = self.reference
        if reference.solves_routes:
            return reference.route_bounds(starts, self.price)
        bound = (reference.optimum.value, 0.0) if reference.optimum else reference.sampled_bound
        return None if bound is None else np.full(len(starts), bound[0])

    def bounds(self, episodes: int, seed: int) -> np.ndarray | None:
        """The same for the episodes of `play`."""
        if self.scenario.movement and self.time is None:
            return self.bounds_from(start_times(self.scenario, episodes, held_out_seed(seed)))
        return self.bounds_from(np.full(episodes, self.time or 0.0))

    def share(self, returns: np.ndarray, bounds: np.ndarray | None) -> tuple[float | None, Interval | None]:
        """Mean return over mean bound, with the delta method's interval. `returns` is (episodes, users)."""
        if bounds is None or not (bound := bounds.mean()):
            return None, None
        totals = returns.sum(axis=1)
        share = float(totals.mean() / bound)
        sampled = None if self.scenario.movement else self.reference.sampled_bound
        error = np.hypot(mean_and_error(totals - share * bounds)[1], share * sampled[1] if sampled else 0.0)
        reach = float(stdtrit(len(totals) - 1, 0.975) * error / bound)
        return share, (share - reach, share + reach)

    def play(self, policies: Sequence[Policy], rule: Any, episodes: int, seed: int) -> dict[str, Any]:
        seed = held_out_seed(seed)
        return measure(self.scenario, policies, rule, episodes, seed, CUT, relay_energy=False, time=self.time)

    @cached_property
    def _baselines(self) -> dict[str, tuple[Sequence[Policy], Any]]:
        return resolve_name("coop_gym.baselines.cell:cell_baselines")(self)

    def _played(self, episodes: int, seed: int) -> dict[str, dict[str, Any]]:
        return {name: self.play(own, rule, episodes, seed) for name, (own, rule) in self._baselines.items()}


_shared_yardstick, _reference = lru_cache(8)(Yardstick), lru_cache(4)(Reference)


def yardstick_of(base: Any, index: int = 0) -> Yardstick:
    """Of a scenario of a multi-user environment. A rule that is an object may change, so it is not shared."""
    scenario, rule = base.shared.scenarios[index], base.setup.allocation
    kind = _shared_yardstick if isinstance(rule, str) or isfunction(rule) else Yardstick
    return kind(scenario, deepcopy(rule), is_central(base), start_time(base) if scenario.movement else None)


@lru_cache(4)
def _joint_optimum(reference: Reference) -> float | None:
    if reference.refusal:
        return None
    try:
        models = [model for model in reference.models if model]
        return solve_joint(reference.scenario, models).value
    except TooLargeError:
        return None
