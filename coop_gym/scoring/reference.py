"""What the policies of a scenario are measured against, whether its nodes stand or move."""

import math
from collections import Counter
from contextlib import suppress
from functools import cached_property

import numpy as np

from ..errors import TooLargeError
from ..mdp.exact.model import UserModel, models_or_refusals, priority_only
from ..mdp.exact.optimum import Optimum, solve
from ..mdp.exact.route import RouteModel
from ..mdp.exact.route_policy import check_span, route_optimum
from ..mdp.exact.solve import solve_user
from ..mdp.network.dual import DualPoint, minimise_dual
from ..mdp.network.tight import QUICK_WORK, tight_bound
from ..mdp.sampled.bracket import Bracket, bracket_beside, bracket_optimum
from ..mdp.sampled.model import StreamModel
from ..mdp.sampled.paired import PairedEpisodes
from ..mdp.sampled.planner import PlanningPolicy
from ..mdp.sampled.price import sampled_price
from ..phy import Channel
from ..policies.base import BiddingPolicy, CentralPolicy, Policy
from ..policies.function import Asking
from ..scenario import Scenario
from ..scenario.support import Unsupported
from ..simulation.measure import mean_and_error
from ..simulation.moving import following
from ..simulation.problem import Models
from ..simulation.rollout import simulate
from ..simulation.runner import start_times
from ..traffic.params import user_params
from .exact import Score, myopic_policy, score_policy
from .gaps import gap_score, slots_alone
from .sampled import estimate_score

_QUICK_SHARE = 0.1  # of the effort
_GAP_EPISODES, _ROUTE_EPISODES = 2000, 400  # of a score from action gaps
_BOUND_STARTS = 4000
_SETTLING = 64, 400  # episodes and slots in which a moving cell's price finds its level
_MOVING = "a moving user: each action gap is exact, and the episodes are sampled"
_FULL_USERS = 4  # More users than this share their effort.
_BOUND, _SCORES, _REPLAY = range(3)  # random streams


