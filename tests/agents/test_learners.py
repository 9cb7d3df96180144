import gymnasium
import numpy as np
import pytest
from quantecon.markov import DiscreteDP
from support import IBPB, LOSSY, TWO_USERS

from coop_gym import Agent, Scenario, Task, load_scenario, override
from coop_gym.agents.qlearning import agent as qlearning
from coop_gym.coordinator.price import DemandMeter
from coop_gym.mdp.exact.export import export_model
from coop_gym.mdp.exact.model import UserModel
from coop_gym.scoring.reference import Reference
from coop_gym.traffic.batch import priority_schedules
from coop_gym.training.registry import agent_class

from .helpers import paused, scores, trained


@pytest.mark.parametrize(("scenario", "price"), [(IBPB, 20), (LOSSY, 8)])
def test_pds_comes_close_to_the_optimum_and_beats_myopic(scenario, price):
    (result,) = scores(scenario, trained(scenario, "pds", 3000, price))
    assert result.score > max(0.99, result.myopic_score)


@pytest.mark.parametrize(("scenario", "price"), [(IBPB, 20), (LOSSY, 8)])
def test_qlearning_comes_close_to_the_best_priority_policy(scenario, price):
    model = UserModel(load_scenario(scenario), 0)
    rewards, transitions, discount, states, actions, start, schedules = export_model(model, price)
    buffers = model.graph.traffic.used[states // len(model.rates)]
    kept = (schedules == priority_schedules(model.params, buffers, schedules.sum(axis=1))).all(axis=1)
    best = (
        start @ DiscreteDP(rewards[kept], transitions[kept], discount, states[kept], actions[kept]).solve().v
    )
    (result,) = scores(scenario, trained(scenario, "qlearning", 1_000_000, price))
    idle = model.idle_value(price)
    assert 0.97 < (result.value - idle) / (best - idle) < 1 + 1e-9


@pytest.mark.parametrize(("name", "slots"), [("qlearning", 500_000), ("pds", 8000)])
def test_the_price_is_learned_too(name, slots):
    trainer = trained(TWO_USERS, name, slots)
    assert trainer.price == pytest.approx(6.0, rel=0.15)
    assert all(result.score > 0.95 for result in scores(TWO_USERS, trainer))


def test_pds_needs_only_a_thousand_slots_of_real_video():
    trainer = trained("homogeneous", "pds", 1000, load_scenario().price)
    assert all(result.score > 0.99 for result in scores("homogeneous", trainer))


@pytest.mark.parametrize("scenario", ["homogeneous", LOSSY])
def test_compiled_qlearning_is_the_stepped_learner_exactly(scenario):
    task = Task(load_scenario(scenario))
    compiled, stepped = qlearning.QLearning(task), qlearning.QLearning(task)
    compiled.price = stepped.price = 8.0
    compiled.learn(9 * task.episode_slots, DemandMeter())
    env = gymnasium.make("CoopGym/VideoUserPriority-v0", scenario=task.scenario, price=8.0)
    for episode in range(9):
        observation, info = env.reset(seed=None if episode else task.derived_seed(1))
        for _ in range(task.episode_slots):
            action = stepped.explore(observation, info["action_mask"])
            following, reward, _, _, info = env.step(action)
            stepped.update(observation, action, reward, following, info)
            observation = following
    assert compiled.save()["worth"].any()
    for name in ("keys", "worth", "visits", "levels"):
        np.testing.assert_array_equal(compiled.save()[name], stepped.save()[name])


@pytest.mark.parametrize("name", ["qlearning", "pds"])
def test_a_learner_is_blind_to_the_true_distributions(name):
    """Tell it lies about sizes, rates, errors and the price: the same experience teaches it the same."""
    truth = load_scenario(LOSSY)
    lies = {
        "users.0.rates.probability": [0.7, 0.1, 0.1, 0.1],
        "users.0.stream.frames.0.packets": {1: 0.9, 4: 0.1},
        "phy.packet_error_rate": 0.5,
        "price": 99.0,
    }
    agents = [agent_class(name)(Task(scenario)) for scenario in (truth, override(truth, lies))]
    agents[1].env = agent_class(name)(Task(truth)).env
    for agent in agents:
        agent.price = 8.0
        Agent.learn(agent, 500, DemandMeter())
    np.testing.assert_equal(agents[0].save(), agents[1].save())


def test_the_q_table_stops_growing_at_its_budget(monkeypatch):
    monkeypatch.setattr(qlearning, "TOTAL_BYTES", 2**23)
    with pytest.warns(UserWarning, match="full"):
        agent = trained("long-gop", "qlearning", 50_000).agents[0]
    assert 2**20 < sum(array.nbytes for array in agent.save().values()) < 2**23 / 3


@pytest.mark.parametrize(("name", "slots"), [("qlearning", 30_000), ("pds", 700)])
@pytest.mark.parametrize("scenario", [TWO_USERS, LOSSY])
def test_pausing_anywhere_changes_no_bit(name, slots, scenario):
    trainer = paused(scenario, name, (1, 77, slots // 2 + 3, slots))
    np.testing.assert_equal(trainer.save(), trained(scenario, name, slots).save())


@pytest.mark.parametrize(("name", "slots"), [("qlearning", 200_000), ("pds", 3000)])
def test_the_price_recovers_in_a_crowded_cell(name, slots):
    scenario = load_scenario(TWO_USERS)
    crowded = override(scenario, {"users": [scenario.users[0]] * 12})
    assert trained(crowded, name, slots).price == pytest.approx(Reference(crowded).optimum.price, rel=0.15)


def test_pds_finds_that_a_dear_parent_pays_through_its_children():
    scenario = Scenario(users=[{"distance": 80, "video": "mobile", "window": 0}])
    (result,) = scores(scenario, trained(scenario, "pds", 2000, 60))
    assert result.regret < 0.05 * (result.optimal_value - UserModel(scenario, 0).idle_value(60))


@pytest.mark.parametrize(("name", "slots"), [("qlearning", 1_000_000), ("pds", 400)])
def test_a_learner_beats_myopic_on_layered_video(name, slots):
    layered = load_scenario("layered-homogeneous")
    far = override(layered, {"users": [layered.users[2]]})
    (result,) = scores(far, trained(far, name, slots, layered.price))
    assert result.score > max(0.98, result.myopic_score)
