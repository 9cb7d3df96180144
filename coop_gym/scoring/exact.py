"""The exact score of one user's policy."""

from dataclasses import dataclass
from pkgutil import resolve_name

from ..mdp.evaluate import evaluate_policy, score_against
from ..mdp.model import UserModel
from ..mdp.solve import solve_user
from ..policies.base import Policy
from ..policies.function import FunctionPolicy
from ..scenario import Scenario


@dataclass(frozen=True)
class Score:
    """Of one user at one price, from the start state. Sums are expected and discounted."""

    score: float | None  # (value - idle) / (optimal - idle); None where the optimum is to stay idle
    regret: float
    myopic_score: float | None
    myopic_regret: float
    value: float
    optimal_value: float
    airtime: float


def myopic_policy(scenario: Scenario, user: int, price: float) -> Policy:
    return resolve_name("coop_gym.baselines.myopic:myopic_policy")(scenario, user, price)


def score_policy(model: UserModel, policy: Policy, myopic: Policy, price: float) -> Score:
    if isinstance(policy, FunctionPolicy):
        policy.check_repeatable(model.situations(len(model.rates) - 1))
    optimum, evaluation = solve_user(model, price), evaluate_policy(model, policy)
    return Score(
        *score_against(optimum, evaluation),
        *score_against(optimum, evaluate_policy(model, myopic)),
        value=evaluation.value(price),
        optimal_value=optimum.value,
        airtime=evaluation.airtime,
    )