class Reference:
    """A scenario's exact models as far as they fit, and sampled figures for the other users.

    `effort` is about the seconds to spend on each sampled figure of a user. Nothing is sampled until it is
    asked for, and one `seed` always gives the same figures.

    `models` are the standing ones. Where nodes move there are none, and the expert knows the routes.
    """

    def __init__(self, scenario: Scenario, effort: float = 1.0, seed: int = 0) -> None:
        self.scenario, self._effort, self._seed = scenario, effort, seed
        found = _route_refusals(scenario) if scenario.movement else models_or_refusals(scenario)
        self.models = [model if isinstance(model, UserModel) else None for model in found]
        refusals = [f"user {user}: {own}" for user, own in enumerate(found) if isinstance(own, Exception)]
        self.solves_routes = bool(scenario.movement) and not refusals
        self.refusal = _MOVING if self.solves_routes else next(iter(refusals), None)
        self.streams = Models(scenario, StreamModel)
        self._brackets: dict[tuple[StreamModel, float], Bracket] = {}
        self._experts: dict[UserModel | StreamModel, BiddingPolicy] = {}

    @cached_property
    def optimum(self) -> DualPoint | None:
        """The optimal price and the bound."""
        return None if self.refusal else minimise_dual([model for model in self.models if model])

    @cached_property
    def tight_bound(self) -> float | None:
        """None where it would take more than a few seconds."""
        try:
            return tight_bound(self.scenario, self.optimum, QUICK_WORK).value if self.optimum else None
        except TooLargeError:
            return None

    @cached_property
    def price(self) -> float:
        """The optimal price, or the one that sampling finds, or failing both the scenario's own."""
        if self.optimum:
            return self.optimum.price
        if self.scenario.movement:
            return _settled_price(self.scenario)
        try:
            return self.find_price()
        except TooLargeError:
            return self.scenario.price

    def find_price(self) -> float:
        return sampled_price([model or self.streams[user] for user, model in enumerate(self.models)])

    @cached_property
    def sampled_bound(self) -> tuple[float, float] | None:
        """The bound on the network's utility and its standard error, where it cannot be exact."""
        if self.solves_routes:
            return mean_and_error(self.route_bounds(start_times(self.scenario, _BOUND_STARTS, self._seed)))
        with suppress(TooLargeError):
            if self.refusal and not self.scenario.movement:
                return self.bound_at(self.price)
        return None

    def sampled_bound_for(self, episodes: int, seed: int) -> tuple[float, float] | None:
        """The same, but on routes it is for the start times of the runner's episodes with that seed."""
        if not self.solves_routes:
            return self.sampled_bound
        return mean_and_error(self.route_bounds(start_times(self.scenario, episodes, seed)))

    def route_bounds(self, starts: np.ndarray, price: float | None = None) -> np.ndarray:
        """The bound from each of these times, in seconds: the sum of the users' values at a price."""
        price = self.price if price is None else price
        plans = [route_optimum(self.scenario, user, price) for user in range(len(self.models))]
        return np.sum([own.gains(starts) + own.model.idle_value(price) for own in plans], axis=0)

    def user_optimum(self, user: int, price: float, priority: bool = False) -> Optimum:
        """Over all schedules, or over `priority` actions alone. Without an exact model, it says why."""
        if self.scenario.movement and not priority:
            return Optimum(route_optimum(self.scenario, user, price))
        model = self.models[user] or (RouteModel if self.scenario.movement else UserModel)(
            self.scenario, user
        )
        return solve(priority_only(model) if priority else model, price)

    def bound_at(self, price: float, sample_all: bool = False) -> tuple[float, float]:
        """The sum of the users' values, each sampled one from above, and its standard error."""
        exact = Counter(model for model in self.models if model and not sample_all)
        brackets = Counter(self.brackets(price, sample_all).values())
        total = sum(count * solve_user(model, price).value for model, count in exact.items())
        total += sum(count * own.bound[0] for own, count in brackets.items())
        return total, math.hypot(*(count * own.bound[1] for own, count in brackets.items()))

    def brackets(self, price: float, sample_all: bool = False) -> dict[int, Bracket]:
        """By user, for those without an exact model or for all. Alike users share one."""
        streams = {user: self.streams[user] for user, own in enumerate(self.models) if sample_all or not own}
        effort = self._shared_effort(len(set(streams.values())))
        for user, stream in streams.items():
            if (stream, price) not in self._brackets:
                rng = np.random.default_rng([self._seed, _BOUND, user])
                self._brackets[stream, price] = bracket_optimum(stream, price, effort, rng)
        return {user: self._brackets[stream, price] for user, stream in streams.items()}

    def replay_bracket(self, user: int, price: float) -> Bracket:
        """For a user that replays its video, and knows every frame's size in advance."""
        effort, rng = (
            self._shared_effort(len(self.models)),
            np.random.default_rng([self._seed, _REPLAY, user]),
        )
        sequence = user_params(self.scenario, user, replay=True).sequence
        return bracket_optimum(self.streams[user], price, effort, rng, sequence)

    @property
    def expert_name(self) -> str:
        return "mpc" if self.refusal and not self.scenario.movement else "vi"

    def expert(self, user: int, price: float) -> BiddingPolicy:
        """A user's optimal policy, or else `mpc`'s. Raises `TooLargeError` past the limits of that too."""
        if self.solves_routes:
            return route_optimum(self.scenario, user, price)
        if self.scenario.movement:
            raise TooLargeError(str(self.refusal))
        model = self.models[user] or self.streams[user]
        if model not in self._experts or self._experts[model].price != price:
            if isinstance(model, UserModel):
                self._experts[model] = solve_user(model, price).policy()
            else:
                self._experts[model] = PlanningPolicy(model, price)
        return self._experts[model]

    def scores(
        self, policies: list[Policy], price: float, quick: bool = False, priority: bool = False
    ) -> list[Score | None]:
        """Exact where a user's model fits and its policy has no memory, and sampled elsewhere.

        `quick` is for the points of a curve. `priority` says that the policies have priority actions alone.
        A score is None past the limits of sampling, and for a `CentralPolicy`. A quick one is None on a
        route too, which each new price would need solved again.
        """
        scores: list[Score | None] = []
        for user, (model, policy) in enumerate(zip(self.models, policies, strict=True)):
            scores.append(None)
            if isinstance(policy, CentralPolicy) or (self.scenario.movement and quick):
                continue
            myopic = myopic_policy(self.scenario, user, price)
            if model and not policy.remembers:
                scores[user] = score_policy(model, policy, myopic, price, quick, priority)
            elif model or self.solves_routes:
                optimum = self.user_optimum(user, price)
                episodes = int(_GAP_EPISODES * (_QUICK_SHARE if quick else 1)) if model else _ROUTE_EPISODES
                seed = self._seed if model else [self._seed, user]
                scores[user] = gap_score(
                    optimum, slots_alone(optimum.model, policy, episodes, seed), seed, priority
                )
            elif not self.scenario.movement:
                with suppress(TooLargeError):
                    scores[user] = self._sampled_score(user, policy, myopic, price, quick)
        return scores

    def _sampled_score(self, user: int, policy: Policy, myopic: Policy, price: float, quick: bool) -> Score:
        stream, expert = self.streams[user], self.expert(user, price)
        assert isinstance(expert, PlanningPolicy)
        effort = self._shared_effort(self.models.count(None)) * (_QUICK_SHARE if quick else 1)
        # Myopic tries every count of every frame. The policy's own time is not counted, so that every agent
        # is scored on the same episodes.
        work = expert.decision_work + stream.params.window * stream.mean_sizes.mean() * stream.limits.mean()
        trial = PairedEpisodes.drawn(
            stream, price, effort, work, np.random.default_rng([self._seed, _SCORES, user])
        )
        played = trial.play(policy)
        bracket, (own, greedy) = bracket_beside(trial, expert, [played, trial.play(myopic)], effort)
        return estimate_score(trial, bracket, played, own, greedy, errs_rarely=isinstance(policy, Asking))

    def _shared_effort(self, users: int) -> float:
        return self._effort * _FULL_USERS / max(users, _FULL_USERS)


def _route_refusals(scenario: Scenario) -> list[Exception | None]:
    """For each user, why its route cannot be solved."""
    channel, users, found = Channel(scenario), range(len(scenario.users)), list[Exception | None]()
    for user in users:
        try:
            check_span(RouteModel(scenario, user, channel), len(channel.timeline.starts(users)))
            found.append(None)
        except (TooLargeError, Unsupported) as refusal:
            found.append(refusal)
    return found


def _settled_price(scenario: Scenario) -> float:
    """The mean at which a price that follows the load of myopic users settles."""
    price = 0.0
    for _ in range(2):  # The second run starts near the level.
        policies = [myopic_policy(scenario, user, price) for user in range(len(scenario.users))]
        price = simulate(scenario, following(policies, price), "proportional", *_SETTLING, 0).price
    return float(f"{price:.3g}")
