import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation, MaxAndSkipObservation, TimeLimit, TransformReward
from support import IBPB, LOSSY, REFERENCE

from coop_gym import optimal_policy, score
from coop_gym.envs.v0.user import VideoUserEnv, VideoUserPriorityEnv
from coop_gym.errors import InputError, TooLargeError
from coop_gym.mdp.sampled.bracket import margin, replay_optimum
from coop_gym.scenario import load_scenario, override
from coop_gym.scoring.sampled import ratio_interval


def brief(scenario):
    """Episodes of 29 slots."""
    return override(load_scenario(scenario), {"discount": 0.7})


def priority_env(scenario=IBPB, **settings):
    return VideoUserPriorityEnv(brief(scenario), **{"price": 8.0} | settings)


def three(observation):
    return 3


def covers(found, truth):
    return not found.exact and found.interval[0] <= truth <= found.interval[1]


@pytest.mark.parametrize("scenario", [IBPB, LOSSY, REFERENCE / "markov.toml"])
def test_the_interval_covers_the_exact_score(scenario):
    env = priority_env(scenario)
    exact = score(three, env)
    found = [score(three, env, sampled=True, episodes=32, seed=seed) for seed in range(24)]
    assert sum(covers(own, exact.score) for own in found) >= 21
    assert sum(own.myopic_interval[0] <= exact.myopic_score <= own.myopic_interval[1] for own in found) >= 21
    assert np.mean([own.value for own in found]) == pytest.approx(exact.value, rel=0.02)
    assert np.mean([own.airtime for own in found]) == pytest.approx(exact.airtime, rel=0.05)
    assert found[0] == score(three, env, sampled=True, episodes=32) != found[1]


def test_a_policy_with_memory_is_told_when_an_episode_begins():
    class Counting:
        """It works the phase out from the slots that it has seen."""

        def reset(self):
            self.slots = 0

        def __call__(self, observation):
            self.slots += 1
            return 7 if self.slots % 2 else 0

    env = priority_env()
    assert covers(score(Counting(), env, sampled=True), score(lambda seen: 0 if seen[0] else 7, env).score)


def test_wrappers_show_what_they_show_and_do_not_change_the_score():
    plain = score(lambda seen: 2 + int(seen[0]), priority_env(), sampled=True, episodes=32)
    wrapped = TransformReward(FrameStackObservation(priority_env(), 3), lambda reward: reward / 9)
    assert score(lambda stack: 2 + int(stack[-1, 0]), wrapped, sampled=True, episodes=32) == plain


def test_masks_batches_and_probabilities_on_v1():
    def uniform(observations, masks):
        return masks / masks.sum(axis=1, keepdims=True)

    env = gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=brief(IBPB), price=8.0)
    form = {"masks": True, "batched": True, "stochastic": True}
    assert covers(score(uniform, env, sampled=True, episodes=64, **form), score(uniform, env, **form).score)


def test_a_stream_too_large_to_solve():
    env = VideoUserEnv(brief("long-gop"), user=1)
    with pytest.raises(TooLargeError, match="sampled=True"):
        score(optimal_policy(env), env)
    found = score(optimal_policy(env), env, sampled=True, episodes=32)
    assert found.myopic_interval[1] < found.score <= found.interval[1] <= 1 and found.score > 0.98
    # So few episodes cannot rule out that one in nine loses a whole GOP.
    assert found.interval[0] == pytest.approx(found.score - 3.69 / 32 * (1 - 0.7**8), abs=1e-3)


def test_a_live_channel_is_scored_against_the_solvers_policy():
    env = VideoUserEnv(brief("homogeneous"), user=2, channel="live")
    found = score(optimal_policy(env), env, sampled=True, episodes=32)
    assert found.score == pytest.approx(1) and found.interval[1] > 1 > found.myopic_score


def test_a_replay_is_scored_against_a_sender_that_knows_the_frames():
    env = priority_env("homogeneous", user=2, price=50.0, replay=True)
    found = score(three, env, sampled=True, episodes=32)
    assert found.optimal_value == pytest.approx(replay_optimum(env.scenario, 2, 50.0), abs=0.01)


def test_short_episodes_warn_and_widen():
    with pytest.warns(UserWarning, match="max_episode_steps=29"):
        found = score(three, TimeLimit(priority_env(), 4), sampled=True, episodes=32)
    assert covers(found, score(three, priority_env()).score) and found.interval[1] - found.interval[0] > 0.2


def test_an_idle_optimum_leaves_the_regret_alone():
    found = score(three, priority_env(price=1e4), sampled=True, episodes=32)
    assert found.score is found.interval is None and found.regret > 1000


@pytest.mark.parametrize(
    ("wrap", "settings", "message"),
    [
        (lambda env: MaxAndSkipObservation(env, 2), {}, "one slot for each step"),
        (lambda env: env, {"episodes": 5}, "32 or more"),
        (lambda env: env, {"episodes": 10**7}, "at most"),
        (lambda env: env, {"seed": -1}, "seed must be"),
        (lambda env: env, {"stochastic": True}, "probabilities"),
    ],
)
def test_refusals(wrap, settings, message):
    with pytest.raises(InputError, match=message):
        score(three, wrap(priority_env()), sampled=True, **settings)


def test_each_end_of_a_ratios_interval_is_where_its_t_test_turns():
    rng = np.random.default_rng(0)
    bottom = rng.normal(10, 2, 16)
    top = 0.5 * bottom + rng.normal(1, 1, 16)
    for end, sign in zip(ratio_interval(top, bottom), (1, -1), strict=True):
        left = top - end * bottom
        assert left.mean() / (left.std(ddof=1) / 4) == pytest.approx(
            sign * margin(top - top.mean() / bottom.mean() * bottom)
        )
    assert ratio_interval(top, bottom - 10) == (-np.inf, np.inf)
