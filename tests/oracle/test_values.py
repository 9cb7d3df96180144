import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from gymnasium.wrappers import TransformAction, TransformObservation
from support import TWO_USERS

import coop_gym
from coop_gym import InputError, Oracle, TooLargeError, benchmark
from coop_gym.policies.function import NotStationary

from .dense import (
    KINDS,
    PRIORITY,
    SCHEDULE,
    Dense,
    network,
    parts_of_reward,
    small_env,
    small_scenario,
    softmax,
)

QUICK = [(kind, seed) for seed, kind in enumerate(KINDS)]
MORE = [pytest.param(kind, seed, marks=pytest.mark.slow) for kind in KINDS for seed in range(10, 13)]
NOISE = np.random.default_rng(0)


def close(expected):
    return pytest.approx(expected, abs=1e-7)


@pytest.fixture(scope="module")
def env():
    return gymnasium.make(PRIORITY, scenario=TWO_USERS, user=0, price=6.0)


@pytest.fixture(scope="module")
def oracle(env):
    return Oracle(env)


@pytest.mark.parametrize(("kind", "seed"), QUICK + MORE)
def test_values_agree_with_dense_algebra(kind, seed):
    env = small_env(kind, seed)
    oracle, dense, scores = Oracle(env), Dense(env), network(env, seed)
    observations, parts = dense.observations, parts_of_reward(small_scenario(kind, seed), PRIORITY)
    best = dense.optimal_v()
    assert oracle.optimal.value == close(dense.mdp.start @ best)
    assert oracle.optimal.v(observations) == close(best)
    assert oracle.optimal.q(observations) == close(dense.q(best)[dense.pairs])
    # Neither policy heeds the mask, so many of their actions are repaired.
    for stochastic, policy in enumerate(
        [lambda seen: scores(seen).argmax(1), lambda seen: softmax(scores(seen))]
    ):
        values = oracle.evaluate(policy, batched=True, stochastic=bool(stochastic))
        probabilities = (
            policy(observations) if stochastic else np.eye(env.action_space.n)[policy(observations)]
        )
        v, q, visits = dense.evaluate(probabilities)
        assert values.value == close(dense.mdp.start @ v)
        assert values.v(observations) == close(v)
        assert values.q(observations) == close(q)
        for name, part in parts.items():
            assert getattr(values, name) == close(visits @ (dense.weights(probabilities) @ part))


@pytest.mark.parametrize(("kind", "seed"), QUICK + MORE)
def test_value_error_agrees_with_dense_algebra(kind, seed):
    env = small_env(kind, seed)
    dense, q = Dense(env), network(env, seed)
    estimates, states = q(dense.observations), np.arange(dense.states)
    greedy = np.where(dense.allowed, estimates, -np.inf).argmax(axis=1)
    _, own, visits = dense.evaluate(np.eye(env.action_space.n)[greedy])
    expected = []
    for truth in dense.q(dense.optimal_v())[dense.pairs], own:
        errors = (estimates - truth)[states, greedy]
        expected += [visits @ errors, np.sqrt(visits @ errors**2)]
    assert Oracle(env).value_error(q)[:4] == close(expected)


