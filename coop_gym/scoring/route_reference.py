"""What the policies of a moving scenario are measured against."""

from functools import cached_property

import numpy as np

from ..errors import TooLargeError
from ..mdp.exact.route import RouteModel
from ..mdp.exact.route_policy import check_span, route_optimum
from ..phy import Channel
from ..policies.base import BiddingPolicy, Policy
from ..scenario import Scenario
from ..scenario.support import Unsupported
from ..simulation.measure import mean_and_error
from ..simulation.moving import following
from ..simulation.rollout import simulate
from .exact import Score, myopic_policy
from .reference import Reference
from .route import play, route_score

_EPISODES = 400  # for each score
_SETTLING = 64, 400  # episodes and slots in which the price finds its level


class RouteReference(Reference):
    """No user has a standing model. The expert knows the routes, and scores sample the gaps to it."""

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        self.scenario, self._seed, self.models = scenario, seed, [None] * len(scenario.users)
        self.refusal, self._solvable = (
            "a moving user: each step's gap is exact, and the episodes are sampled",
            True,
        )
        self._timeline = Channel(scenario).timeline
        try:
            for user in range(len(scenario.users)):
                check_span(RouteModel(scenario, user), len(self._timeline.starts(range(len(self.models)))))
        except (TooLargeError, Unsupported) as error:
            self.refusal, self._solvable = f"user {user}: {error}", False

    @cached_property
    def price(self) -> float:
        """The mean at which a price that follows the load of myopic users settles."""
        scenario, price = self.scenario, 0.0
        for _ in range(2):  # The second run starts near the level.
            policies = [myopic_policy(scenario, user, price) for user in range(len(scenario.users))]
            price = simulate(scenario, following(policies, price), "proportional", *_SETTLING, 0).price
        return float(f"{price:.3g}")

    @cached_property
    def sampled_bound(self) -> tuple[float, float] | None:
        """The sum of the users' values at `price`, over the times at which a network's episodes start."""
        if not self._solvable:
            return None
        users = range(len(self.models))
        starts = self._timeline.draw_starts(np.random.default_rng(self._seed), users, 10 * _EPISODES)
        optima = [route_optimum(self.scenario, user, self.price) for user in users]
        values = [own.gains(starts) + own.model.standing.idle_value(self.price) for own in optima]
        return mean_and_error(np.sum(values, axis=0))

    @property
    def expert_name(self) -> str:
        return "vi"

    def expert(self, user: int, price: float) -> BiddingPolicy:
        if not self._solvable:
            raise TooLargeError(str(self.refusal))
        return route_optimum(self.scenario, user, price)

    def scores(self, policies: list[Policy], price: float, quick: bool = False) -> list[Score | None]:
        """None if `quick`: each new price needs the whole route solved again."""
        rng, scores = np.random.default_rng([self._seed, 1]), list[Score | None]([None] * len(policies))
        for user, policy in enumerate(policies if self._solvable and not quick else []):
            starts = self._timeline.draw_starts(rng, [user], _EPISODES)
            played = play(route_optimum(self.scenario, user, price), policy, starts, self._seed)
            scores[user] = route_score(played, self._seed)
        return scores


def reference_for(scenario: Scenario) -> Reference:
    return RouteReference(scenario) if scenario.movement else Reference(scenario)
