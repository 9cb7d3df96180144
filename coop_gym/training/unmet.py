"""How often a saved policy, on another scenario, holds buffers that it has no values for."""

from collections.abc import Sequence

import numpy as np

from ..policies.base import CentralPolicy, Policy, Situations
from ..scenario import Scenario
from ..simulation.rollout import simulate

_EPISODES, _SLOTS = 16, 100
_NOTABLE = 0.01  # of the decisions


class _Watched(Policy):
    def __init__(self, policy: Policy) -> None:
        self._policy, self.short_grant, self.flags = policy, policy.short_grant, list[np.ndarray]()

    def schedules(self, now: Situations) -> np.ndarray:
        return self._policy.schedules(now)

    def sample(self, now: Situations, rng: np.random.Generator) -> np.ndarray:
        self.flags.append(self._policy.unmet(now))
        return self._policy.sample(now, rng)


def unmet_notes(scenario: Scenario, policies: Sequence[Policy]) -> list[str]:
    if isinstance(policies[0], CentralPolicy):
        return []
    watched = list(map(_Watched, policies))
    simulate(scenario, watched, "proportional", _EPISODES, _SLOTS, seed=0)
    return [
        f"user {user}: about {share:.0%} of its buffers here are ones that it never met in training. "
        "With those it sends in priority order whatever pays at once. Train on this scenario instead."
        for user, share in enumerate(np.concatenate(each.flags).mean() for each in watched)
        if share >= _NOTABLE
    ]
