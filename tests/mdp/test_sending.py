"""The exact model with a price on energy, a battery and a late rate."""

from itertools import combinations

import numpy as np
import pytest
from oracles.naive_sending import finite_horizon_value
from quantecon.markov import DiscreteDP, backward_induction
from support import REFERENCE, random_sender

from coop_gym import InputError, TooLargeError, load_scenario, override
from coop_gym.baselines.myopic import myopic_policy
from coop_gym.mdp.exact.demand import optimal_airtime
from coop_gym.mdp.exact.evaluate import evaluate_policy
from coop_gym.mdp.exact.export import export_model
from coop_gym.mdp.exact.model import UserModel
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.scenario.support import SENDING
from coop_gym.simulation.rollout import simulate

MIXES = [mix for count in (1, 2, 3) for mix in combinations(SENDING, count)]
MARKOV = load_scenario(REFERENCE / "markov.toml")


def value(scenario, price=20.0, **changes):
    changed = override(scenario, {f"users.0.{name}": own for name, own in changes.items()})
    return solve_user(UserModel(changed, 0), price).value


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("energy", [233.14450841, 458.91238527]),
        ("battery", [160.38425324, 461.14575725]),
        ("late", [269.85642597, 432.57161017]),
    ],
)
def test_the_known_answers(name, values):
    scenario = load_scenario(REFERENCE / f"{name}.toml")
    assert [value(scenario, price) for price in (0, 20)] == pytest.approx(values, abs=1e-6)


@pytest.mark.parametrize("seed", [1, 2, 6])
@pytest.mark.parametrize("mix", MIXES, ids="+".join)
def test_the_model_is_that_of_brute_force(mix, seed):
    """Over a few slots. The next test ties the solver to this model."""
    scenario = random_sender(seed, mix, most_frames=2, most_packets=2)
    explicit, price = export_model(UserModel(scenario, 0), scenario.price), scenario.price
    values = backward_induction(DiscreteDP(*explicit[:5]), 5)[0][0]
    assert values @ explicit.start == pytest.approx(finite_horizon_value(scenario, price, 5), abs=1e-9)
    assert values @ explicit.start > price * (1 - 0.9**5) / 0.1 + 0.01, "the best policy must send something"


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("mix", MIXES, ids="+".join)
def test_the_policy_its_evaluation_and_an_outside_solver_agree(mix, seed):
    scenario = random_sender(seed + 2 * MIXES.index(mix), mix, most_frames=2)
    solution = solve_user(model := UserModel(scenario, 0), scenario.price)
    evaluation, explicit = evaluate_policy(model, solution.policy()), export_model(model, scenario.price)
    assert evaluation.value(scenario.price) == pytest.approx(solution.value, abs=1e-6)
    assert DiscreteDP(*explicit[:5]).solve("mpi", epsilon=1e-8).v @ explicit.start == pytest.approx(
        solution.value, abs=1e-6
    )
    slope = (solve_user(model, scenario.price + 1e-3).value - solution.value) / 1e-3
    assert optimal_airtime(solution) == pytest.approx(1 / (1 - scenario.discount) - slope, abs=1e-2)


@pytest.mark.parametrize("mix", MIXES, ids="+".join)
@pytest.mark.parametrize("memory", [0, 0.8])
def test_a_user_with_relays_earns_in_the_network_what_was_solved(mix, memory):
    """The model knows only the mean energy at a rate, and the network spends each slot's own."""
    battery = {"capacity": 4, "quantum": 1.0, "harvest": {0: 0.5, 3: 0.5}}
    own = {name: {"energy_price": 1.0, "battery": battery, "rate_delay": 1}[name] for name in mix}
    phy = {"symbol_rate": 400_000, "table_slots": 20_000, "fading_correlation": memory}
    user = {"distance": 70, "stream": MARKOV.users[0].stream, **own}
    scenario = load_scenario({"discount": 0.8, "phy": phy, "users": [user]})
    model = UserModel(scenario, 0)
    for policy in (solve_user(model, 0.0).policy(), myopic_policy(scenario, 0, 0.0)):
        returns = simulate(scenario, [policy], "proportional", 3000, 40, 1).returns
        error = returns.std() / np.sqrt(len(returns))
        assert returns.mean() == pytest.approx(evaluate_policy(model, policy).value(0.0), abs=4 * error)


def test_more_charge_is_never_worth_less():
    for seed in range(6):
        solution = solve_user(model := UserModel(random_sender(seed), 0), 1.0)
        by_charge = solution.values.reshape(len(solution.values), -1, model.charges)
        assert np.diff(by_charge, axis=2).min() > -1e-7


def test_a_setting_that_cannot_matter_gives_the_plain_value():
    huge = {"capacity": 40, "quantum": 0.25, "harvest": {4: 1.0}}
    assert value(MARKOV, battery=huge) == pytest.approx(486.71904392, abs=1e-6)
    assert value(MARKOV, energy_price=0.0) == pytest.approx(486.71904392, abs=1e-6)
    steady = {"bits_per_symbol": [4], "probability": [1]}
    assert value(MARKOV, rates=steady, rate_delay=1) == pytest.approx(value(MARKOV, rates=steady), abs=1e-6)


def test_too_large_a_battery_is_refused_with_what_to_shrink():
    scenario = override(
        load_scenario("single-source"), {"users.0.battery": {"capacity": 1000, "quantum": 0.1}}
    )
    with pytest.raises(TooLargeError, match=r"Shrink battery\.capacity"):
        UserModel(scenario, 0)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"energy_price": -1}, "energy_price"),
        ({"rate_delay": 2}, "rate_delay"),
        ({"rate_choices": [1, 2]}, "rate_choices: has no effect"),
        ({"rate_delay": 1, "rate_choices": [1, 1]}, "twice"),
        ({"rate_delay": 1, "rate_choices": [0]}, "rate_choices"),
        ({"rate_delay": 1, "rates": {"bits_per_symbol": [0], "probability": [1]}}, "rate_choices"),
        ({"battery": {"capacity": 0, "quantum": 1}}, "capacity"),
        ({"battery": {"capacity": 5}}, "quantum"),
        ({"battery": {"capacity": 5, "quantum": 1, "harvest": {1: 0.5}}}, "harvest.*sum to 0.5"),
        ({"battery": {"capacity": 5, "quantum": 1, "harvest": 3}}, "harvest.*table"),
    ],
)
def test_a_setting_out_of_range_is_refused_by_name(changes, cause):
    with pytest.raises(InputError, match=cause):
        value(MARKOV, **changes)
