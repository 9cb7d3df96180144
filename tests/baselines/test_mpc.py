import numpy as np
import pytest
from support import IBPB, LOSSY, REFERENCE, UNIT_PHY, random_scenario

from coop_gym.errors import InputError
from coop_gym.mdp.exact.evaluate import evaluate_policy, score_against
from coop_gym.mdp.exact.model import UserModel
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.scenario import Scenario, load_scenario, override
from coop_gym.scoring.reference import Reference
from coop_gym.traffic.airtime import packet_airtime
from coop_gym.traffic.batch import repair_all
from coop_gym.training.agent import Task
from coop_gym.training.registry import agent_class


def mpc(scenario, user, price, **options):
    agent = agent_class("mpc")(Task(scenario, user), **options)
    agent.price = price
    return agent.policy()


def exact_score(scenario, user, price, policy=None):
    model = UserModel(scenario, user)
    evaluation = evaluate_policy(model, policy or mpc(scenario, user, price))
    return score_against(solve_user(model, price), evaluation)[0]


@pytest.mark.parametrize("preset", ["homogeneous", "heterogeneous-2", "heterogeneous-1-low", "lossy"])
def test_the_far_user_is_near_its_optimum(preset):
    scenario = load_scenario(preset)
    assert exact_score(scenario, 2, scenario.price) >= 0.99


def test_whole_frames_with_packet_errors():
    assert exact_score(load_scenario(LOSSY), 0, 3.0) >= 0.99


def test_it_plans_with_the_memory():
    scenario = load_scenario(REFERENCE / "markov.toml")
    forgetful = solve_user(UserModel(scenario, 0).without_memory(), 20.0).policy()
    assert exact_score(scenario, 0, 20.0) > max(exact_score(scenario, 0, 20.0, forgetful), 0.999)


def test_a_valuable_frame_goes_ahead_of_an_earlier_one_that_can_wait():
    frames = [
        {"name": "cheap", "deadline": 1, "value": 1, "packets": {2: 1}},
        {"name": "dear", "deadline": 2, "value": 9, "packets": {2: 1}},
    ]
    user = {
        "rates": {"bits_per_symbol": [2], "probability": [1]},
        "stream": {"period": 5, "window": 2, "frames": frames},
    }
    scenario = Scenario(discount=0.9, phy=UNIT_PHY, users=[user])
    assert exact_score(scenario, 0, 0.0) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(12))
def test_its_bids_schedules_and_replans_agree(seed):
    scenario = random_scenario(seed, most_frames=4)
    model, policy = UserModel(scenario, 0), mpc(scenario, 0, scenario.price, draws=4)
    now = model.situations(len(model.rates) - 1)
    now = now._replace(limits=np.random.default_rng(seed).integers(now.limits + 1))  # short grants
    bids, held = policy.bids(now), now.states[:, 1:].clip(0).sum(axis=1)
    for count in range(bids.shape[1]):
        feasible = count <= np.minimum(held, now.limits)
        assert (np.isfinite(bids[:, count]) == feasible).all()
        schedules = policy.schedules_for(now, count * feasible)
        assert (schedules.sum(axis=1) == count * feasible).all()
        assert (repair_all(model.params, now.states, schedules, now.limits) == schedules).all()
    surplus = bids - scenario.price * np.outer(packet_airtime(model.params, now.rates), range(bids.shape[1]))
    chosen = surplus[range(len(bids)), policy.schedules(now).sum(axis=1)]
    assert chosen == pytest.approx(surplus.max(axis=1))


def test_its_bids_are_the_optimal_ones_where_nothing_is_approximated():
    """Certain sizes, few rates, and frames that are best sent in their order."""
    frames = [
        {"name": "I", "deadline": 0, "value": 2, "packets": {5: 1}},
        {"name": "P", "deadline": 1, "value": 3, "packets": {3: 1}, "parents": ["I"]},
    ]
    scenario = override(load_scenario(IBPB), {"discount": 0.8, "users.0.stream.frames": frames})
    model = UserModel(scenario, 0)
    now = model.situations(len(model.rates) - 1)
    assert mpc(scenario, 0, 8.0).bids(now) == pytest.approx(solve_user(model, 8.0).policy().bids(now))


@pytest.mark.slow
def test_it_beats_myopic_on_a_stream_too_large_to_solve():
    scenario = load_scenario(REFERENCE / "large-stream.toml")
    (found,) = Reference(scenario, effort=0.1).scores([mpc(scenario, 0, 20.0)], 20.0)
    assert not found.exact and found.interval[0] > max(found.myopic_interval[1], 0.98)


def test_its_options_matter_and_are_checked():
    scenario = load_scenario("heterogeneous-2")
    assert exact_score(scenario, 2, scenario.price, mpc(scenario, 2, scenario.price, rate_levels=2)) < 0.99
    for options in [{"rate_levels": 1}, {"horizon": -1}, {"draws": 0.5}]:
        with pytest.raises(InputError, match=next(iter(options))):
            mpc(scenario, 0, 1.0, **options)
