"""Measures a network of policies beside the references, for a summary or a point of its curve."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache
from pkgutil import resolve_name

from ..coordinator.allocation import AUCTION, request_allocation
from ..coordinator.identity import identify_allocation
from ..errors import TooLargeError
from ..policies.base import Policy
from ..scenario import Scenario
from ..scoring.exact import Score, myopic_policy
from ..scoring.logs import EpisodeLog, log_policies
from ..scoring.reference import Reference
from ..simulation.measure import held_out_seed
from ..simulation.moving import following
from ..simulation.network import CUT
from ..video.viewing import VIEWER_FIGURES
from .fit import link_load, stream_warnings
from .networks import NetworkResults, Results
from .summary import RULES, default_episodes, quick_episodes

SCORE_KEYS = ("score", "regret", "myopic_score", "myopic_regret", "ceiling")


@dataclass(frozen=True)
class Assessment:
    """A run's policies at one moment."""

    price: float
    scores: list[Results]  # of each user
    networks: NetworkResults


class Assessor:
    """Measures policies on one scenario, beside its myopic and its expert users.

    Those two run at the fixed price, or else at the scenario's reference price, whatever the agent.
    Without `baselines`, no reference is simulated or planned, and there is no tight bound.
    """

    def __init__(
        self,
        reference: Reference,
        allocation: str,
        seed: int,
        fixed_price: float | None,
        episodes: int | None = None,
        baselines: bool = True,
    ) -> None:
        self.reference, self._users = reference, range(len(reference.scenario.users))
        self._allocation, self._seed, self._fixed_price = allocation, seed, fixed_price
        self.baselines = baselines
        self._follows = bool(reference.scenario.movement) and fixed_price is None  # the price, the load
        self._episodes = episodes or default_episodes(len(self._users))

    @property
    def reference_price(self) -> float:
        return self.reference.price if self._fixed_price is None else self._fixed_price

    @cached_property
    def _references(self) -> tuple[NetworkResults | None, NetworkResults | None]:
        if not self.baselines:
            return None, None
        return _reference_networks(
            self.reference, self.reference_price, self._allocation, self._episodes, self._seed, self._follows
        )

    @property
    def myopic(self) -> NetworkResults | None:
        return self._references[0]

    @property
    def expert(self) -> NetworkResults | None:
        """Of `vi`, or of `mpc` where that cannot be solved. None if a stream is too large even for that."""
        return self._references[1]

    @cached_property
    def planning(self) -> Future:
        """The slowest references, which a second core starts on when this is first read."""
        helper = ThreadPoolExecutor(1)
        planned = helper.submit(self._plan)
        helper.shutdown(wait=False)
        return planned

    def _plan(self) -> tuple[NetworkResults | None, float | None]:
        """The network of `grants`, and the tight bound."""
        reference, paper = self.reference, request_allocation(self._allocation) == "proportional"
        if not self.baselines:
            return None, None
        plans = paper and not reference.scenario.movement
        return _grant_network(reference, self._episodes, self._seed) if plans else None, reference.tight_bound

    @property
    def grants(self) -> NetworkResults | None:
        """Of `vi-grants`, at its own price. None under an AP that it does not plan for, or if it is slow."""
        return self.planning.result()[0]

    def assess(
        self,
        policies: list[Policy],
        price: float,
        quick: bool = False,
        agent: str | None = None,
        priority: bool = False,
    ) -> Assessment:
        """Name the `agent` if it has its default options: a reference is then not simulated twice.

        `priority` says that the policies have priority actions alone, which may cap their scores.
        """
        scores = [score_figures(score) for score in self.reference.scores(policies, price, quick, priority)]
        known = None
        if agent in ("myopic", self.reference.expert_name) and price == self.reference_price:
            known = self.myopic if agent == "myopic" else self.expert
        episodes = min(quick_episodes(len(policies)), self._episodes) if quick else self._episodes
        policies = following(policies, price) if self._follows else policies
        networks = NetworkResults(self.reference.scenario, policies, self._allocation, episodes, self._seed)
        return Assessment(price, scores, known or networks)

    def episode_logs(self, policies: list[Policy], price: float, episodes: int = 1) -> dict[str, EpisodeLog]:
        """Logs of the policies and then of the experts, by title, on the same frames and fading."""
        reference, scenario = self.reference, self.reference.scenario
        short_grant = CUT if any(user.rate_delay for user in scenario.users) else policies[0].short_grant

        def logged(own: Sequence[Policy], at: float) -> EpisodeLog:
            own = following(own, at) if self._follows else own
            return log_policies(
                scenario,
                own,
                self._allocation,
                at,
                episodes,
                self._seed,
                short_grant=short_grant,
                replay_links=True,
            )

        logs = {f"this run, at price {price:.3g}": logged(policies, price)}
        with suppress(TooLargeError):
            best, name = self.reference_price, "optimal" if reference.expert_name == "vi" else "mpc"
            logs[f"{name}, at price {best:.3g}"] = logged(
                [reference.expert(user, best) for user in self._users], best
            )
        return logs

    def summarise(self, assessment: Assessment) -> Results:
        reference, learned = self.reference, assessment.networks
        # The kernels release the GIL, so the references can use a second core meanwhile.
        others = [one for one in self._references if one and one is not learned]
        planning = self.planning
        with ThreadPoolExecutor(1) as helper:
            done = helper.submit(lambda: [one.under(rule) for rule in learned.rules for one in others])
            for rule in learned.rules:
                learned.under(rule)
            done.result()
        tight_bound, own = planning.result()[1], learned.own
        optimum = reference.optimum
        sampled = reference.sampled_bound_for(self._episodes, held_out_seed(self._seed)) or (None, None)
        users = [
            scores | figures | {"link_load": link_load(reference.scenario, user)}
            for user, scores, figures in zip(self._users, assessment.scores, own["users"], strict=True)
        ]
        references = {
            "myopic_return": self.myopic and self.myopic.own["network"]["return"],
            "vi_return": self.expert.own["network"]["return"] if optimum and self.expert else None,
        }
        return {
            "allocation": self._allocation,
            "allocation_digest": identify_allocation(self._allocation).digest,
            "optimal_price": optimum and optimum.price,
            "reference_price": self.reference_price,
            "bound": optimum and optimum.value,
            "tight_bound": tight_bound,
            "sampled_bound": sampled[0],
            "sampled_bound_se": sampled[1],
            "unscored": reference.refusal,
            "expert": reference.expert_name if self.expert or not self.baselines else None,
            "warnings": stream_warnings(reference.scenario, users),
            "price": assessment.price,
            "network": own["network"] | references | {"rule": learned.own_rule},
            "networks": {rule: self._under(rule, learned) for rule in RULES},
            "users": users,
            "relays": own["relays"],
        }

    def _under(self, rule: str, networks: NetworkResults) -> Results | None:
        if (own := networks.under(rule)) is None:
            return None
        figures, grants = {}, None if rule == AUCTION else self.grants
        rows = {"": networks, "myopic_": self.myopic, "expert_": self.expert, "grants_": grants}
        for prefix, one in rows.items():
            found = one and one.under(rule)
            for key in ("return", "return_se", "episodes"):
                figures[prefix + key] = found and found["network"][key]
            figures[prefix + "psnr_db"] = found and [user["psnr_db"] for user in found["users"]]
        return figures | viewed(own)


