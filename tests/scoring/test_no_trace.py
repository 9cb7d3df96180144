"""Scoring leaves the user's environment as it was, and scores the problem that was asked for."""

import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3.common.monitor import Monitor
from support import IBPB, LOSSY, TWO_USERS, V1_IDS

from coop_gym import InputError, export_mdp, optimal_policy, score
from coop_gym.scenario import load_scenario, override

PRIORITY = V1_IDS[1]
BRIEF, BRIEF_PAIR = (override(load_scenario(each), {"discount": 0.7}) for each in (IBPB, TWO_USERS))
SAMPLED = {"sampled": True, "episodes": 32}


def make(**options):
    return gymnasium.make(PRIORITY, **{"scenario": BRIEF, "price": 8} | options)


def three(seen):
    return 3


def test_a_price_does_not_pass_from_one_scenario_to_the_next():
    listed = [override(BRIEF, {"price": 0}), override(BRIEF, {"price": 8})]
    env, truth = make(scenario=listed, price=None), score(three, make())
    score(three, env, scenario=0, **SAMPLED)
    assert score(three, env, scenario=1) == truth
    env.reset(options={"scenario": 0, "price": 3})
    assert score(three, env, scenario=1) == truth
    assert score(three, env) == score(three, make(price=3)) != truth


@pytest.mark.parametrize("time", [2.0, "any"])
def test_a_replay_that_starts_later_is_not_scored_as_one_from_the_start(time):
    for env in (gymnasium.make, gymnasium.make_vec):
        with pytest.raises(InputError, match="time="):
            score(three, env(PRIORITY, replay=True, time=time), **SAMPLED)


@pytest.mark.parametrize("version", [0, 1])
def test_training_goes_on_as_if_nothing_had_been_scored(version, tmp_path):
    def trained(name, between):
        drawn = {"user": "any"} if version else {"user": 1}
        env = gymnasium.make(f"{PRIORITY[:-1]}{version}", 40, scenario=BRIEF_PAIR, **drawn)
        counted = wrappers.RecordEpisodeStatistics(Monitor(env, str(tmp_path / name)), stats_key="own")
        env = wrappers.NormalizeReward(
            wrappers.FrameStackObservation(wrappers.NormalizeObservation(counted), 2)
        )
        env.action_space.seed(0)
        seen = [env.reset(seed=5)[0]]
        for slot in range(130):
            observation, reward, _, truncated, _ = env.step(env.action_space.sample())
            seen += [observation, reward] + ([env.reset()[0]] if truncated else [])
            if slot in (10, 70):
                between(env)
        logged = [line.split(",")[:2] for line in (tmp_path / f"{name}.monitor.csv").read_text().split("\n")]
        return seen, list(counted.return_queue), logged[1:], env.np_random.random()

    def scored(env):
        score(lambda seen: env.action_space.sample(), env, user=1, **SAMPLED)
        with pytest.raises(ZeroDivisionError):
            score(lambda seen: 1 // 0, env, user=1, **SAMPLED)

    np.testing.assert_equal(trained("scored", scored), trained("plain", lambda env: None))


def test_an_exact_score_leaves_a_vector_and_its_wrappers_alone():
    def played(between):
        envs = gymnasium.make_vec(PRIORITY, 2, "sync", wrappers=[Monitor], scenario=LOSSY)
        envs = wrappers.vector.TransformReward(wrappers.vector.DtypeObservation(envs, float), lambda r: 2 * r)
        envs.reset(seed=1)
        envs.action_space.seed(1)
        between(envs)
        return [envs.step(envs.action_space.sample())[:2] for _ in range(9)], envs.unwrapped.envs[0].rewards

    np.testing.assert_equal(played(lambda envs: score(three, envs)), played(lambda envs: None))


def test_a_policy_that_reads_the_environment_finds_the_scored_episode_there():
    env = make()
    peeking = score(lambda seen: env.unwrapped.action_masks().sum() // 2, env, **SAMPLED)
    assert peeking == score(lambda seen, mask: mask.sum() // 2, env, masks=True, **SAMPLED)


def test_what_cannot_be_copied_is_named(tmp_path):
    env = gymnasium.Wrapper(make())
    with (tmp_path / "log").open("w") as env.log, pytest.warns(UserWarning, match="Wrapper.log cannot be"):
        assert score(three, env, **SAMPLED) == score(three, make(), **SAMPLED)


class Taxed(gymnasium.Wrapper):
    def step(self, action):
        seen, reward, terminated, truncated, info = self.env.step(action)
        return seen, reward - 9 * info["airtime"], terminated, truncated, info


def test_a_changed_reward_is_warned_of():
    vector = gymnasium.make_vec(PRIORITY, 4, scenario=BRIEF, price=8)
    for env, form in [
        (wrappers.TransformReward(make(), lambda reward: -reward), {}),
        (wrappers.ClipReward(make(), -0.5, 0.5), SAMPLED),
        (wrappers.vector.ClipReward(vector, -0.5, 0.5), {}),
        (Taxed(make()), SAMPLED),
    ]:
        with pytest.warns(UserWarning, match=f"{type(env).__name__} changes the reward"):
            assert score(three, env, **form) == score(three, make(), **form)
    for function in (optimal_policy, export_mdp):
        with pytest.warns(UserWarning, match=f"changes the reward, but {function.__name__}"):
            function(wrappers.TransformReward(make(), np.sign))


def test_a_reward_with_the_same_optimum_is_not():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        score(three, wrappers.TransformReward(make(), lambda reward: np.float32(0.01 * reward + 1)))
        score(three, wrappers.NormalizeReward(wrappers.ClipReward(make(), -1e3, 1e3)))
        score(three, wrappers.FrameStackObservation(make(), 2), **SAMPLED)


@pytest.mark.parametrize("form", [{}, {"batched": True}, SAMPLED])
def test_gymnasiums_vector_observation_wrappers_are_followed(form):
    def rule(seen):
        return np.where(seen[..., 1] > 0.4, 3, 1)

    def vector(**options):
        return gymnasium.make_vec(PRIORITY, 3, scenario=BRIEF, price=8, **options)

    expected, size = score(rule, make(), **form), make().observation_space.shape[0]
    assert expected != score(three, make(), **form | {"batched": False})
    for env, policy in [
        (wrappers.vector.FlattenObservation(vector(masked=True)), lambda seen: rule(seen[..., -size:])),
        (wrappers.vector.RescaleObservation(vector(), 0, 4), lambda seen: rule(seen / 2 - 1)),
        (wrappers.vector.DtypeObservation(vector(), np.float64), rule),
        (
            wrappers.vector.FilterObservation(vector(masked=True), ["observation"]),
            lambda s: rule(*s.values()),
        ),
    ]:
        assert score(policy, env, **form) == expected, env
