"""Networks of policies under each rule of the AP, all on the same frames and fading."""

from collections.abc import Sequence
from typing import Any

from ..coordinator.allocation import AUCTION, request_allocation
from ..policies.base import BiddingPolicy, Policy
from ..scenario import Scenario
from ..scenario.support import extensions
from ..simulation.measure import held_out_seed, measure
from ..simulation.network import CUT, REPLAN
from .summary import RULES

Results = dict[str, Any]


def _affordable_episodes(policies: Sequence[Policy], wanted: int) -> int:
    """A policy that plans at every step is slow, and says how many episodes it can afford."""
    limits = [most for policy in policies if (most := getattr(policy, "most_episodes", None))]
    return min(wanted, max(min(limits) // len(limits), 4)) if limits else wanted


class NetworkResults:
    """One set of policies. Each rule is simulated when it is first asked for.

    The episodes come from a stream that no learner trains on.
    """

    def __init__(
        self,
        scenario: Scenario,
        policies: Sequence[Policy],
        allocation: str,
        episodes: int,
        seed: int,
        relay_energy: bool = True,
    ) -> None:
        self._scenario, self._policies, self._allocation = scenario, policies, allocation
        self._episodes = _affordable_episodes(policies, episodes)
        self._seed, self._relay_energy = held_out_seed(seed), relay_energy
        self._measured: dict[str, Results] = {}
        self.own_rule = AUCTION if allocation == AUCTION else policies[0].short_grant
        self.rules: tuple[str, ...] = (
            RULES if all(isinstance(policy, BiddingPolicy) for policy in policies) else (CUT, REPLAN)
        )
        if "rate_delay" in extensions(scenario):  # A grant of packets would not say at what rate.
            self.own_rule, self.rules = CUT, (CUT,)

    @property
    def own(self) -> Results:
        """As the run's allocation and the policies' own habit have it. Only this has the relays' energy."""
        return self._under(self.own_rule)

    def under(self, rule: str) -> Results | None:
        """None if the policies cannot play that way."""
        return self._under(rule) if rule in self.rules else None

    def _under(self, rule: str) -> Results:
        if rule not in self._measured:
            self._measured[rule] = measure(
                self._scenario,
                self._policies,
                AUCTION if rule == AUCTION else request_allocation(self._allocation),
                self._episodes,
                self._seed,
                short_grant=None if rule == AUCTION else rule,
                relay_energy=self._relay_energy and rule == self.own_rule,
            )
        return self._measured[rule]
