"""`reward="vector"`, its front, and the curves of quality for energy."""

import json

import gymnasium
import numpy as np
import pytest
from support import REFERENCE, TWO_USERS, V1_IDS

import coop_gym
from coop_gym import InputError, load_scenario, override

MARKOV = load_scenario(REFERENCE / "markov.toml")


def make(env_id=V1_IDS[0], scenario=MARKOV, **arguments):
    return gymnasium.make(env_id, scenario=scenario, reward="vector", disable_env_checker=True, **arguments)


def test_weighed_it_is_the_scalar_reward_in_both_forms():
    vector, many = (
        make(),
        gymnasium.make_vec(V1_IDS[0], 2, scenario=MARKOV, reward="vector", max_episode_steps=30),
    )
    scalar = gymnasium.make(V1_IDS[0], scenario=REFERENCE / "energy.toml", price=20.0)
    for env in (vector, many, scalar):
        env.reset(seed=0)
    scalar.action_space.seed(0)
    for _ in range(30):
        reward = vector.step(action := scalar.action_space.sample())[1]
        assert reward in vector.unwrapped.reward_space and reward.shape == (vector.unwrapped.reward_dim,)
        assert (many.step([action] * 2)[1][0] == reward).all()
        assert reward @ [1, 20, 6] == pytest.approx(
            scalar.step(action)[1] * scalar.unwrapped.reward_unit, abs=1e-4
        )
    at_reset = many.step([action] * 2)[1]
    assert at_reset.shape == (2, 3) and at_reset.dtype == reward.dtype == np.float32


def test_the_front_touches_the_known_optimum_and_never_passes_one():
    front = np.array(make().unwrapped.pareto_front(0.95))
    assert front[:, 0].max() == pytest.approx(314.03937242, abs=1e-3)
    for weights, known in [([1, 20, 0], 486.71904392 - 400), ([1, 0, 6], 233.14450841)]:
        assert 0.98 * known < (front @ weights).max() <= known + 1e-6
    assert len(front) > 5 and all((front >= point).all(axis=1).sum() == 1 for point in front)


def test_the_front_is_of_the_user_and_scenario_chosen_at_reset():
    first, second = (make(scenario=TWO_USERS, user=user).unwrapped.pareto_front(0.5) for user in (0, 1))
    env = make(scenario=[MARKOV, TWO_USERS])
    env.reset(options={"scenario": 1, "user": 1})
    assert np.array_equal(env.unwrapped.pareto_front(0.5), second) and not np.array_equal(first, second)


def test_a_price_set_later_is_not_ignored_in_silence():
    env = make()
    before = env.reset(seed=0)[0]
    with pytest.warns(UserWarning, match="no price"):
        env.unwrapped.price = 5.0
    assert env.unwrapped.price == 0 and np.array_equal(env.reset(seed=0)[0], before)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: make(price=3.0), "no price"),
        (lambda: make().reset(options={"price": 3.0}), "no price"),
        (lambda: make(scenario=REFERENCE / "energy.toml"), "energy_price"),
        (lambda: make().unwrapped.pareto_front(1.0), "discount"),
        (lambda: make(user="any").unwrapped.pareto_front(0.9), "one user"),
        (lambda: coop_gym.score(lambda _: 0, make(V1_IDS[1])), "pareto_front"),
        (lambda: gymnasium.make(V1_IDS[0], reward="team"), "scalar"),
    ],
)
def test_what_it_would_ignore_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_solve_draws_quality_against_energy(cli, tmp_path):
    stream = MARKOV.users[0].stream
    scenario = override(load_scenario("single-source"), {"users.0.video": None, "users.0.stream": stream})
    coop_gym.scenario.save_scenario(override(scenario, {"phy.table_slots": 5000}), tmp_path)
    done = cli("solve", "--scenario", tmp_path / "scenario.toml", "--plot", tmp_path / "energy.png", "--json")
    curves = json.loads(done.out)["users"][0]["energy_curves"]
    for curve in curves.values():
        for key in ("energy_per_slot", "utility_per_slot"):
            assert np.diff([point[key] for point in curve]).max() <= 1e-9, "dearer energy buys less of both"
    assert curves["cooperative"][0]["utility_per_slot"] > curves["direct"][0]["utility_per_slot"]
    assert (tmp_path / "energy.png").read_bytes().startswith(b"\x89PNG")