@pytest.mark.parametrize(("kind", "seed"), [("plain", 3), ("all", 4)])
def test_the_optimum_of_full_schedules(kind, seed):
    env = small_env(kind, seed, SCHEDULE)
    optimal, dense = Oracle(env).optimal, Dense(env)
    best, mdp = dense.optimal_v(), dense.mdp
    assert optimal.v(mdp.observations) == close(best)
    assert optimal.q(mdp.observations[mdp.state_indices], mdp.actions) == close(dense.q(best))
    assert optimal.q(mdp.observations, optimal.policy(mdp.observations)) == close(best)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [("plain", 1), *(pytest.param(*own, marks=pytest.mark.slow) for own in [("memory", 3), ("all", 5)])],
)
def test_values_agree_with_roll_outs(kind, seed):
    env, copies, rng = small_env(kind, seed), 4000, np.random.default_rng(0)
    scores = network(env, seed)
    values = Oracle(env).evaluate(lambda seen: softmax(scores(seen)), batched=True, stochastic=True)
    envs = gymnasium.make_vec(PRIORITY, copies, scenario=small_scenario(kind, seed))
    (seen, _), sums, unit = envs.reset(seed=0), np.zeros((5, copies)), env.unwrapped.reward_unit
    for slot in range(90):
        actions = (softmax(scores(seen)).cumsum(axis=1)[:, :-1] < rng.random((copies, 1))).sum(axis=1)
        v = values.v(seen)  # which also shows that every observation met is a state of the model
        seen, rewards, _, _, info = envs.step(actions)
        sums += (
            0.9**slot * np.array([10 * rewards, info["utility"] / unit, info["cost"], info["energy"], v]) / 10
        )
    drawn = values.v(values.sample(100_000, seed=1)[0])
    exact = [values.value, values.utility, values.airtime, values.energy, drawn.mean()]
    assert (
        abs(sums.mean(axis=1) - exact)
        < 4 * sums.std(axis=1) / copies**0.5 + [0, 0, 0, 0, 4 * drawn.std() / 316] + 2e-4 * np.abs(exact)
    ).all()


def test_a_long_chain_is_solved_by_iteration_to_the_same_values(env, oracle, monkeypatch):
    scores, seen = network(env, 0), Dense(env).observations
    direct = oracle.evaluate(lambda seen: softmax(scores(seen)), batched=True, stochastic=True)
    monkeypatch.setattr("coop_gym.mdp.exact.policy_chain._FEW_POSTS", 0)
    monkeypatch.delattr("coop_gym.mdp.exact.policy_chain.spsolve")
    iterated = oracle.evaluate(direct.policy, batched=True, stochastic=True)
    assert iterated.airtime == close(direct.airtime)
    assert iterated.q(seen) == close(direct.q(seen))


def test_whole_frames_has_the_documented_optima():
    env = benchmark.make("whole-frames")
    assert round(Oracle(env).optimal.value, 3) == 1.636
    assert round(Oracle(gymnasium.make(SCHEDULE, scenario=env.unwrapped.scenario)).optimal.value, 3) == 1.715


def test_action_values_convert_to_the_oracles():
    scenario = coop_gym.override(benchmark.make("whole-frames").unwrapped.scenario, {"users.0.weight": 1.0})
    scenario = coop_gym.override(
        scenario, {"users": [scenario.users[0].model_dump(exclude_defaults=True)] * 3}
    )
    full, priority = (gymnasium.make(env_id, scenario=scenario) for env_id in (SCHEDULE, PRIORITY))
    base, optimal = full.unwrapped, Oracle(full).optimal
    constant = base.price / len(scenario.users) / (1 - scenario.discount)
    seen, _ = optimal.sample(200, seed=0)
    actions = np.random.default_rng(0).integers(full.action_space.nvec, size=(200, len(full.action_space)))
    converted = (coop_gym.action_values(full)(seen, actions) - constant) / base.reward_unit
    assert converted == close(optimal.q(seen, actions))
    # With Discrete actions, `action_values` still assumes full schedules in later slots.
    converted = (coop_gym.action_values(priority)(seen) - constant) / base.reward_unit
    excess = converted - Oracle(priority).optimal.q(seen)
    assert excess.min() > 0.01


def test_version_0_has_its_own_reward():
    env = gymnasium.make("CoopGym/VideoUserPriority-v0", scenario=TWO_USERS, price=6.0)
    values, dense = Oracle(env).evaluate(lambda seen: 2), Dense(env)
    assert values.value == close(coop_gym.score(lambda seen: 2, env).value)
    assert values.v(dense.observations) == close(
        dense.evaluate(np.eye(env.action_space.n)[[2] * dense.states])[0]
    )


