"""Everything that we report about a network of policies."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..errors import TooLargeError
from ..policies.base import Policy
from ..scoring.exact import Score, myopic_policy
from ..scoring.reference import Reference
from .fit import link_load, stream_warnings
from .networks import RULES, NetworkResults, Results, affordable_episodes

SCORE_KEYS = ("score", "regret", "myopic_score", "myopic_regret")
# Episodes times users, for a summary and for the points of a curve before its last.
EFFORT, QUICK_EFFORT = 6000, 300


@dataclass(frozen=True)
class Assessment:
    """A run's policies at one moment."""

    price: float
    scores: list[Results]  # of each user
    networks: NetworkResults


class Assessor:
    """Measures policies on one scenario, beside its myopic and its expert users.

    Those two run at the fixed price, or else at the scenario's reference price, whatever the agent.
    """

    def __init__(
        self,
        reference: Reference,
        policies: Sequence[Policy],
        allocation: str,
        seed: int,
        fixed_price: float | None,
    ) -> None:
        self.reference, self._users = reference, range(len(policies))
        self._allocation, self._seed, self._fixed_price = allocation, seed, fixed_price
        self._episodes = affordable_episodes(policies, max(EFFORT // len(policies), 8))

    @property
    def reference_price(self) -> float:
        return self.reference.price if self._fixed_price is None else self._fixed_price

    @cached_property
    def myopic(self) -> NetworkResults:
        scenario, price = self.reference.scenario, self.reference_price
        return self._networks([myopic_policy(scenario, user, price) for user in self._users], self._episodes)

    @cached_property
    def expert(self) -> NetworkResults | None:
        """Of `vi`, or of `mpc` where that cannot be solved. None if a stream is too large even for that."""
        try:
            policies = [self.reference.expert(user, self.reference_price) for user in self._users]
        except TooLargeError:
            return None
        return self._networks(policies, self._episodes)

    def assess(
        self, policies: list[Policy], price: float, quick: bool = False, agent: str | None = None
    ) -> Assessment:
        """Name the `agent` if it has its default options: a reference is then not simulated twice."""
        scores = [_score_figures(score) for score in self.reference.scores(policies, price, quick)]
        known = None
        if agent in ("myopic", self.reference.expert_name) and price == self.reference_price:
            known = self.myopic if agent == "myopic" else self.expert
        episodes = min(max(QUICK_EFFORT // len(policies), 8), self._episodes) if quick else self._episodes
        return Assessment(price, scores, known or self._networks(policies, episodes))

    def summarise(self, assessment: Assessment) -> Results:
        reference, own = self.reference, assessment.networks.own
        optimum, sampled = reference.optimum, reference.sampled_bound or (None, None)
        users = [
            scores | figures | {"link_load": link_load(reference.scenario, user)}
            for user, scores, figures in zip(self._users, assessment.scores, own["users"], strict=True)
        ]
        references = {
            "myopic_return": self.myopic.own["network"]["return"],
            "vi_return": self.expert.own["network"]["return"] if optimum and self.expert else None,
        }
        return {
            "allocation": self._allocation,
            "optimal_price": optimum and optimum.price,
            "reference_price": self.reference_price,
            "bound": optimum and optimum.value,
            "tight_bound": reference.tight_bound,
            "sampled_bound": sampled[0],
            "sampled_bound_se": sampled[1],
            "unscored": reference.refusal,
            "expert": reference.expert_name if self.expert else None,
            "warnings": stream_warnings(reference.scenario, users),
            "price": assessment.price,
            "network": own["network"] | references | {"rule": assessment.networks.own_rule},
            "networks": {rule: self._under(rule, assessment.networks) for rule in RULES},
            "users": users,
            "relays": own["relays"],
        }

    def _under(self, rule: str, networks: NetworkResults) -> Results | None:
        if networks.under(rule) is None:
            return None
        figures = {}
        for prefix, one in [("", networks), ("myopic_", self.myopic), ("expert_", self.expert)]:
            found = one and one.under(rule)
            for key in ("return", "return_se", "episodes"):
                figures[prefix + key] = found and found["network"][key]
            figures[prefix + "psnr_db"] = found and [user["psnr_db"] for user in found["users"]]
        return figures

    def _networks(self, policies: Sequence[Policy], episodes: int) -> NetworkResults:
        return NetworkResults(self.reference.scenario, policies, self._allocation, episodes, self._seed)


def _score_figures(score: Score | None) -> Results:
    """A sampled score is given only as an interval, so that nobody takes it for an exact one."""
    exact = {key: getattr(score, key) if score and score.exact else None for key in SCORE_KEYS}
    ours, myopic = (score.interval, score.myopic_interval) if score else (None, None)
    return exact | {"score_interval": ours and list(ours), "myopic_score_interval": myopic and list(myopic)}
