"""`coop_gym.Record` around a cell."""

import json
import pickle
import warnings
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import TransformObservation
from pettingzoo.test import api_test, parallel_api_test
from support import REFERENCE, TWO_USERS
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from coop_gym import InputError, Record, cell_v1, load_scenario, override, score_network

SMALL = override(load_scenario(TWO_USERS), {"discount": 0.7})
SHARE = "0_overview/1_share_of_bound"


def curve(folder, tag=SHARE):
    return [(point.step, point.value) for point in EventAccumulator(str(folder)).Reload().Scalars(tag)]


def two_each(seen):
    return dict.fromkeys(seen, 2)


def test_every_form_logs_its_episodes_discounted_utility(tmp_path):
    def network(make, *copies, **more):
        return make("CoopGym/Network-v1", *copies, scenario=SMALL, max_episode_steps=30, **more)

    plain, expected = cell_v1.parallel_env(SMALL), 0.0
    plain.reset(seed=4)
    for slot in range(30):
        expected += 0.7**slot * sum(own["utility"] for own in plain.step(two_each(plain.agents))[4].values())
    forms = {
        "parallel": (
            cell_v1.parallel_env(SMALL, max_cycles=30, reward="request"),
            two_each(plain.agents),
            30,
        ),
        "aec": (cell_v1.env(SMALL, max_cycles=30), 2, 60),
        "vector": (cell_v1.vector_env(1, SMALL, max_episode_steps=30), [[2, 2]], 31),
        "network": (network(gymnasium.make), [2, 2], 30),
        "networks": (network(gymnasium.make_vec, 1, autoreset_mode="SameStep"), [[2, 2]], 30),
    }
    for name, (env, action, steps) in forms.items():
        env = Record(env, tmp_path / name)
        env.reset(seed=4)
        for _ in range(steps):
            env.step(action)
        env.close()
        assert curve(tmp_path / name / "learned", "0_overview/3_return_cut") == [
            (30, pytest.approx(expected, 1e-3))
        ]


@pytest.mark.usefixtures("few_episodes")
def test_compare_ranks_it_with_the_runs_of_train(cli, tmp_path):
    for seed in (1, 2):
        env = Record(cell_v1.parallel_env(SMALL), tmp_path / f"two-seed{seed}")
        result = env.evaluate(two_each, episodes=20)
        env.close()
    assert result.value == score_network(two_each, cell_v1.env(SMALL), episodes=20).value
    assert curve(tmp_path / "two-seed2/evaluated") == [(0, pytest.approx(result.share))]
    usual = score_network(two_each, cell_v1.env(SMALL)).baselines["vi-grants"]
    assert curve(tmp_path / "two-seed2/vi-grants") == [(0, pytest.approx(usual.share))]
    alone = cli("compare", tmp_path, "--out", tmp_path / "report")
    assert alone.code == 0 and f"{result.share:.3f}" in alone.out and "myopic-tuned" in alone.out
    cli("train", "--agent", "vi", "--scenario", TWO_USERS, "--set", "discount=0.7", "--out", tmp_path / "vi")
    (table,) = json.loads(cli("compare", tmp_path, "--rank", "cut", "--json").out)["tables"]
    rows = {row["label"]: row for row in table["rows"]}
    assert rows.keys() == {"vi", "two (recorded)"} and rows["two (recorded)"]["seeds"] == [1, 2]
    assert rows["two (recorded)"]["cut_over_bound"]["iqm"] == pytest.approx(result.share)
    assert table["vi_return"] and table["expert"] == "vi"


def test_it_is_a_proper_wrapper(tmp_path):
    parallel_api_test(Record(cell_v1.parallel_env(SMALL)), 20)
    api_test(Record(cell_v1.env(SMALL)), 20)
    env = Record(cell_v1.parallel_env(SMALL), tmp_path / "run")
    env.reset(seed=0)
    twin = pickle.loads(pickle.dumps(env))
    env.evaluate(two_each, episodes=2)
    assert env.step(two_each(env.agents))[1] == twin.step(two_each(env.agents))[1]
    env.close()


def test_evaluate_follows_a_wrapper_outside_it(tmp_path):
    inner = Record(gymnasium.make("CoopGym/Network-v1", scenario=SMALL), tmp_path / "run")
    outer = TransformObservation(inner, lambda seen: 0 * seen + 1, inner.observation_space)
    with warnings.catch_warnings(action="error"):
        result = inner.evaluate(lambda seen: 2 * seen[:2].astype(int), outer, episodes=4)
    assert result.value == score_network(two_each, cell_v1.env(SMALL), episodes=4).value
    outer.close()


def test_what_cannot_be_recorded_is_said(tmp_path):
    with pytest.raises(InputError, match="one scenario"):
        Record(cell_v1.env([SMALL, SMALL]))
    with pytest.raises(InputError, match="native vector"):
        Record(gymnasium.make_vec("CoopGym/Network-v1", 2, "sync", scenario=SMALL))
    env = Record(cell_v1.vector_env(2, SMALL, max_episode_steps=5), tmp_path / "run")
    with pytest.raises(InputError, match="one allocation"):
        env.evaluate(two_each, cell_v1.env(SMALL, allocation="equal"))
    with pytest.warns(UserWarning, match="no training curve"):
        env.reset(seed=0)
        env.step(np.ones((2, 2), int))
        env.close()


@pytest.mark.parametrize("make", [cell_v1.parallel_env, cell_v1.env, partial(cell_v1.vector_env, 1)])
def test_a_price_set_on_it_is_played(make):
    env = Record(make(SMALL, price=1))
    env.price = 7
    env.reset(seed=0)
    assert env.price == env.unwrapped.price == 7
    if hasattr(env, "last"):
        assert env.last()[4]["price"] == 7
    elif hasattr(env, "num_envs"):
        assert env.step([[2, 2]])[4]["price"].tolist() == [7]
    else:
        assert env.step(two_each(env.agents))[4]["user_0"]["price"] == 7


def test_where_nodes_move_a_share_is_of_the_bound_for_the_same_starts(tmp_path):
    moving = override(load_scenario(REFERENCE / "route.toml"), {"discount": 0.7})
    env, returns = Record(cell_v1.vector_env(300, moving, max_episode_steps=20), tmp_path / "run"), 0.0
    env.reset(seed=0)
    for slot in range(20):
        returns += 0.7**slot * env.step(np.full((300, 1), 2))[4]["utility"].mean()
    result = env.evaluate(two_each_in_a_vector, episodes=300, baselines=False, batched=True)
    env.close()
    assert curve(tmp_path / "run/learned", "0_overview/3_return_cut") == [
        (6000, pytest.approx(returns, 1e-3))
    ]
    assert curve(tmp_path / "run/learned") == [(6000, pytest.approx(result.share, abs=0.02))]


def two_each_in_a_vector(seen):
    return np.full(seen.shape[:2], 2)


def test_it_takes_a_late_rate(tmp_path):
    env = Record(cell_v1.parallel_env(override(SMALL, {"users.*.rate_delay": 1})), tmp_path)
    result = env.evaluate(lambda seen: dict.fromkeys(seen, 0), episodes=2)
    env.close()
    assert json.loads((tmp_path / "summary.json").read_text())["share"] == result.share == 0
