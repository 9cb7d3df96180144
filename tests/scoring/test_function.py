"""`score`, `optimal_policy` and `export_mdp`, as a user calls them."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from quantecon.markov import DiscreteDP
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize
from support import IBPB, LOSSY, TWO_USERS, V1_IDS, random_scenario

from coop_gym import InputError, PriceCoordinator, SB3VecEnv, cell_v1, export_mdp, optimal_policy, score

SCHEDULE, PRIORITY, _ = V1_IDS
SETTING = {"scenario": TWO_USERS, "user": 1, "price": 5}


def make(**options):
    return gymnasium.make(PRIORITY, **SETTING | options)


def rule(seen):
    """Three packets at the top rate, and otherwise one. It takes a batch too."""
    return np.where(seen[..., 1] > 0.4, 3, 1)


@pytest.fixture(scope="module")
def expected():
    plain = gymnasium.make("CoopGym/VideoUserPriority-v0", **SETTING)
    result = score(lambda seen: 3 if seen[-1] == 4 else 1, plain)
    assert result != score(lambda seen: 1, plain)
    return result


def negated(env):
    return wrappers.TransformObservation(env, np.negative, None)


def frozen(env):
    env.reset()
    env.step(np.zeros(env.num_envs, int))
    env.training = False
    return env


@pytest.mark.parametrize("batched", [False, True])
def test_a_policy_sees_what_the_environment_shows(expected, batched):
    shifted = wrappers.TransformAction(
        negated(Monitor(make())), lambda a: a - 10, spaces.Discrete(5, start=10)
    )
    vector = gymnasium.make_vec(PRIORITY, 4, **SETTING)
    synced = gymnasium.make_vec(PRIORITY, 2, "sync", wrappers=[negated], **SETTING)
    normalised = frozen(VecNormalize(DummyVecEnv([lambda: negated(make())] * 2), clip_obs=np.inf))
    for env, policy in [
        (make(), rule),
        (make(masked=True), lambda seen: rule(seen["observation"])),
        (wrappers.FlattenObservation(make(masked=True)), lambda seen: rule(seen[..., -19:])),
        (wrappers.NormalizeReward(shifted), lambda seen: rule(-seen) + 10),
        (SB3VecEnv(vector), rule),
        (wrappers.vector.TransformObservation(vector, np.negative), lambda seen: rule(-seen)),
        (synced, lambda seen: rule(-seen)),
        (wrappers.vector.TransformObservation(synced, np.negative), rule),
        (normalised, lambda seen: rule(-normalised.unnormalize_obs(seen))),
    ]:
        assert score(policy, env, batched=batched) == expected, env


def test_one_user_is_chosen_among_many(expected):
    mixed = make(scenario=[LOSSY, TWO_USERS], user="any")
    assert score(rule, cell_v1.parallel_env(TWO_USERS, price=5), user="user_1") == expected
    assert score(rule, PriceCoordinator(cell_v1.env(TWO_USERS, price=5)), user=1) == expected
    assert score(lambda _: 2, mixed, scenario=1, user=1) == score(lambda _: 2, make())
    for chosen, message in [({}, "several scenarios"), ({"scenario": 1}, "several users")]:
        with pytest.raises(InputError, match=message):
            score(rule, mixed, **chosen)
    with pytest.raises(InputError, match="differ"):
        score(rule, DummyVecEnv([make, lambda: make(user=0)]))


def test_a_coordinated_cell_is_scored_at_the_price_that_it_has_reached():
    cell = PriceCoordinator(cell_v1.parallel_env(TWO_USERS))
    cell.reset(seed=0)
    for _ in range(3):
        cell.step(dict.fromkeys(cell.agents, 4))
    assert cell.price > 0
    assert score(rule, cell, user=1) == score(rule, make(price=cell.price))


class Peeking(gymnasium.ObservationWrapper):
    def observation(self, observation):
        return observation * len(self.unwrapped.frames[0] + "I" * self.unwrapped.episode.slot)


@pytest.mark.parametrize(
    ("name", "wrap"),
    [
        ("FrameStackObservation", lambda env: wrappers.FrameStackObservation(env, 2)),
        ("NormalizeObservation", wrappers.NormalizeObservation),
        ("TimeAwareObservation", wrappers.TimeAwareObservation),
        ("StickyAction", lambda env: wrappers.StickyAction(env, 0.3)),
        ("Peeking", Peeking),
        ("VecNormalize", lambda env: VecNormalize(DummyVecEnv([lambda: env]))),
        ("VecFrameStack", lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 2)),
    ],
)
def test_a_wrapper_that_cannot_be_followed_is_refused_by_name(name, wrap):
    with pytest.raises(InputError, match=name):
        score(rule, wrap(make()))


def test_version_0_names_the_wrapper_that_it_ignores():
    with pytest.warns(UserWarning, match="TransformObservation"):
        score(lambda _: 1, negated(gymnasium.make("CoopGym/VideoUserPriority-v0", **SETTING)))


@pytest.mark.parametrize("version", [0, 1])
@pytest.mark.parametrize("name", ["VideoUser", "VideoUserPriority"])
@pytest.mark.parametrize("scenario", [LOSSY, random_scenario(3, users=2), random_scenario(6, users=2)])
def test_the_expert_reaches_what_an_outside_solver_finds_on_the_export(name, version, scenario):
    env = gymnasium.make(f"CoopGym/{name}-v{version}", scenario=scenario, price=3)
    model, base = export_mdp(env), env.unwrapped
    value = model.start @ DiscreteDP(*model[:5]).solve("policy_iteration").v
    if version:
        value = value * base.reward_unit + 3 / len(base.scenario.users) / (1 - model.discount)
    result = score(optimal_policy(env), env)
    assert result.value == pytest.approx(value, abs=1e-6)
    assert name == "VideoUserPriority" or result.regret == 0
    # The export's states and transitions are those that the environment plays.
    numbers, rng = {row.tobytes(): n for n, row in enumerate(model.observations)}, np.random.default_rng(0)
    state = numbers[env.reset(seed=0)[0].tobytes()]
    assert model.start[state] > 0
    for _ in range(40):
        pair = rng.choice(np.flatnonzero(model.state_indices == state))
        seen, *_, info = env.step(model.actions[pair])
        state = numbers[seen.tobytes()]
        assert model.transitions[pair, state] > 0
        assert not info["repaired"]


def test_one_expert_serves_every_user_and_price_that_an_observation_shows():
    cell = cell_v1.parallel_env(TWO_USERS, actions="schedule", masked=True)
    expert = optimal_policy(cell)
    for cell.price in (0, 5, 9):
        assert [score(expert, cell, user=user).regret for user in (0, 1)] == [0, 0]
    with pytest.raises(InputError, match="TransformObservation"):
        optimal_policy(negated(make(scenario=IBPB, user=0)))


def test_a_sampled_score_serves_wrappers_vectors_and_cells(expected):
    stacked = wrappers.FrameStackObservation(make(user="any"), 2)
    for env, policy in [
        (stacked, lambda seen: rule(seen[-1])),
        (
            wrappers.vector.TransformObservation(gymnasium.make_vec(PRIORITY, 2, **SETTING), np.negative),
            lambda seen: rule(-seen),
        ),
        (cell_v1.parallel_env(TWO_USERS, price=5), rule),
    ]:
        result = score(policy, env, user=1, sampled=True, episodes=32)
        assert not result.exact
        assert result.interval[0] < expected.score < result.interval[1] < result.interval[0] + 0.3