def test_scores_run_from_silence_to_the_optimum(env, oracle):
    assert oracle.optimal.score == 1
    assert oracle.evaluate(lambda seen: 0).score == 0
    assert oracle.evaluate(oracle.optimal.policy).score == close(1)
    assert oracle.value_error(oracle.optimal.q) == close((0, 0, 0, 0, 1))
    assert oracle.value_error(lambda seen: oracle.optimal.q(seen) - 2) == close((-2, 2, -2, 2, 1))
    assert Oracle(gymnasium.make(PRIORITY, scenario=TWO_USERS, price=1e4)).optimal.score is None


def test_samples_follow_the_visits_and_the_seed(env, oracle):
    dense, (seen, masks) = Dense(env), oracle.optimal.sample(50_000, seed=3)
    visits = dense.evaluate(np.eye(env.action_space.n)[oracle.optimal.policy(dense.observations)])[2]
    states = {row.tobytes(): state for state, row in enumerate(dense.observations)}
    drawn = np.array([states[row.tobytes()] for row in seen])
    assert np.bincount(drawn, minlength=dense.states) / len(drawn) == pytest.approx(visits, abs=0.006)
    assert (masks == dense.allowed[drawn]).all()
    assert (oracle.optimal.sample(50_000, seed=3)[0] == seen).all()


def test_one_observation_gives_one_answer(env, oracle):
    seen, optimal = env.reset(seed=0)[0], oracle.optimal
    action = optimal.policy(seen)
    assert env.action_space.contains(action)
    assert (
        optimal.v(seen.tolist()) == optimal.q(seen, action) == optimal.q(seen)[action] == optimal.v([seen])[0]
    )


def test_values_outlast_a_change_of_the_policy(env, oracle):
    count, seen = [1], env.reset(seed=0)[0]
    values = oracle.evaluate(lambda seen: count[0])
    count[0] = 3
    assert values.v(seen) == values.q(seen)[1]


def test_observation_wrappers_and_masks_are_followed(env, oracle):
    scores, space = network(env, 0), Box(-9, 9, env.observation_space.shape)
    wrapped = Oracle(TransformObservation(env, lambda seen: 2 * seen[::-1], space))
    masked = Oracle(gymnasium.make(PRIORITY, scenario=TWO_USERS, price=6.0, masked=True))
    seen, expected = oracle.optimal.sample(20, seed=0)[0], oracle.value_error(scores)
    assert (wrapped.optimal.sample(20, seed=0)[0] == 2 * seen[:, ::-1]).all()
    assert wrapped.optimal.q(2 * seen[:, ::-1]) == close(oracle.optimal.q(seen))
    assert wrapped.value_error(lambda seen: scores(seen[:, ::-1] / 2)) == close(expected)
    assert masked.optimal.v(masked.optimal.sample(20, seed=0)[0]) == close(oracle.optimal.v(seen))
    assert masked.value_error(lambda seen: scores(seen["observation"])) == close(expected)


@pytest.mark.parametrize("kind", ["plain", pytest.param("late", marks=pytest.mark.slow)])
def test_an_action_wrapper_limits_later_actions_too(kind):
    env = benchmark.make("whole-frames" if kind == "plain" else "late-rate")
    offered, dense = [0, env.action_space.n - 1, 2], Dense(env)
    oracle, best = Oracle(TransformAction(env, offered.__getitem__, Discrete(3))), dense.optimal_v(offered)
    assert dense.mdp.start @ best < Oracle(env).optimal.value - 0.01
    assert oracle.optimal.q(dense.observations) == pytest.approx(
        dense.q(best)[dense.pairs[:, offered]], abs=1e-5
    )
    assert oracle.evaluate(oracle.optimal.policy).score == close(1)


def test_a_portable_space_that_stops_short_limits_later_actions_too():
    env = gymnasium.make(PRIORITY, scenario=TWO_USERS, price=6.0)
    short = gymnasium.make(PRIORITY, scenario=TWO_USERS, price=6.0, observation="portable", max_packets=3)
    dense, oracle = Dense(env), Oracle(short)
    assert oracle.optimal.value == close(dense.mdp.start @ dense.optimal_v([0, 1, 2, -1]))
    assert oracle.evaluate(oracle.optimal.policy).score == close(1)


