"""Any policy <= joint optimum <= hindsight bound <= tight bound <= bound."""

import numpy as np
import pytest
from scipy.optimize import linprog

from coop_gym.errors import TooLargeError
from coop_gym.mdp.exact.demand import optimal_airtime
from coop_gym.mdp.exact.evaluate import evaluate_policy
from coop_gym.mdp.exact.graph import START
from coop_gym.mdp.exact.model import user_models
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.mdp.network.dual import dual_at, minimise_dual
from coop_gym.mdp.network.hindsight import hindsight_bound
from coop_gym.mdp.network.joint import solve_joint
from coop_gym.mdp.network.price_table import LEVELS
from coop_gym.mdp.network.tight import bound_at, tight_bound
from coop_gym.policies.base import Policy
from coop_gym.scenario import Scenario, load_scenario
from coop_gym.simulation.measure import mean_and_error
from coop_gym.simulation.rollout import simulate
from coop_gym.training.agent import Task
from coop_gym.training.registry import agent_class
from mdp.test_joint import TWO_USERS, random_network


def policies(scenario, name, price):
    agents = [agent_class(name)(Task(scenario, user)) for user in range(len(scenario.users))]
    for agent in agents:
        agent.price = price
    return [agent.policy() for agent in agents]


def network_return(scenario, name, allocation, price, episodes=200, slots=35):
    rollouts = simulate(scenario, policies(scenario, name, price), allocation, episodes, slots, seed=0)
    assert rollouts.peak_airtime <= 1 + 1e-12
    return mean_and_error(rollouts.returns.sum(axis=1))


def relaxed_optimum(tight):
    """The best utility when the constraint holds only on average at each step and rate vector.

    A linear programme over discounted visits to (user, step, rate vector, choice). By duality, no
    table of prices gives less, and the best one gives exactly this.
    """
    grid, cycle = tight.grid, tight.grid.cycle
    flows, columns = {}, []

    def flow(*key):
        return flows.setdefault(key, len(flows))

    sources = {}
    for user, model in enumerate(tight.models):
        first = model.arrivals.toarray()[START]
        for vector, chance in enumerate(grid.probability):
            sources |= {flow(user, 0, vector, s): chance * p for s, p in enumerate(first) if p}
    following = [(model.outcomes @ model.arrivals).toarray() for model in tight.models]
    explored = 0
    while fresh := list(flows)[explored:]:
        explored = len(flows)
        for user, step, vector, state in fresh:
            model = tight.models[user]
            graph, rate = model.graph, np.searchsorted(model.rates, grid.rates[vector, user])
            for choice in range(*graph.choice_start[state : state + 2]):
                row = following[user][choice]
                if graph.packets[choice] <= model.limits[rate]:
                    targets = {
                        flow(user, cycle.after(step), v, s): row[s] * chance
                        for s in np.flatnonzero(row)
                        for v, chance in enumerate(grid.probability)
                    }
                    airtime = graph.packets[choice] * model.packet_airtime[rate]
                    origin = flow(user, step, vector, state)
                    columns.append((origin, targets, step, vector, airtime, graph.utility[choice]))
    balance, start = np.zeros((len(flows), len(columns))), np.zeros(len(flows))
    start[list(sources)] = list(sources.values())
    usage = np.zeros((*tight.prices.shape, len(columns)))
    for k, (origin, targets, step, vector, airtime, _) in enumerate(columns):
        balance[list(targets), k] = -cycle.discount * np.array(list(targets.values()))
        balance[origin, k] += 1
        usage[step, vector, k] = airtime
    supply = np.outer(cycle.visits, grid.probability).ravel() * tight.models[0].params.data_share
    utility = np.array([column[-1] for column in columns])
    return -linprog(-utility, usage.reshape(len(supply), -1), supply, balance, start).fun


@pytest.mark.parametrize("seed", range(12))
def test_the_chain_of_bounds(seed):
    scenario = random_network(seed)
    optimum = minimise_dual(user_models(scenario))
    joint, tight = solve_joint(scenario).value, tight_bound(scenario, optimum)
    sampled = hindsight_bound(tight, paths=20)
    assert joint <= tight.value + 1e-7 <= optimum.value + 1e-7
    assert joint - 4 * sampled.standard_error - 1e-7 <= sampled.value <= tight.value + 1e-6
    for name, allocation in [("vi-tight", "auction"), ("myopic", "auction"), ("vi", "proportional-fair")]:
        mean, error = network_return(scenario, name, allocation, optimum.price)
        assert mean <= joint + 4 * error + 1e-7


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 8])
def test_the_search_nearly_reaches_the_best_table(seed):
    tight = tight_bound(random_network(seed))
    best = relaxed_optimum(tight)
    assert best - 1e-6 <= tight.value <= 1.015 * best


