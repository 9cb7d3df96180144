"""Rates with memory, against known answers, expectimax on the naive model, and QuantEcon."""

import numpy as np
import pytest
from oracles.naive_traffic import finite_horizon_value
from quantecon.markov import DiscreteDP
from support import IBPB, REFERENCE, random_scenario

from coop_gym import Task, TooLargeError, load_scenario, override
from coop_gym.baselines.value_iteration import ValueIteration
from coop_gym.mdp.exact.demand import optimal_airtime
from coop_gym.mdp.exact.evaluate import evaluate_policy, long_run_reward
from coop_gym.mdp.exact.export import export_model
from coop_gym.mdp.exact.model import UserModel, user_models
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.mdp.network.dual import minimise_dual
from coop_gym.mdp.network.joint import solve_joint
from coop_gym.mdp.network.tight import tight_bound
from mdp.test_joint import explicit_optimum, random_network

MARKOV, TWO_USERS = (load_scenario(REFERENCE / f"{name}.toml") for name in ("markov", "two-users-markov"))


def with_memory(scenario, seed, users=(0,)):
    """Sticky chains, some with impossible moves, and every fourth one periodic."""
    rng = np.random.default_rng(seed)
    for user in users:
        count = len(scenario.users[user].rates.bits_per_symbol)
        rows = rng.random((count, count)) * (rng.random((count, count)) < 0.7) + 2 * np.eye(count)
        rows = np.roll(np.eye(count), 1, axis=1) if seed % 4 == 3 else rows / rows.sum(axis=1, keepdims=True)
        scenario = override(scenario, {f"users.{user}.rates.transition": rows.tolist()})
    return scenario


@pytest.mark.parametrize(
    ("scenario", "price", "values"),
    [(MARKOV, 0, [314.03937242]), (MARKOV, 20, [486.71904392]), (TWO_USERS, 5, [82.86847544, 66.77316511])],
)
def test_known_optimal_values(scenario, price, values):
    solutions = [solve_user(model, price) for model in user_models(scenario)]
    assert [solution.value for solution in solutions] == pytest.approx(values, abs=1e-7)


def test_known_price_bound_and_joint_optimum():
    optimum = minimise_dual(user_models(TWO_USERS))
    assert optimum.price == pytest.approx(5.516, abs=1e-3)
    assert optimum.value == pytest.approx(148.92475, abs=1e-5)
    assert solve_joint(TWO_USERS).value == pytest.approx(133.67985182, abs=1e-7)


@pytest.mark.parametrize("seed", range(16))
def test_values_airtime_and_evaluation_agree_with_quantecon(seed):
    scenario = with_memory(random_scenario(seed, discount=0.97, most_packets=2), seed)
    model, price = UserModel(scenario, 0), scenario.price
    explicit = export_model(model, price)
    exact = explicit.start @ DiscreteDP(*explicit[:5]).solve("policy_iteration").v
    solution, early = solve_user(model, price), solve_user(model, price, max_sweeps=2)
    evaluation = evaluate_policy(model, solution.policy())
    assert (solution.value, evaluation.value(price)) == pytest.approx((exact, exact), abs=1e-7)
    assert optimal_airtime(solution) == pytest.approx(evaluation.airtime)
    assert np.abs(early.values - solution.values).max() <= early.error_bound + solution.error_bound


def test_values_agree_with_expectimax_on_the_naive_model():
    scenarios = [with_memory(random_scenario(seed, discount=0.1, most_packets=2), seed) for seed in range(24)]
    small = [own for own in scenarios if len(UserModel(own, 0).graph.outcome_post) < 60]
    assert len(small) >= 8
    for scenario in small:
        value = solve_user(UserModel(scenario, 0), scenario.price).value
        assert value == pytest.approx(finite_horizon_value(scenario, scenario.price, slots=6), abs=1e-4)


@pytest.mark.parametrize(("seed", "users"), [(1, (0, 1)), (2, (1,)), (5, (0,)), (7, (0, 1)), (11, (0, 2))])
def test_the_joint_optimum_agrees_with_quantecon(seed, users):
    scenario = with_memory(random_network(seed), seed, users)
    assert solve_joint(scenario).value == pytest.approx(explicit_optimum(scenario), abs=1e-7)


def test_a_rate_that_mixes_slowly_costs_few_more_sweeps():
    rows = (0.999 * np.eye(3) + 0.001 / 3).tolist()
    model = UserModel(override(MARKOV, {"users.0.rates.transition": rows}), 0)
    assert solve_user(model, 20).sweeps <= 3 * solve_user(model.without_memory(), 20).sweeps


def test_a_planner_that_ignores_the_memory_loses():
    def value(**options):
        agent = ValueIteration(Task(MARKOV), **options)
        agent.price = 20
        return evaluate_policy(UserModel(MARKOV, 0), agent.policy()).value(20)

    assert value() == pytest.approx(486.71904392, abs=1e-6)
    assert value(ignore_memory=True) < value() - 0.1


def test_a_rate_between_levels_takes_the_nearest_ones_values():
    model = UserModel(MARKOV, 0)
    policy, now = solve_user(model, 20).policy(), model.situations(1)

    def bids(rate):
        return policy.bids(now._replace(rates=np.full(len(now.rates), rate)))

    assert (bids(6.9) == bids(4)).all() and (bids(7.1) == bids(10)).all() and (bids(4) != bids(10)).any()


@pytest.mark.parametrize("scenario", [MARKOV, load_scenario(IBPB)])
def test_the_long_run_reward_is_that_of_the_explicit_chain(scenario):
    model = UserModel(scenario, 0)
    explicit = export_model(model, 20)
    taken = DiscreteDP(*explicit[:5]).solve("policy_iteration").sigma
    pairs = np.flatnonzero(explicit.action_indices == taken[explicit.state_indices])
    chain, law, rewards = explicit.transitions[pairs].T, explicit.start, []
    for _ in range(200):
        rewards.append(law @ explicit.rewards[pairs])
        law = chain @ law
    assert long_run_reward(model, solve_user(model, 20).policy(), 20) == pytest.approx(np.mean(rewards[-2:]))


def test_the_tight_bound_refuses_by_name():
    with pytest.raises(TooLargeError, match="has memory"):
        tight_bound(TWO_USERS)
