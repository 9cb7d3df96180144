import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Discrete
from gymnasium.wrappers import TransformAction
from support import TWO_USERS

import coop_gym
from coop_gym import InputError, Oracle

from .dense import KINDS, PRIORITY, SCHEDULE, Dense, linear_programme, parts_of_reward, small_scenario

QUICK = [("late", 4, PRIORITY)]
MORE = [
    pytest.param(kind, seed, env_id, marks=pytest.mark.slow)
    for kind in KINDS
    for seed, env_id in [(10, PRIORITY), (11, SCHEDULE)]
]


@pytest.mark.parametrize(("kind", "seed", "env_id"), QUICK + MORE)
def test_the_optimum_within_budgets_is_the_linear_programmes(kind, seed, env_id):
    scenario = small_scenario(kind, seed)
    env = gymnasium.make(env_id, scenario=scenario)
    oracle, dense, parts = Oracle(env), Dense(env), parts_of_reward(scenario, env_id)
    free = oracle.constrained(airtime=1)
    assert free.multipliers == {"airtime": 0}
    half = oracle.constrained(airtime=free.airtime / 2)
    for budgets in [
        {"airtime": free.airtime / 2},
        {"energy": free.energy / 3},
        {"airtime": free.airtime / 2, "energy": 0.98 * half.energy},
    ]:
        values, best = oracle.constrained(**budgets), linear_programme(dense.mdp, parts, budgets)
        assert values.utility == pytest.approx(best, abs=1e-7)
        for name, budget in budgets.items():
            assert getattr(values, name) <= budget + 1e-9
            # The best utility is concave in a budget, and the multiplier lies between its slopes there.
            less, more = (
                linear_programme(dense.mdp, parts, budgets | {name: budget + step}) for step in (-1e-3, 1e-3)
            )
            assert more - best - 1e-7 <= 1e-3 * values.multipliers[name] <= best - less + 1e-7
        if env_id == PRIORITY:
            probabilities = values.policy(dense.observations)
            v, _, visits = dense.evaluate(probabilities)
            assert not probabilities[~dense.allowed].any()
            assert visits @ (dense.weights(probabilities) @ parts["utility"]) == pytest.approx(best, abs=1e-7)
            assert values.v(dense.observations) == pytest.approx(v, abs=1e-7)


def test_the_price_plays_no_part_in_the_choice():
    cheap, dear = (Oracle(gymnasium.make(PRIORITY, scenario=TWO_USERS, price=price)) for price in (0.0, 30.0))
    one, other = cheap.constrained(airtime=0.3), dear.constrained(airtime=0.3)
    assert (one.utility, one.airtime, one.multipliers) == (other.utility, other.airtime, other.multipliers)
    assert one.airtime == pytest.approx(0.3)
    assert dear.evaluate(other.policy).value == pytest.approx(other.value)
    assert other.value < one.value


@pytest.mark.slow
def test_a_policy_of_full_schedules_draws_its_own_actions():
    envs = gymnasium.make_vec(SCHEDULE, 4000, scenario=TWO_USERS)
    values = Oracle(envs).constrained(airtime=0.3)
    (seen, _), airtime = envs.reset(seed=0), np.zeros(4000)
    for slot in range(80):
        seen, *_, info = envs.step(values.policy(seen))
        airtime += 0.1 * 0.9**slot * info["cost"]
    assert airtime.mean() == pytest.approx(0.3, abs=4 * airtime.std() / 4000**0.5)


def test_a_budget_of_nothing_gives_silence():
    oracle = Oracle(gymnasium.make(PRIORITY, scenario=TWO_USERS))
    assert oracle.constrained(airtime=0).utility == oracle.constrained(energy=0).utility == 0


@pytest.mark.parametrize(
    ("budgets", "message"),
    [
        ({}, "give a budget"),
        ({"airtime": -0.1}, "no policy meets an airtime budget of -0.1"),
        ({"airtime": 0.5, "energy": -1}, "no policy meets an energy budget"),
        ({"airtime": float("nan")}, "finite number"),
        ({"energy": "1"}, "finite number"),
    ],
)
def test_a_wrong_budget_is_refused(budgets, message):
    with pytest.raises(InputError, match=message):
        Oracle(gymnasium.make(PRIORITY, scenario=TWO_USERS)).constrained(**budgets)


def test_control_frames_count_against_the_budget():
    scenario = coop_gym.override(
        coop_gym.load_scenario(TWO_USERS), {"phy.signalling": True, "phy.control_bits": 80}
    )
    oracle = Oracle(gymnasium.make(PRIORITY, scenario=scenario))
    control = oracle.evaluate(lambda seen: 0).airtime
    assert 0.01 < control < 0.2
    assert oracle.constrained(airtime=0.2).airtime == pytest.approx(0.2)
    with pytest.raises(InputError, match=f"even one that sends nothing uses {control:g}"):
        oracle.constrained(airtime=0.99 * control)


def test_a_budget_behind_an_action_wrapper():
    env = gymnasium.make(PRIORITY, scenario=TWO_USERS)
    oracle = Oracle(TransformAction(env, lambda action: 5 * action, Discrete(2)))
    values = oracle.constrained(airtime=0.3)
    assert values.airtime == pytest.approx(0.3)
    assert values.utility < Oracle(env).constrained(airtime=0.3).utility - 0.01
    assert values.policy(values.sample(5, seed=0)[0]).shape == (5, 2)
    with pytest.raises(InputError, match="sends nothing"):
        Oracle(TransformAction(env, lambda action: action + 1, Discrete(2))).constrained(airtime=0.3)
