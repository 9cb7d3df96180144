"""`coop_gym.score_network`."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation, TransformAction, TransformObservation
from pettingzoo.utils import BaseParallelWrapper
from support import TWO_USERS

from coop_gym import (
    InputError,
    PriceCoordinator,
    cell_v1,
    load_scenario,
    optimal_policy,
    override,
    score_network,
)
from coop_gym.scoring.reference import Reference
from coop_gym.training.agent import Task
from coop_gym.training.networks import NetworkResults
from coop_gym.training.registry import agent_class

SMALL = override(load_scenario(TWO_USERS), {"discount": 0.7})
FEW = {"episodes": 12}


def all_that_fits(observations, masks):
    return {agent: mask.sum(axis=-1) - 1 for agent, mask in masks.items()}


def network(**settings):
    return gymnasium.make("CoopGym/Network-v1", scenario=SMALL, **settings)


def by_rate(observations):
    """Of any array whose last axis is one user's observation."""
    return 1 + 2 * (observations[..., 1] > 0.3)


def central(observations):
    return by_rate(observations.reshape(*observations.shape[:-1], 2, -1))


def each(observations):
    return {agent: by_rate(own) for agent, own in observations.items()}


def test_it_gives_the_cut_figures_of_train():
    found = score_network(
        all_that_fits, cell_v1.parallel_env(SMALL), masks=True, batched=True, episodes=200, seed=3
    )
    for name, own in [
        ("edf", found),
        *((name, found.baselines[name]) for name in ("vi-grants", "myopic-tuned")),
    ]:
        agents = [agent_class(name)(Task(SMALL, user)) for user in (0, 1)]
        for agent in agents:
            agent.price = agents[0].planned_price(None) or 0.0
        cut = NetworkResults(SMALL, [agent.policy() for agent in agents], "proportional", 200, 3).under("cut")
        assert (own.value, own.fairness) == (cut["network"]["return"], cut["network"]["fairness"])
        assert own.airtime == [user["airtime"] for user in cut["users"]]
    assert found.bound == Reference(SMALL).optimum.value > found.optimum == found.tightest_bound
    assert found.share == pytest.approx(found.value / found.bound)
    assert all(own.value < found.optimum for own in found.baselines.values())
    assert "joint optimum" in str(found)


@pytest.mark.parametrize(
    "settings", [{}, {"actions": "schedule", "allocation": "proportional-fair"}, {"allocation": "auction"}]
)
def test_it_is_what_the_environment_pays(settings):
    cells = cell_v1.vector_env(3000, SMALL, price=None if settings else 20.0, **settings)
    shape = cells.single_action_space.shape[1:]

    def policy(seen):  # It reads the price too.
        counts = by_rate(seen) - (seen[..., 3] > 0.5)
        counts = counts[..., None] * np.ones(shape, int) if shape else counts
        return counts / 4 if cells.setup.auction else counts

    (seen, _), returns = cells.reset(seed=0), 0.0
    for slot in range(30):
        seen, *_, info = cells.step(policy(seen))
        returns += SMALL.discount**slot * info["utility"].sum(axis=1)
    found = score_network(policy, cells, batched=True)
    error = np.hypot(found.value_se, returns.std() / len(returns) ** 0.5)
    assert abs(found.value - returns.mean()) < 3 * error < 0.03 * found.value
    assert ("vi" if cells.setup.auction else "vi-tuned" if settings else "vi-grants") in found.baselines


@pytest.mark.parametrize("batched", [False, True])
def test_every_form_gives_the_same_figures(batched):
    masked = cell_v1.parallel_env(SMALL, masked=True)
    forms = [
        (each, cell_v1.parallel_env(SMALL)),
        (each, PriceCoordinator(cell_v1.env(SMALL))),
        (lambda seen: each({agent: own["observation"] for agent, own in seen.items()}), masked),
        (by_rate, cell_v1.vector_env(5, SMALL)),
        (central, network()),
        (central, gymnasium.make_vec("CoopGym/Network-v1", 2, "sync", scenario=SMALL)),
    ]
    found = [score_network(policy, env, batched=batched, **FEW) for policy, env in forms]
    assert len({own.value for own in found}) == 1
    assert ["vi-auction" in own.baselines for own in found] == [False] * 4 + [True] * 2