@lru_cache(maxsize=1)
def shared_reference(scenario: Scenario) -> Reference:
    """A sweep's process runs one agent after another on a scenario, against the same references."""
    return Reference(scenario)


@lru_cache(maxsize=2)
def _reference_networks(
    reference: Reference, price: float, allocation: str, episodes: int, seed: int, follows: bool
) -> tuple[NetworkResults, NetworkResults | None]:
    scenario, users = reference.scenario, range(len(reference.scenario.users))

    def network(policies: list[Policy]) -> NetworkResults:
        return NetworkResults(
            scenario, following(policies, price) if follows else policies, allocation, episodes, seed
        )

    myopic = network([myopic_policy(scenario, user, price) for user in users])
    try:
        return myopic, network([reference.expert(user, price) for user in users])
    except TooLargeError:
        return myopic, None


@lru_cache(maxsize=2)
def _grant_network(reference: Reference, episodes: int, seed: int) -> NetworkResults | None:
    policies = resolve_name("coop_gym.baselines.grants:quick_plan")(reference)
    return policies and NetworkResults(
        reference.scenario, policies, "proportional", episodes, seed, relay_energy=False
    )


def viewed(measured: Results) -> Results:
    """What viewers see under one rule. All but the percentiles are lists with an entry for each user."""
    figures = {key: [user[key] for user in measured["users"]] for key in VIEWER_FIGURES}
    return figures | {"psnr_db_percentiles": measured["network"]["psnr_db_percentiles"]}


def score_figures(score: Score | None) -> Results:
    """A sampled score is given only as an interval, so that nobody takes it for an exact one."""
    exact = {key: getattr(score, key) if score and score.exact else None for key in SCORE_KEYS}
    ours, myopic = (score.interval, score.myopic_interval) if score else (None, None)
    intervals = {"score_interval": ours and list(ours), "myopic_score_interval": myopic and list(myopic)}
    return exact | intervals | {"regret_split": asdict(score.split) if score and score.split else None}
