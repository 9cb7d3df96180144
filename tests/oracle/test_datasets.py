import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import TransformReward
from support import TWO_USERS

import coop_gym
from coop_gym import InputError, Oracle
from coop_gym.oracle.datasets import collect

from .dense import PRIORITY, SCHEDULE

SETTINGS = {"scenario": TWO_USERS, "user": 1, "price": 3.0, "max_episode_steps": 7}
FORMS = {
    "single": lambda **more: gymnasium.make(PRIORITY, **SETTINGS, **more),
    "wrapped": lambda **more: TransformReward(gymnasium.make(PRIORITY, **SETTINGS, **more), float),
    "vector": lambda **more: gymnasium.make_vec(PRIORITY, 4, **SETTINGS, **more),
}


def uniform(observations, masks):
    return masks / masks.sum(axis=-1, keepdims=True)


uniform.masks = uniform.stochastic = True


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_a_log_is_of_whole_episodes_that_the_model_allows(form, batched):
    data, mdp = collect(uniform, FORMS[form](), 73, batched=batched), coop_gym.export_mdp(FORMS["single"]())
    assert {len(column) for column in data.values()} == {73}
    assert np.flatnonzero(data["timeouts"]).tolist() == [*range(6, 73, 7), 72]
    numbers = {row.tobytes(): state for state, row in enumerate(mdp.observations)}
    states, following = (
        np.array([numbers[row.tobytes()] for row in data[key]])
        for key in ("observations", "next_observations")
    )
    assert (states[1:] == following[:-1])[~data["timeouts"][:-1]].all()
    assert mdp.start[states[::7]].all()
    pairs = np.searchsorted(mdp.state_indices, states) + data["actions"]
    assert (mdp.transitions[pairs, following] > 0).all()
    assert data["rewards"] == pytest.approx(mdp.rewards[pairs])
    allowed = np.bincount(mdp.state_indices)[states]
    assert (data["action_masks"].sum(axis=1) == allowed).all()
    assert data["action_probabilities"] == pytest.approx(1 / allowed)


def test_importance_sampling_on_a_log_finds_another_policys_values():
    env, slots = gymnasium.make(PRIORITY, **SETTINGS | {"max_episode_steps": 70}), 70
    oracle = Oracle(env)

    def eager(observations, masks):
        odds = masks * 1.1 ** np.arange(masks.shape[1])
        return odds / odds.sum(axis=1, keepdims=True)

    data = collect(uniform, env, 3000 * slots, seed=1, batched=True)
    wanted = eager(data["observations"], data["action_masks"])[np.arange(3000 * slots), data["actions"]]
    weights = (wanted / data["action_probabilities"]).reshape(-1, slots).cumprod(axis=1) * 0.9 ** np.arange(
        slots
    )
    truth = oracle.evaluate(eager, masks=True, batched=True, stochastic=True)
    for name, exact in [("rewards", truth.value), ("costs", 10 * truth.airtime)]:
        sums = (weights * data[name].reshape(-1, slots)).sum(axis=1)
        assert sums.mean() == pytest.approx(exact, abs=4 * sums.std() / 3000**0.5)


def test_a_seed_repeats_a_log_and_the_next_seed_shares_no_episode():
    env = gymnasium.make(PRIORITY, scenario=TWO_USERS, user=1)
    logs = [collect(lambda seen: [1] * len(seen), env, 1000, seed, batched=True) for seed in (0, 0, 1)]
    first, again, other = ({row.tobytes() for row in log["observations"].reshape(5, -1)} for log in logs)
    assert first == again and len(first) == 5 and not first & other
    assert (logs[0]["action_probabilities"] == 1).all()


def test_the_environment_is_left_as_it_was_and_its_wrappers_apply():
    env, twin = (TransformReward(FORMS["single"](), lambda reward: 5.0) for _ in range(2))
    env.reset(seed=3), twin.reset(seed=3)
    assert (collect(lambda seen: [1] * len(seen), env, 20, batched=True)["rewards"] == 5).all()
    assert all((env.step(1)[0] == twin.step(1)[0]).all() for _ in range(6))


@pytest.mark.parametrize("form", FORMS)
def test_a_masked_observation_stays_a_dict(form):
    data = collect(uniform, FORMS[form](masked=True), 10, batched=True)
    assert (data["observations"]["action_mask"] == data["action_masks"]).all()


@pytest.mark.parametrize("env_id", [SCHEDULE, "CoopGym/VideoUser-v0"])
def test_full_schedules_are_logged(env_id):
    env = gymnasium.make(env_id, scenario=TWO_USERS)
    optimal = Oracle(env).optimal
    data = collect(optimal.policy, env, 30)
    assert optimal.q(data["observations"], data["actions"]) == pytest.approx(optimal.v(data["observations"]))


def test_a_vector_that_never_truncates_gives_an_episode_for_each_copy():
    envs = gymnasium.make_vec(PRIORITY, 4, **SETTINGS | {"max_episode_steps": -1})
    assert np.flatnonzero(collect(uniform, envs, 18, batched=True)["timeouts"]).tolist() == [4, 9, 14, 17]


@pytest.mark.parametrize("batched", [False, True])
def test_a_policy_with_memory_is_reset_for_each_episode(batched):
    slots = []

    def counting(seen):
        slots.append(0)
        return np.full(len(seen), len(slots) % 3) if batched else len(slots) % 3

    data = collect(counting, FORMS["single"](), 21, batched=batched, reset=slots.clear)
    assert data["actions"].tolist() == [1, 2, 0, 1, 2, 0, 1] * 3
    assert (data["action_probabilities"] == 1).all()


def test_a_policy_that_draws_for_itself_has_no_known_probabilities():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="draws at random"):
        data = collect(lambda seen: int(rng.random() < 0.02), FORMS["single"](), 500)
    assert np.isnan(data["action_probabilities"]).all()


def test_wrong_input_is_refused():
    env = FORMS["single"]()
    for arguments, message in [
        ((env, 0), "steps must be a whole number"),
        ((env, 10, -1), "seed must be"),
        ((env, 10**10), "the limit is 8 GiB"),
        ((FORMS["vector"](autoreset_mode="SameStep"), 10), "another autoreset_mode"),
        ((FORMS["vector"](vectorization_mode="sync"), 10), "native vector form"),
        ((coop_gym.cell_v1.parallel_env(TWO_USERS), 10), "one user's Gymnasium environment"),
    ]:
        with pytest.raises(InputError, match=message):
            collect(uniform, *arguments)