@pytest.mark.slow
def test_the_threshold_rule_silences_a_user_whose_energy_costs_more_than_it_earns():
    cell = cell_v1.parallel_env(override(SMALL, {"users.0.energy_price": 1000}))
    result = score_network(optimal_policy(cell), cell, **FEW)
    returns = [user["return"] for user in result.baselines["rate-threshold"].figures["users"]]
    assert returns[0] == 0 < returns[1] and result.value > 0


def test_intervals_hold_the_truth_and_pairing_narrows_them():
    cell = cell_v1.vector_env(1, SMALL)
    truth = score_network(by_rate, cell, batched=True, episodes=3000, seed=99)
    found = [score_network(by_rate, cell, batched=True, episodes=10, seed=seed) for seed in range(20)]
    assert sum(own.interval[0] < truth.share < own.interval[1] for own in found) >= 17
    best = truth.baselines["vi-grants"]
    assert best.lead == pytest.approx(truth.share - best.share)
    assert np.ptp(best.lead_interval) < 0.8 * np.hypot(np.ptp(truth.interval), np.ptp(best.interval))


def test_wrappers_are_followed_and_left_as_they_were():
    env = network()
    env = TransformObservation(env, lambda seen: -seen, env.observation_space)
    env = TransformAction(env, lambda action: 3 - action, gymnasium.spaces.MultiDiscrete([4, 4]))
    env.reset(seed=5)
    before = pickle.dumps(env.unwrapped)
    found = score_network(lambda seen: 3 - central(-seen), env, **FEW)
    twin = pickle.loads(before)
    assert found.value == score_network(central, network(), **FEW).value
    np.testing.assert_array_equal(env.unwrapped.step([1, 1])[0], twin.step([1, 1])[0])


def test_a_rule_with_a_memory_keeps_it_to_itself():
    class Halves:
        calls = 0

        def __call__(self, requested, rates):
            self.calls += 1
            return np.full(2, 0.5)

    quick, rule = override(SMALL, {"discount": 0.1}), Halves()
    own, equal = (score_network(each, cell_v1.env(quick, allocation=a), **FEW) for a in (rule, "equal"))
    assert own.value == equal.value and rule.calls == 0 and "vi-equal" in equal.baselines


def test_a_policy_with_memory_is_reset_for_each_batch():
    slots = []

    def first_slot_only(seen):
        slots.append(1)
        return by_rate(seen) * (len(slots) == 1)

    cell = cell_v1.vector_env(1, SMALL)
    found = [score_network(first_slot_only, cell, batched=True, reset=slots.clear, **FEW) for _ in range(2)]
    assert found[0].value == found[1].value > 0


class Own(BaseParallelWrapper):
    def step(self, actions):
        return super().step(actions)


@pytest.mark.parametrize(
    ("make", "policy", "arguments", "words"),
    [
        (lambda: gymnasium.make("CoopGym/VideoUser-v1", scenario=SMALL), each, {}, "coop_gym.score"),
        (lambda: cell_v1.env(SMALL, allocation=None), each, {}, "needs an allocation"),
        (lambda: cell_v1.env([SMALL, SMALL]), each, {}, "scenario=0"),
        (lambda: Own(cell_v1.parallel_env(SMALL)), each, {}, "score_network cannot follow the wrapper Own"),
        (lambda: FrameStackObservation(network(), 2), central, {}, "wrapper FrameStackObservation"),
        (lambda: cell_v1.env(SMALL), lambda seen: 1, {}, "a dict with an action for each agent"),
        (lambda: cell_v1.env(SMALL), lambda seen: dict.fromkeys(seen, 99), {}, "outside the action space"),
        (lambda: cell_v1.env(SMALL), lambda seen: dict.fromkeys(seen, 1), {"batched": True}, "outside"),
        (network, lambda seen: (central(seen), None), {}, "actions alone"),
        (network, central, {"episodes": 1}, "episodes must be"),
        (network, central, {"seed": -1}, "seed must be"),
        (network, central, {"reset": 3}, "reset must be a function"),
        (lambda: network(allocation="auction"), central, {"masks": True}, "no masks"),
    ],
)
def test_refusals(make, policy, arguments, words):
    with pytest.raises(InputError, match=words):
        score_network(policy, make(), **arguments)


def test_a_live_channel_is_not_scored_in_silence():
    with pytest.warns(UserWarning, match="table channel"):
        score_network(central, network(channel="live"), **FEW)