@pytest.mark.parametrize("seed", range(6))
def test_any_table_is_a_bound_and_a_flat_one_is_the_dual(seed):
    scenario = random_network(seed)
    tight, rng = tight_bound(scenario), np.random.default_rng(seed)
    models, grid, shape = tight.models, tight.grid, tight.prices.shape
    assert bound_at(models, grid, rng.integers(LEVELS, size=shape)).value >= solve_joint(scenario).value
    for level in (0, LEVELS // 3, LEVELS - 1):
        expected = dual_at(models, grid.prices[level]).value
        assert bound_at(models, grid, np.full(shape, level)).value == pytest.approx(expected, abs=1e-6)


def test_each_bound_gains_on_the_one_before():
    tight = tight_bound(load_scenario(TWO_USERS))
    sampled = hindsight_bound(tight, paths=40)
    assert tight.value < 156.82306 - 5
    assert 141.92228842 < sampled.value < tight.value - 4 * sampled.standard_error


def test_a_path_cut_short_gives_a_weaker_bound(monkeypatch):
    tight = tight_bound(load_scenario(TWO_USERS))
    whole = hindsight_bound(tight, paths=20).value
    monkeypatch.setattr("coop_gym.mdp.network.hindsight.MAX_EDGES", 100)
    assert whole < hindsight_bound(tight, paths=20).value < tight.value


def test_hindsight_finds_no_loss_for_a_user_alone():
    tight = tight_bound(load_scenario(TWO_USERS.with_name("ippp-lossy.toml")))
    assert hindsight_bound(tight, paths=5).value == pytest.approx(57.67752329, abs=1e-5)


def test_the_tight_bound_is_cached_and_refuses_too_much_work():
    scenario = load_scenario(TWO_USERS)
    assert tight_bound(scenario) is tight_bound(load_scenario(TWO_USERS))
    with pytest.raises(TooLargeError, match="operations a round"):
        tight_bound(scenario, max_work=1000)


class Asked(Policy):
    """Hides a policy's bids, so that it is asked at every rate."""

    def __init__(self, policy):
        self.policy = policy

    def schedules(self, now):
        return self.policy.schedules(now)


@pytest.mark.parametrize("seed", range(6))
def test_optimal_airtime_agrees_with_policy_evaluation(seed):
    for model in user_models(random_network(seed)):
        solution = solve_user(model, 1.3 * seed)
        read, asked = (evaluate_policy(model, each) for each in (solution.policy(), Asked(solution.policy())))
        assert [optimal_airtime(solution), read.airtime] == pytest.approx([asked.airtime] * 2)
        assert read.utility == pytest.approx(asked.utility) and np.array_equal(read.packets, asked.packets)


def test_the_equal_share_planner_is_optimal_for_half_the_symbol_rate():
    scenario = load_scenario(TWO_USERS)
    halved = Scenario(
        discount=scenario.discount, phy=dict(scenario.phy) | {"symbol_rate": 4000}, users=scenario.users
    )
    best = [solve_user(model, 0.0).value for model in user_models(halved)]
    planned = zip(user_models(scenario), policies(scenario, "vi-equal", price=50.0), strict=True)
    assert [evaluate_policy(model, policy).utility for model, policy in planned] == pytest.approx(best)
    mean, error = network_return(scenario, "vi-equal", "equal", 50.0, slots=100)
    assert mean == pytest.approx(sum(best), abs=4 * error)


def test_the_auction_is_certified_within_five_percent_on_real_video():
    scenario = load_scenario("homogeneous")
    optimum = dual_at(user_models(scenario), scenario.price)
    sampled = hindsight_bound(tight_bound(scenario, optimum), paths=6)
    mean, _ = network_return(scenario, "vi", "auction", scenario.price, episodes=200, slots=160)
    assert 0.91 * optimum.value < mean
    assert 0.95 * sampled.value < mean < sampled.value
