import gymnasium
import numpy as np
import pytest
from support import IBPB, TWO_USERS

from coop_gym import score
from coop_gym.errors import InputError
from coop_gym.policies.base import CentralPolicy
from coop_gym.scenario import load_scenario
from coop_gym.scoring.reference import Reference


def priority_env(price):
    return gymnasium.make("CoopGym/VideoUserPriority-v0", scenario=IBPB, price=price)


def test_a_solvable_scenario_has_exact_references():
    reference = Reference(load_scenario(TWO_USERS))
    assert reference.price == pytest.approx(6, abs=1e-6)
    assert (reference.expert_name, reference.sampled_bound) == ("vi", None)
    for found in reference.scores([reference.expert(user, 5.0) for user in range(2)], 5.0):
        assert found.exact and found.interval == (1, 1)
        assert found.myopic_interval == (found.myopic_score, found.myopic_score)


def test_a_central_policy_has_no_score_for_one_user():
    class Silent(CentralPolicy):
        def plan_network(self, now, slot):
            return []

    assert Reference(load_scenario(TWO_USERS)).scores([Silent(), Silent()], 5.0) == [None, None]


def test_a_function_that_draws_only_at_a_low_rate_is_refused():
    env, rng = priority_env(20), np.random.default_rng(0)
    top = env.observation_space.high[-1]
    with pytest.raises(InputError, match="deterministic"):
        score(lambda observation: 1 if observation[-1] == top else int(rng.integers(3)), env)


def test_an_optimum_barely_above_idle_gives_the_regret_alone():
    gains = {}
    for price in range(20, 60, 2):
        found, idle = score(lambda observation: 3, priority_env(price)), price / 0.05
        gains[found.optimal_value / idle - 1] = found
    assert any(1e-6 < gain < 0.01 for gain in gains) and any(gain > 0.01 for gain in gains)
    for gain, found in gains.items():
        assert (found.score is None) == (found.interval is None) == (gain < 0.01)
        assert found.regret > 0
