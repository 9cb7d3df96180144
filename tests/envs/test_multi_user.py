import copy
import pickle
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test
from support import TWO_USERS, random_scenario

from coop_gym import InputError, PriceCoordinator, Task, load_scenario, override, parallel_env
from coop_gym.coordinator.allocation import ALLOCATIONS, ProportionalFair
from coop_gym.mdp.exact.evaluate import evaluate_policy
from coop_gym.mdp.exact.model import UserModel
from coop_gym.simulation.measure import jain_index, measure
from coop_gym.simulation.rollout import simulate
from coop_gym.training.registry import agent_class
from coop_gym.video import load_profile


def policies(name, scenario, price):
    agents = [agent_class(name)(Task(scenario, user)) for user in range(len(scenario.users))]
    for agent in agents:
        agent.price = price
    return [agent.policy() for agent in agents]


def send_all(env):
    return {agent: env.action_space(agent).n - 1 for agent in env.possible_agents}


@pytest.mark.parametrize("wrap", [lambda env: env, PriceCoordinator])
@pytest.mark.parametrize("actions", ["priority", "schedule"])
@pytest.mark.filterwarnings("error")
def test_pettingzoo_api_and_seeds(wrap, actions):
    def make():
        return wrap(parallel_env(scenario="heterogeneous-1", actions=actions))

    parallel_api_test(make(), num_cycles=250)
    parallel_seed_test(make, num_cycles=50)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(ALLOCATIONS), st.booleans())
def test_airtime_never_sums_above_one(seed, allocation, signalling):
    scenario = override(
        random_scenario(seed, users=3), {"phy.signalling": signalling, "phy.control_bits": 80}
    )
    assert (
        simulate(scenario, policies("myopic", scenario, 0.0), allocation, 20, 20, seed).peak_airtime
        <= 1 + 1e-12
    )
    if allocation != "auction":
        env = parallel_env(scenario, allocation=allocation)
        env.reset(seed=seed)
        for _ in range(20):
            infos = env.step(send_all(env))[4].values()
            assert sum(info["airtime"] for info in infos) <= 1 + 1e-12
            assert all(info["airtime"] <= info["requested_airtime"] for info in infos)


def test_proportional_scales_requests_and_cuts_whole_packets():
    env = parallel_env(TWO_USERS)
    observations, _ = env.reset(seed=0)
    crowded = 0
    for _ in range(100):
        rates = np.array([observation[-1] for observation in observations.values()], float)
        asked = np.minimum([np.maximum(o[1:-1], 0).sum() for o in observations.values()], rates)
        demand = (asked / np.maximum(rates, 1)).sum()
        observations, _, _, _, infos = env.step(send_all(env))
        assert [info["sent"] for info in infos.values()] == np.floor(asked / max(demand, 1) + 1e-9).tolist()
        crowded += demand > 1
    assert crowded > 20


def test_proportional_fair_turns_to_whoever_has_had_less():
    rule = ProportionalFair()
    slot = SimpleNamespace(requested=np.array([[0.8, 0.8]]), rates=np.array([[4.0, 1.0]]))
    rule.reset(1, 2)
    assert rule.grant(slot) == pytest.approx(np.array([[0.8, 0.2]]))
    assert rule.grant(slot) == pytest.approx(np.array([[0.2, 0.8]]))


@pytest.mark.parametrize("shares", [[0.6, 0.6], [1.0], [-0.1, 0.5], [np.nan, 0]])
def test_an_own_allocation_rule_is_held_to_the_constraint(shares):
    env = parallel_env(TWO_USERS, allocation=lambda requested, rates: shares)
    env.reset(seed=0)
    with pytest.raises(InputError, match="allocation rule"):
        env.step(send_all(env))


def test_control_frames_take_their_airtime_from_the_data():
    scenario = override(load_scenario(TWO_USERS), {"phy.signalling": True, "phy.control_bits": 400})
    env = parallel_env(scenario, allocation=None)  # five frames of 1/20 of the slot, for each of two users
    observations, _ = env.reset(seed=0)
    info, rate = env.step(send_all(env))[4]["user_0"], observations["user_0"][-1]
    assert info["sent"] == rate // 2
    assert info["airtime"] == pytest.approx(0.25 + info["sent"] / rate)


