"""What the policies of a scenario are measured against."""

from functools import cached_property

from ..errors import TooLargeError
from ..mdp.dual import DualPoint, minimise_dual
from ..mdp.model import UserModel
from ..mdp.solve import solve_user
from ..mdp.tight import QUICK_WORK, tight_bound
from ..policies.base import BiddingPolicy, CentralPolicy, Policy
from ..scenario import Scenario
from .exact import Score, myopic_policy, score_policy


class Reference:
    """A scenario's exact models, as far as they fit."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.models: list[UserModel | None] = []
        self.refusal: str | None = None
        for user in range(len(scenario.users)):
            try:
                self.models.append(UserModel(scenario, user))
            except TooLargeError as error:
                self.models.append(None)
                self.refusal = self.refusal or f"user {user}: {error}"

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

    @property
    def price(self) -> float:
        """The one price at which the references of every agent are measured."""
        return self.optimum.price if self.optimum else self.scenario.price

    @property
    def sampled_bound(self) -> tuple[float, float] | None:
        """The bound and its standard error, where it is sampled."""
        return None

    @property
    def expert_name(self) -> str:
        return "mpc" if self.refusal else "vi"

    def expert(self, user: int, price: float) -> BiddingPolicy:
        """The best policy that we have for a user."""
        return solve_user(self.models[user] or UserModel(self.scenario, user), price).policy()

    def scores(self, policies: list[Policy], price: float, quick: bool = False) -> list[Score | None]:
        """None for a user of a `CentralPolicy`, which has no policy of its own. `quick` is for curves."""
        return [
            score_policy(model, policy, myopic_policy(self.scenario, user, price), price, quick)
            if model and not isinstance(policy, CentralPolicy)
            else None
            for user, (model, policy) in enumerate(zip(self.models, policies, strict=True))
        ]
