"""PPO, and the Stable-Baselines3 adapter that it learns on."""

import json
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import coop_gym
from coop_gym import InputError, Task, load_scenario, override
from coop_gym.coordinator.price import DemandMeter, take_demand
from coop_gym.scoring.reference import Reference
from coop_gym.training.trainer import Trainer

pytest.importorskip("sb3_contrib")

import torch
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from coop_gym.agents.ppo.agent import PPO, SchedulePPO
from coop_gym.agents.ppo.experience import Experience

from .helpers import advanced, network_return

PATH = Path(__file__).parents[1] / "reference" / "two-users.toml"
SCENARIO = load_scenario(PATH)
ROLLOUT = 2048
IDS = ["CoopGym/VideoUser-v0", "CoopGym/VideoUserPriority-v0"]
both_kinds = pytest.mark.parametrize("kind", [PPO, SchedulePPO])


def trained(kind, slots, price, seed=0, scenario=SCENARIO, user=0):
    agent = kind(Task(scenario, user, seed))
    agent.price = price
    agent.learn(slots, DemandMeter())
    return agent


def same(first, second):
    return first.keys() == second.keys() and all(np.array_equal(first[name], second[name]) for name in first)


@both_kinds
@pytest.mark.slow
def test_it_learns_to_beat_myopic_and_its_own_start(kind):
    price, reference = 12.0, Reference(SCENARIO)

    def score(slots):
        policy = trained(kind, slots, price).policy()
        return reference.scores([policy, policy], price)[0]

    # After one rollout it already weighs the price, which an agent with no experience does not.
    untrained, started, learned = score(0), score(ROLLOUT), score(30 * ROLLOUT)
    assert learned.score > max(0.9, untrained.score + 0.3)
    assert learned.score > max(started.score, learned.myopic_score) + 0.03


@both_kinds
def test_policy_is_act_and_is_cut(kind):
    agent = trained(kind, 2 * ROLLOUT, 10.0)
    policy = agent.policy()
    now = Reference(SCENARIO).models[0].situations(0)
    asked = policy.schedules(now)
    rows = zip(agent.user_spaces.observations(now), agent.user_spaces.masks(now), strict=True)
    assert [np.sum(agent.act(*row)) for row in rows] == asked.sum(axis=1).tolist()
    assert policy.short_grant == "cut"


@pytest.mark.parametrize(
    ("kind", "learn_under"), [(PPO, "price"), (PPO, "network"), (SchedulePPO, "network")]
)
def test_a_resumed_run_ends_like_an_unbroken_one(kind, learn_under):
    stop, end = 2 * ROLLOUT + 7, 8 * ROLLOUT  # inside an episode and a rollout; past a price update
    unbroken = advanced(Trainer(SCENARIO, kind, 3, None, learn_under=learn_under), stop)
    resumed = Trainer(SCENARIO, kind, 3, None, learn_under=learn_under)
    resumed.load(unbroken.save())
    assert same(advanced(resumed, end).save(), advanced(unbroken, end).save())
    assert resumed.save()["price_rule"].any()


@pytest.mark.slow
def test_it_learns_from_real_grants_and_bids():
    scenario = load_scenario("heterogeneous-1")
    trainer = advanced(Trainer(scenario, PPO, 0, 40.0, learn_under="network"), ROLLOUT)
    started = network_return(scenario, trainer)
    learned = network_return(scenario, advanced(trainer, 15 * ROLLOUT))
    assert 1.01 * started < learned < network_return(scenario, trainer, "auction")


def test_a_silenced_user_sends_again_when_the_price_falls():
    def sent(barrier):
        agent = PPO(Task(SCENARIO), barrier=barrier)
        with torch.no_grad():  # as an overshoot of the price leaves it: no packet seems worth sending
            agent._network.actor.layers[-1].bias[: agent.user_spaces.params.window] = -15
        agent.learn(15 * ROLLOUT, DemandMeter())
        return agent.save()["totals"][1]

    assert sent(0.1) > 1000 > 100 * sent(0.0)


def test_only_its_own_seed_decides_a_run():
    torch.manual_seed(1)
    np.random.seed(1)
    expected = torch.rand(1), np.random.rand()
    torch.manual_seed(1)
    np.random.seed(1)
    first = trained(PPO, ROLLOUT, 5.0).save()
    assert (torch.rand(1), np.random.rand()) == expected

    in_pieces = trained(PPO, 1, 5.0)
    in_pieces.learn(ROLLOUT - 1, DemandMeter())
    assert same(first, in_pieces.save())
    assert not same(first, trained(PPO, ROLLOUT, 5.0, seed=1).save())