@pytest.mark.parametrize("name", ["vi", "random"])
def test_a_lone_users_simulated_return_is_its_exact_utility(name):
    scenario = load_scenario("single-source")
    policy = policies(name, scenario, 30.0)
    network = measure(scenario, policy, "proportional", 600, 0)["network"]
    exact = evaluate_policy(UserModel(scenario, 0), policy[0]).utility
    assert abs(network["return"] - exact) < 4 * network["return_se"]


def test_the_simulator_and_the_network_environment_agree():
    scenario = load_scenario(TWO_USERS)
    simulated = simulate(scenario, policies("edf", scenario, 0.0), "proportional", 5000, 30, 0).returns.sum(
        axis=1
    )
    env = gymnasium.make("CoopGym/Network-v0", scenario=scenario)
    returns = []
    for seed in range(300):
        env.reset(seed=seed)
        returns.append(sum(0.9**slot * env.step(env.action_space.nvec - 1)[1] for slot in range(30)))
    assert abs(np.mean(returns) - simulated.mean()) < 4 * np.std(returns) / 300**0.5


def test_with_room_for_everything_psnr_is_the_videos_own():
    scenario = override(load_scenario("heterogeneous-1"), {"phy.snr_db": 90, "phy.symbol_rate": 1e8})
    users = measure(scenario, policies("edf", scenario, 0.0), "proportional", 8, 0)["users"]
    for user, figures in zip(scenario.users, users, strict=True):
        assert figures["psnr_db"] == pytest.approx(load_profile(user.video).psnr[..., 0].mean())
        assert figures["energy"] == pytest.approx(1 / 10)


def test_sources_and_relays_account_for_all_the_energy():
    scenario = load_scenario()
    results = measure(scenario, policies("edf", scenario, 0.0), "proportional", 8, 0)
    relays = sum(relay["energy_per_slot"] for relay in results["relays"])
    users = sum(
        user["source_energy_per_slot"] + user["relaying_energy_per_slot"] for user in results["users"]
    )
    assert relays > 0
    assert relays + users == pytest.approx(results["network"]["energy_per_slot"])


def test_jains_index():
    assert [jain_index(np.array(values)) for values in ([2, 2], [0, 0, 0, 5], [0, 0], [-1, 3])] == [
        1,
        0.25,
        None,
        None,
    ]


class TestPriceCoordinator:
    def test_it_finds_the_optimal_price_when_users_respond_optimally(self):
        scenario = load_scenario(TWO_USERS)
        env = PriceCoordinator(parallel_env(scenario, actions="schedule", allocation=None, max_cycles=40))
        agents = {
            name: agent_class("vi")(Task(scenario, user)) for user, name in enumerate(env.possible_agents)
        }
        for episode in range(100):
            observations, _ = env.reset(seed=None if episode else 0)
            for agent in agents.values():
                agent.price = env.price
            while env.agents:
                observations = env.step(
                    {name: agents[name].act(o[:-1], None) for name, o in observations.items()}
                )[0]
        assert env.price == pytest.approx(6.0, rel=0.15)

    def test_agents_observe_the_price_that_they_will_pay(self):
        env = PriceCoordinator(parallel_env())
        observations, _ = env.reset(seed=0)
        for _ in range(20):
            seen = observations["user_1"]
            assert seen in env.observation_space("user_1")
            observations, _, _, _, infos = env.step(send_all(env))
            assert seen[-1] == np.float32(infos["user_1"]["price"])
        assert env.price > 0

    def test_the_price_falls_to_zero_and_no_further_when_nobody_asks(self):
        env = PriceCoordinator(parallel_env(TWO_USERS), price=0.5)
        env.reset(seed=0)
        for _ in range(100):
            env.step({"user_0": 1, "user_1": 0})
        assert env.price == 0

    @pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
    def test_a_copy_continues_identically(self, clone):
        env = PriceCoordinator(parallel_env())
        env.reset(seed=0)
        env.step(send_all(env))
        twin = clone(env)
        assert data_equivalence(
            *([each.step(send_all(env)) for _ in range(9)] for each in (env, twin)), exact=True
        )