def test_a_vector_and_a_cell_pose_the_same_problem(oracle):
    envs = gymnasium.make_vec(PRIORITY, 3, scenario=TWO_USERS, user="any", price=6.0)
    cell = coop_gym.cell_v1.parallel_env(scenario=TWO_USERS, price=6.0)
    assert Oracle(envs, user=0).optimal.value == oracle.optimal.value
    assert Oracle(cell, user=0).optimal.value == oracle.optimal.value


def test_what_is_no_state_is_refused(env, oracle):
    seen = env.reset(seed=0)[0]
    other = gymnasium.make(PRIORITY, scenario=TWO_USERS, user=1, price=6.0).reset(seed=0)[0]
    dearer = gymnasium.make(PRIORITY, scenario=TWO_USERS, price=7.0).reset(seed=0)[0]
    for wrong in other, dearer, seen / 2, seen * np.nan:
        with pytest.raises(
            InputError, match="observation 1 is no state of the model of user 0 at the price 6"
        ):
            oracle.optimal.v([seen, wrong])
    for wrong in seen[:-1], [[seen]], "seen", None, {}, 3:
        with pytest.raises(InputError, match="expected an observation of shape"):
            oracle.optimal.q(wrong)
    with pytest.raises(InputError, match="an action for each of the 2 observations"):
        oracle.optimal.q([seen, seen], [0])
    with pytest.raises(InputError, match="empty"):
        oracle.optimal.q(np.empty((0, len(seen))))
    blind = Oracle(TransformObservation(env, lambda seen: seen[:2], Box(-1, 1, (2,))))
    with pytest.raises(InputError, match=r"several states.*TransformObservation hides"):
        blind.optimal.v(seen[:2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda q: q[:, 1:], "an estimate for each observation and action"),
        (lambda q: q.max(axis=1), "an estimate for each observation and action"),
        (lambda q: np.where(q == q.max(), np.nan, q), "NaN"),
        (lambda q: q + np.inf, "infinite"),
        (lambda q: "q", "array of numbers"),
        (lambda q: q + NOISE.random(q.shape), "two answers"),
    ],
)
def test_a_wrong_q_is_refused(oracle, change, message):
    with pytest.raises(InputError, match=message):
        oracle.value_error(lambda seen: change(oracle.optimal.q(seen)))


def test_a_policy_with_memory_or_chance_is_refused(oracle):
    rng = np.random.default_rng(0)
    with pytest.raises(NotStationary, match="two answers"):
        oracle.evaluate(lambda seen: rng.integers(3))

    def remembering(seen):
        return 0

    remembering.reset = lambda: None
    with pytest.raises(NotStationary, match="memory"):
        oracle.evaluate(remembering)
    last = [0.0]

    def backing_off(seen):
        """Asked about one rate at a time, it never waits."""
        fell, last[0] = seen[1] < last[0], seen[1]
        return 0 if fell else 3

    with pytest.raises(NotStationary, match="no memory"):
        oracle.evaluate(backing_off)


@pytest.mark.slow
def test_an_environment_without_such_values_is_refused():
    with pytest.raises(TooLargeError, match="too large to solve exactly"):
        Oracle(gymnasium.make(PRIORITY, scenario="long-gop"))
    with pytest.raises(InputError, match="Oracle does not support"):
        Oracle(gymnasium.make(PRIORITY, scenario="driving"))
    with pytest.raises(InputError, match="needs Discrete actions"):
        Oracle(gymnasium.make(SCHEDULE, scenario=TWO_USERS)).value_error(lambda seen: seen)
    with pytest.raises(InputError, match=r"the Oracle cannot follow the wrapper FrameStackObservation"):
        Oracle(gymnasium.wrappers.FrameStackObservation(gymnasium.make(PRIORITY, scenario=TWO_USERS), 2))
    with pytest.warns(UserWarning, match="live or replayed"):
        Oracle(gymnasium.make(PRIORITY, replay=True))
