"""What the policies of a scenario are measured against."""

import math
from collections import Counter
from contextlib import suppress
from functools import cached_property

import numpy as np

from ..errors import TooLargeError
from ..mdp.exact.model import UserModel, models_or_refusals
from ..mdp.exact.solve import solve_user
from ..mdp.network.dual import DualPoint, minimise_dual
from ..mdp.network.tight import QUICK_WORK, tight_bound
from ..mdp.sampled.bracket import Bracket, bracket_beside, bracket_optimum
from ..mdp.sampled.model import StreamModel
from ..mdp.sampled.paired import PairedEpisodes
from ..mdp.sampled.planner import PlanningPolicy
from ..mdp.sampled.price import sampled_price
from ..policies.base import BiddingPolicy, CentralPolicy, Policy
from ..scenario import Scenario
from ..simulation.problem import Models
from ..traffic.params import user_params
from .exact import Score, myopic_policy, score_policy
from .gaps import policy_gap_score
from .sampled_interval import estimate_score

_QUICK_SHARE = 0.1  # of the effort
_GAP_EPISODES = 2000
_FULL_USERS = 4  # More users than this share their effort.
_BOUND, _SCORES, _REPLAY = range(3)  # random streams


class Reference:
    """A scenario's exact models as far as they fit, and sampled figures for the other users.

    `effort` is about the seconds to spend on each sampled figure of a user. Nothing is sampled until it is
    asked for, and one `seed` always gives the same figures.
    """

    def __init__(self, scenario: Scenario, effort: float = 1.0, seed: int = 0) -> None:
        self.scenario, self._effort, self._seed = scenario, effort, seed
        found = models_or_refusals(scenario)
        self.models = [model if isinstance(model, UserModel) else None for model in found]
        refusals = (f"user {user}: {error}" for user, error in enumerate(found) if not self.models[user])
        self.refusal = next(refusals, None)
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
        try:
            return self.find_price()
        except TooLargeError:
            return self.scenario.price

    def find_price(self) -> float:
        return sampled_price([model or self.streams[user] for user, model in enumerate(self.models)])

    @cached_property
    def sampled_bound(self) -> tuple[float, float] | None:
        """The bound on the network's utility and its standard error, where it cannot be exact."""
        with suppress(TooLargeError):
            if self.refusal:
                return self.bound_at(self.price)
        return None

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
        return "mpc" if self.refusal else "vi"

    def expert(self, user: int, price: float) -> BiddingPolicy:
        """A user's optimal policy, or else `mpc`'s. Raises `TooLargeError` past the limits of that too."""
        model = self.models[user] or self.streams[user]
        if model not in self._experts or self._experts[model].price != price:
            if isinstance(model, UserModel):
                self._experts[model] = solve_user(model, price).policy()
            else:
                self._experts[model] = PlanningPolicy(model, price)
        return self._experts[model]

    def scores(self, policies: list[Policy], price: float, quick: bool = False) -> list[Score | None]:
        """Exact where a user's model fits, and sampled elsewhere. `quick` is for the points of a curve.

        None past the limits of sampling, and for a `CentralPolicy`, which has no policy for one user.
        """
        scores: list[Score | None] = []
        for user, (model, policy) in enumerate(zip(self.models, policies, strict=True)):
            scores.append(None)
            if isinstance(policy, CentralPolicy):
                continue
            myopic = myopic_policy(self.scenario, user, price)
            if model and policy.remembers:
                episodes = int(_GAP_EPISODES * (_QUICK_SHARE if quick else 1))
                scores[user] = policy_gap_score(model, policy, price, episodes, self._seed)
            elif model:
                scores[user] = score_policy(model, policy, myopic, price, quick)
            else:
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
        return estimate_score(trial, bracket, played, own, greedy)

    def _shared_effort(self, users: int) -> float:
        return self._effort * _FULL_USERS / max(users, _FULL_USERS)
