"""The cell's three rewards, and its many-copy form."""

import gymnasium
import numpy as np
import pytest
from support import TWO_USERS, UNIT_PHY

from coop_gym import InputError, cell_v1

FRAMES = [{"name": "I", "deadline": 0, "value": 2.0, "packets": {4: 1.0}}]
USER = {
    "rates": {"bits_per_symbol": [4], "probability": [1.0]},
    "stream": {"period": 1, "window": 0, "frames": FRAMES},
}
PAIR = {"phy": UNIT_PHY, "users": [USER, USER], "price": 3.0}


@pytest.mark.parametrize(
    ("reward", "expected", "charged"),
    [
        ("own", [4 - 3 * 2 / 4, 2 - 3 * 1 / 4], [2 / 4, 1 / 4]),
        ("request", [4 - 3 * 4 / 4, 2 - 3 * 2 / 4], [4 / 4, 2 / 4]),
        ("team", [3, 3], [1 / 2, 1 / 2]),
    ],
)
def test_each_reward_against_its_closed_form(reward, expected, charged):
    """The slot holds 4 packets. Requests for 4 and 2 are cut to 2 and 1, and a slot offers a user 8."""
    cell = cell_v1.parallel_env(PAIR, reward=reward)
    cell.reset(seed=0)
    _, rewards, *_, infos = cell.step({"user_0": 4, "user_1": 2})
    assert [8 * own for own in rewards.values()] == pytest.approx(expected)
    assert [info["payment"] for info in infos.values()] == pytest.approx([3 * (0.5 - x) for x in charged])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"reward": "request", "price": 4.0, "actions": "schedule", "masked": True},
        {"reward": "team", "allocation": "proportional-fair"},
        {"allocation": "auction"},
        {"allocation": "auction", "reward": "team"},
        {"allocation": None},
    ],
)
def test_one_copy_repeats_the_scalar_cell(settings):
    cell, cells = cell_v1.parallel_env(TWO_USERS, **settings), cell_v1.vector_env(1, TWO_USERS, **settings)
    cell.reset(seed=3), cells.reset(seed=3), cells.action_space.seed(0)
    for _ in range(30):
        actions = cells.action_space.sample()
        seen, rewards, *_, infos = cell.step(dict(zip(cell.agents, actions[0], strict=True)))
        shown, paid, *_, info = cells.step(actions)
        assert shown in cells.observation_space
        for user, agent in enumerate(cell.agents):
            own = {k: v[0, user] for k, v in shown.items()} if "masked" in settings else shown[0, user]
            np.testing.assert_equal(own, seen[agent])
            assert paid[0, user] == rewards[agent]
            for key in infos[agent].keys() - {"user"}:
                np.testing.assert_equal(info[key][(0, user)[: info[key].ndim]], infos[agent][key])


def test_the_team_reward_is_the_controllers():
    cells = cell_v1.vector_env(9, TWO_USERS, reward="team")
    networks = gymnasium.make_vec("CoopGym/Network-v1", 9, scenario=TWO_USERS)
    cells.reset(seed=1), networks.reset(seed=1), cells.action_space.seed(0)
    for _ in range(10):
        actions = cells.action_space.sample()
        np.testing.assert_array_equal(cells.step(actions)[1].T, [networks.step(actions)[1]] * 2)


def test_copies_pay_their_own_scenarios_price_and_reset_together():
    cells = cell_v1.vector_env(16, [PAIR, PAIR | {"price": 5.0}], reward="request", max_episode_steps=1)
    _, info = cells.reset(seed=0)
    prices, actions = np.array([3.0, 5.0])[info["scenario"]], np.full((16, 2), 4)
    _, rewards, _, truncated, info = cells.step(actions)
    assert set(prices) == {3, 5} and truncated.all() and (info["price"] == prices).all()
    np.testing.assert_allclose(8 * rewards.T, [4 - prices] * 2)
    np.testing.assert_array_equal(cells.step(actions)[1], np.zeros((16, 2)), strict=True)
    cells.reset(options={"price": 1.0})
    assert cells.price == 1 and (8 * cells.step(actions)[1] == 3).all()


@pytest.mark.parametrize("make", [cell_v1.parallel_env, cell_v1.vector_env])
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"reward": "shared"}, "'own', 'request' or 'team'"),
        ({"reward": "request", "allocation": "auction"}, "no requests"),
        ({"price": 2, "allocation": "auction"}, "no price"),
    ],
)
def test_a_reward_that_cannot_be_paid_is_refused(make, settings, words):
    with pytest.raises(InputError, match=words):
        make(scenario=PAIR, **settings)
