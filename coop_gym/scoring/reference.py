"""What the policies of a scenario are measured against."""

from functools import cached_property

from ..errors import TooLargeError
from ..mdp.dual import DualPoint, minimise_dual
from ..mdp.model import UserModel
from ..mdp.tight import QUICK_WORK, tight_bound
from ..policies.base import Policy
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

    def scores(self, policies: list[Policy], price: float) -> list[Score | None]:
        return [
            score_policy(model, policy, myopic_policy(self.scenario, user, price), price) if model else None
            for user, (model, policy) in enumerate(zip(self.models, policies, strict=True))
        ]
