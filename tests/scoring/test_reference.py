import numpy as np
import pytest
from support import IBPB, TWO_USERS, random_scenario

from coop_gym import score
from coop_gym.envs.v0.user import VideoUserPriorityEnv
from coop_gym.errors import InputError, TooLargeError
from coop_gym.mdp.exact.model import models_or_refusals
from coop_gym.policies.base import CentralPolicy
from coop_gym.scenario import load_scenario, override
from coop_gym.scoring.reference import Reference
from coop_gym.training.agent import Task
from coop_gym.training.registry import agent_class


def priority_env(price):
    return VideoUserPriorityEnv(IBPB, price=price)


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


@pytest.fixture
def unsolvable(monkeypatch):
    """Makes a Reference that takes some users' exact models to be too large."""

    def make(scenario, users, **settings):
        found = models_or_refusals(scenario)
        refused = [TooLargeError("pretend") if user in users else own for user, own in enumerate(found)]
        with monkeypatch.context() as patch:
            patch.setattr("coop_gym.scoring.reference.models_or_refusals", lambda _: refused)
            return Reference(scenario, **settings)

    return make


def test_sampled_scores_cover_the_exact_ones(unsolvable):
    covered = []
    for seed in range(40):
        scenario = random_scenario(seed, discount=0.7, most_frames=4)
        policies, price = [agent_class("edf")(Task(scenario)).policy()], scenario.price
        (exact,) = Reference(scenario).scores(policies, price)
        (found,) = unsolvable(scenario, [0], seed=seed, effort=0.1).scores(policies, price, quick=True)
        assert not found.exact
        if exact.interval and found.interval:
            covered.append(found.interval[0] - 1e-7 <= exact.score <= found.interval[1] + 1e-7)
            covered.append(
                found.myopic_interval[0] - 1e-7 <= exact.myopic_score <= found.myopic_interval[1] + 1e-7
            )
    assert len(covered) > 60 and np.mean(covered) >= 0.95


def test_a_partly_solvable_network_gets_a_price_a_bound_and_both_kinds_of_score(unsolvable):
    reference = unsolvable(load_scenario(TWO_USERS), [1], effort=0.2)
    assert (reference.optimum, reference.expert_name) == (None, "mpc")
    assert reference.price == pytest.approx(6, rel=0.1)
    bound, error = reference.sampled_bound
    assert 156.82306 - 3 * error < bound < 156.82306 * 1.02
    experts = [reference.expert(user, 6.0) for user in range(2)]
    assert [own.exact for own in reference.scores(experts, 6.0)] == [True, False]


def test_alike_users_share_their_sampling_error(unsolvable):
    one = load_scenario(IBPB)
    single = unsolvable(one, [0], effort=0.05).bound_at(0.0)
    many = unsolvable(override(one, {"users": list(one.users) * 50}), range(50), effort=0.05).bound_at(0.0)
    assert many == pytest.approx((50 * single[0], 50 * single[1]))
