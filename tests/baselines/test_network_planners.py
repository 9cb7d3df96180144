"""`vi-grants` and `joint`, played in the real network step."""

import numpy as np
import pytest
from mdp.test_joint import random_network
from mdp.test_markov import MARKOV, with_memory
from mdp.test_markov import TWO_USERS as TWO_MARKOV_USERS
from support import LOSSY, TWO_USERS

from coop_gym import Task, TooLargeError, load_scenario, override
from coop_gym.baselines.grants import GrantPlanner
from coop_gym.baselines.joint_optimum import JointOptimum
from coop_gym.baselines.myopic import myopic_policy
from coop_gym.baselines.network_planners import EqualShare
from coop_gym.mdp.exact.evaluate import evaluate_policy
from coop_gym.mdp.exact.model import UserModel, user_models
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.mdp.network.grants import GrantTerms, Requester
from coop_gym.mdp.network.joint import solve_joint
from coop_gym.simulation.measure import mean_and_error
from coop_gym.simulation.rollout import simulate

SMALL = [load_scenario(TWO_USERS), TWO_MARKOV_USERS]


def team(kind, scenario, **options):
    return [kind(Task(scenario, user), **options).policy() for user in range(len(scenario.users))]


def returns(scenario, policies, episodes=1000):
    slots = 90 if scenario.discount > 0.8 else 45
    rollouts = simulate(scenario, policies, "proportional", episodes, slots, seed=0, short_grant="cut")
    return rollouts.returns.sum(axis=1)


@pytest.mark.parametrize(
    "scenario", [*SMALL, *map(random_network, (0, 3, 5, 9)), with_memory(random_network(1), 1)]
)
def test_joint_earns_the_joint_value(scenario):
    mean, error = mean_and_error(returns(scenario, team(JointOptimum, scenario)))
    assert mean == pytest.approx(solve_joint(scenario).value, abs=3.5 * error + 0.02)


def test_joint_refuses_a_large_network_at_once():
    with pytest.raises(TooLargeError, match=r"too large to solve jointly.*entries in one array"):
        JointOptimum(Task(load_scenario("homogeneous")))


@pytest.mark.parametrize("scenario", [load_scenario(LOSSY), MARKOV])
def test_a_user_alone_is_never_cut_and_plans_its_optimum(scenario):
    model, (policy,) = UserModel(scenario, 0), team(GrantPlanner, scenario)
    assert evaluate_policy(model, policy).utility == pytest.approx(solve_user(model, 0).value, rel=1e-4)


def test_a_sure_cut_to_two_packets_is_a_slot_of_two_packets():
    model = UserModel(load_scenario(LOSSY), 0)
    counts = np.arange(model.most_packets + 1)
    granted = np.eye(len(counts))[np.minimum(counts, 2), :, None] * np.ones(len(model.rates))
    terms = [GrantTerms(granted, np.where(counts[:, None] <= model.limits, 0.0, np.inf))] * len(
        model.layout.phases
    )
    requester = Requester(model)
    utility = [requester.replan(terms).utility for _ in range(12)][-1]
    model.limits = np.minimum(model.limits, 2)
    assert utility == pytest.approx(solve_user(model, 0).value)


@pytest.mark.parametrize("scenario", SMALL)
def test_planning_for_grants_beats_myopic_users_at_any_price(scenario):
    planned = returns(scenario, team(GrantPlanner, scenario))
    for price in (0, 4, 6, 8, 12):
        myopic = [myopic_policy(scenario, user, price) for user in range(2)]
        gain, error = mean_and_error(planned - returns(scenario, myopic))
        assert gain > 3 * error


@pytest.mark.slow
def test_planning_for_grants_reaches_its_target_on_real_video():
    scenario = load_scenario("heterogeneous-1")
    policies = team(GrantPlanner, scenario)
    rollouts = simulate(scenario, policies, "proportional", 200, 130, seed=0)  # by its own rule, cut
    bound = sum(solve_user(model, scenario.price).value for model in user_models(scenario))
    assert rollouts.returns.sum(axis=1).mean() > 0.78 * bound


def test_a_user_in_lasting_outage_leaves_the_slot_to_the_other():
    scenario = override(SMALL[0], {"users.1.rates": {"bits_per_symbol": [0], "probability": [1]}})
    model = UserModel(scenario, 0)
    utility = evaluate_policy(model, team(GrantPlanner, scenario)[0]).utility
    assert utility == pytest.approx(solve_user(model, 0).value, rel=1e-4)


def test_a_fixed_price_is_paid():
    agent = GrantPlanner(Task(SMALL[0]))
    agent.price = agent.planned_price(1000.0)
    assert evaluate_policy(UserModel(SMALL[0], 0), agent.policy()).airtime == 0


def test_the_equal_share_planner_is_optimal_with_memory():
    halved = override(TWO_MARKOV_USERS, {"phy.symbol_rate": 4000})
    planned = zip(user_models(TWO_MARKOV_USERS), team(EqualShare, TWO_MARKOV_USERS), strict=True)
    assert [evaluate_policy(model, policy).utility for model, policy in planned] == pytest.approx(
        [solve_user(model, 0.0).value for model in user_models(halved)]
    )