def test_demand_is_the_discounted_request_of_whole_episodes():
    """In slot 0 every copy asks for 2 packets, and then for none."""
    task, meter = Task(SCENARIO), DemandMeter()
    experience = Experience(task, PPO(task).user_spaces, 64)
    rates = experience.reset()[0][:, -1]
    _, _, _, truncated, info = experience.step(np.full(64, 2))
    cut = info["sent"] < 2
    assert cut[:4].any() and not cut[4:].any()
    slots = 1
    while not truncated[0]:
        experience.report(meter)
        assert take_demand([meter]) is None
        truncated = experience.step(np.zeros(64, int))[3]
        slots += 1
    experience.report(meter)
    weights = (SCENARIO.discount ** np.arange(slots)).sum()
    assert take_demand([meter]) == pytest.approx((np.mean(2 / rates[4:]) / weights, 10 / weights))


@both_kinds
def test_a_dead_channel_leaves_the_weights_finite(kind):
    dead = override(SCENARIO, {"users.0.rates": {"bits_per_symbol": [0], "probability": [1.0]}})
    saved = trained(kind, 2 * ROLLOUT, 5.0, scenario=dead).save()
    assert all(np.isfinite(array).all() for array in saved.values())


def test_the_command_trains_for_one_slot_and_evaluates(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("coop_gym.training.summary.EFFORT", 40)
    run = tmp_path / "run"
    result = cli("train", "--agent", "ppo", "--scenario", PATH, "--steps", 1, "--out", run, "--json")
    summary = json.loads(result.out)
    evaluated = json.loads(cli("evaluate", run, "--json").out)
    assert summary["steps"] == 1
    assert evaluated["users"] == summary["users"]


def test_a_missing_extra_is_one_line(cli, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "coop_gym.agents.ppo.agent")
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    result = cli("train", "--agent", "ppo", "--scenario", PATH, "--out", tmp_path / "run")
    assert result.code != 0
    assert "[ppo]" in result.err and len(result.err.splitlines()) == 1


def adapter(env_id, copies=3):
    return coop_gym.SB3VecEnv(
        gymnasium.make_vec(env_id, copies, scenario=PATH, price=5.0, max_episode_steps=6)
    )


@pytest.mark.parametrize("env_id", IDS)
def test_the_adapter_repeats_the_scalar_environment(env_id):
    envs = VecMonitor(adapter(env_id))
    envs.seed(10)
    envs.action_space.seed(0)
    scalars = [gymnasium.make(env_id, scenario=PATH, price=5.0, max_episode_steps=6) for _ in range(3)]
    assert np.array_equal(envs.reset(), [env.reset(seed=10 + i)[0] for i, env in enumerate(scalars)])
    returns, episodes = np.zeros(3), 0
    for _ in range(13):
        assert np.array_equal(get_action_masks(envs), [env.unwrapped.action_masks() for env in scalars])
        actions = np.array([envs.action_space.sample() for _ in scalars])
        observations, rewards, dones, infos = envs.step(actions)
        for i, env in enumerate(scalars):
            observation, reward, _, truncated, _ = env.step(actions[i])
            returns[i] += reward
            assert (rewards[i], dones[i]) == (pytest.approx(reward, abs=1e-5), truncated)
            if truncated:
                assert infos[i]["TimeLimit.truncated"]
                assert np.array_equal(infos[i]["terminal_observation"], observation)
                assert infos[i]["episode"]["r"] == pytest.approx(returns[i], abs=1e-4)
                assert infos[i]["episode"]["l"] == 6
                observation, returns[i], episodes = env.reset()[0], 0, episodes + 1
            assert np.array_equal(observations[i], observation)
    assert episodes == 6


def test_vec_normalize_scales_terminal_observations_and_passes_masks():
    plain, normalised = adapter(IDS[1]), VecNormalize(adapter(IDS[1]))
    for envs in (plain, normalised):
        envs.seed(0)
        envs.reset()
    for _ in range(6):
        raw, scaled = (envs.step(np.ones(3, int))[3][0] for envs in (plain, normalised))
    assert np.allclose(scaled["terminal_observation"], normalised.normalize_obs(raw["terminal_observation"]))
    assert np.array_equal(get_action_masks(normalised), get_action_masks(plain))


def test_the_adapter_shares_one_price_and_refuses_other_environments():
    envs = adapter(IDS[1])
    envs.set_attr("price", 2.0)
    assert envs.get_attr("price") == [2.0] * 3
    with pytest.raises(InputError, match="share price"):
        envs.set_attr("price", 1.0, indices=[0])
    with pytest.raises(InputError, match="VideoUser"):
        coop_gym.SB3VecEnv(gymnasium.make_vec("CartPole-v1", 2))
