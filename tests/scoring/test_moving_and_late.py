"""The optimum, a cell's score and `Record`'s line, where nodes move or a rate comes late."""

import json

import gymnasium
import numpy as np
import pytest
from support import REFERENCE, TWO_USERS

from coop_gym import (
    InputError,
    action_values,
    cell_v1,
    load_scenario,
    optimal_policy,
    override,
    score,
    score_network,
)
from coop_gym.scenario.store import save_scenario
from coop_gym.simulation.runner import play, start_times

PRIORITY = "CoopGym/VideoUserPriority-v1"
STANDING = override(load_scenario(TWO_USERS), {"discount": 0.6, "phy.table_slots": 2000})
STAYING = override(STANDING, {"users.*.active": [0, 1e3]})
VISITING = override(STANDING, {"users.0.active": [2, 9], "users.1.active": [0, 6]})
ROUTE = override(load_scenario(REFERENCE / "route.toml"), {"discount": 0.6, "phy.table_slots": 2000})
LATE = override(STANDING, {"users.0.rate_delay": 1})


def test_a_user_that_stays_has_the_standing_values():
    moving, standing = (gymnasium.make(PRIORITY, scenario=own, price=3) for own in (STAYING, STANDING))
    seen, _ = moving.reset(seed=0, options={"time": 0})
    values, known = action_values(moving), action_values(standing)
    for action in range(12):
        assert values(seen) == pytest.approx(known(seen[:-4]), rel=1e-4)
        seen = moving.step(action % 3)[0]
    with pytest.raises(InputError, match="whose nodes move"):
        known(seen[:-4], time=3)


def test_on_a_route_the_best_action_has_no_regret_at_its_own_time():
    env = gymnasium.make("CoopGym/VideoUser-v1", scenario=ROUTE, price=3)
    expert = optimal_policy(env)
    assert score(lambda seen: expert(seen), env, episodes=32).regret < 1e-6
    seen, _ = env.reset(seed=0, options={"time": 5})
    later = env.step(action := expert(seen))[0]
    assert (expert(seen, time=5) == action).all() and expert(later).shape == action.shape
    with pytest.raises(InputError, match="pass its time="):
        expert(seen, time=20)


def test_the_mean_best_value_at_a_start_is_the_routes_optimum(cli, tmp_path):
    envs = gymnasium.make_vec("CoopGym/VideoUser-v1", 1500, scenario=ROUTE, price=3, time=5)
    seen, _ = envs.reset(seed=0)
    values = action_values(envs)(seen, optimal_policy(envs)(seen))
    save_scenario(ROUTE, tmp_path)
    flags = "--scenario", tmp_path / "scenario.toml", "--at", 5, "--price", 3, "--json"
    known = json.loads(cli("solve", *flags).out)["users"][0]["value"]
    assert values.mean() == pytest.approx(known, abs=4 * values.std() / 1500**0.5)


def test_a_routes_score_has_the_limit_on_episodes():
    with pytest.raises(InputError, match="ask for at most"):
        score(lambda _: 0, gymnasium.make(PRIORITY, scenario=ROUTE), episodes=10**7)


def test_start_times_are_those_that_are_played():
    class Silent:
        short_grant = "cut"

        def restart(self): ...

        def sample(self, now, rng):
            return np.zeros((len(now.rates), 0), np.int16)

    first = next(play(VISITING, [Silent(), Silent()], None, 9, 1, seed=4))
    assert first.now[0].seconds == pytest.approx(start_times(VISITING, 9, 4))


@pytest.mark.parametrize(("scenario", "time"), [(VISITING, None), (VISITING, 1.0), (LATE, None)])
def test_a_cells_score_is_what_the_environment_pays(scenario, time):
    cells = cell_v1.vector_env(3000, scenario, time=time)

    def policy(seen, masks):  # the highest action allowed, which for a late sender is its top rate
        return masks.shape[2] - 1 - masks[..., ::-1].argmax(axis=2)

    (seen, _), returns = cells.reset(seed=0), 0.0
    for slot in range(20):
        seen, *_, info = cells.step(policy(seen, cells.action_masks()))
        returns += 0.6**slot * info["utility"].sum(axis=1)
    found = score_network(policy, cells, masks=True, batched=True)
    assert abs(found.value - returns.mean()) < 3.5 * np.hypot(found.value_se, returns.std() / 3000**0.5)
    assert 0 < found.share == pytest.approx(found.value / found.bound)
    assert found.baselines and all(0 < own.interval[0] < 1 for own in found.baselines.values())
    assert found.exact_bound == (scenario is LATE or time is not None)


def test_a_share_under_movement_is_of_the_bound_for_the_same_starts():
    """One user with sure frames and a sure rate earns exactly its bound, whenever it starts."""
    frames = [{"name": "I", "deadline": 0, "value": 1.0, "packets": {8: 1.0}}]
    rates, stream = {"bits_per_symbol": [1], "probability": [1]}, {"period": 1, "frames": frames}
    cell = cell_v1.vector_env(
        1, {"discount": 0.9, "users": [{"rates": rates, "stream": stream, "active": [0, 1]}]}
    )
    found = score_network(
        lambda seen: np.full((len(seen), 1), 10), cell, batched=True, episodes=5, baselines=False
    )
    assert found.value_se > 1 and found.interval == pytest.approx((1, 1), abs=1e-4)
