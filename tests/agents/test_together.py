"""Learning from real grants."""

import numpy as np
import pytest
from support import TWO_USERS

from coop_gym import Agent, InputError, Task, load_scenario
from coop_gym.agents.contention import QUANTILES, REMEMBERED, Contention
from coop_gym.traffic.batch import repair_all

from .helpers import network_return, paused, trained

NETWORK = {"learn_under": "network"}


class Greedy(Agent):
    """Asks for all that fits, and notes what it is told."""

    def __init__(self, task):
        super().__init__(task)
        self.told = []

    def act(self, observation, mask):
        return int(mask.sum()) - 1

    def update(self, observation, action, reward, next_observation, info):
        self.told.append((observation, action, reward, next_observation, info))


class Restless(Agent):
    """Its whole history decides its next schedule."""

    actions = "schedule"
    total = 0.0

    def act(self, observation, mask):
        return (self.rng.integers(9) + int(self.total)) % self.env.action_space.nvec

    def update(self, observation, action, reward, next_observation, info):
        self.total += abs(reward) + sum(part.sum() for part in info["action_mask"])

    def save(self):
        return {"total": np.array(self.total)}

    def load(self, arrays):
        self.total = float(arrays["total"])


@pytest.mark.parametrize("allocation", ["proportional", "auction", "equal"])
def test_a_user_gets_the_aps_grant_and_pays_for_its_request(allocation):
    """On this scenario a rate is a capacity in packets."""
    agents = trained(TWO_USERS, Greedy, 60, 5.0, allocation=allocation, **NETWORK).agents
    cuts = 0
    for slot, told in enumerate(zip(*(agent.told for agent in agents), strict=True)):
        shares = [action / observation[-1] if action else 0.0 for observation, action, *_ in told]
        for agent, share, (observation, action, reward, following, info) in zip(
            agents, shares, told, strict=True
        ):
            grant = 0.5 if allocation == "equal" else share / max(sum(shares), 1)
            assert info["sent"] == min(action, int(grant * observation[-1] + 1e-6))
            assert reward == pytest.approx(info["reward_parts"]["utility"] - 5 * (share - 0.5), abs=1e-5)
            assert info["others_request"] == pytest.approx(sum(shares) - share, abs=1e-6)
            if slot < 59:
                assert np.array_equal(following, agent.told[slot + 1][0])
                assert info["action_mask"].sum() - 1 == agent.told[slot + 1][1]
            cuts += info["sent"] < action
    assert cuts > 10


def test_the_price_follows_requests_which_grants_would_hide():
    trainer = trained(TWO_USERS, Greedy, 300, **NETWORK)
    assert trainer.price > 1
    assert [policy.short_grant for policy in trainer.policies()] == ["cut", "cut"]


@pytest.mark.parametrize(
    ("agent", "slots", "allocation"),
    [
        ("qlearning", 60_000, "proportional"),
        ("pds", 300, "proportional"),
        (Restless, 300, "proportional-fair"),
    ],
)
def test_pausing_anywhere_changes_no_bit(agent, slots, allocation):
    settings = NETWORK | {"allocation": allocation}
    unbroken = trained(TWO_USERS, agent, slots, **settings).save()
    np.testing.assert_equal(
        paused(TWO_USERS, agent, (1, 77, slots // 2 + 3, slots), **settings).save(), unbroken
    )
    assert unbroken["price_rule"].any()


@pytest.mark.parametrize(("agent", "slots"), [("qlearning", 200_000), ("pds", 1500)])
def test_real_grants_teach_more_than_the_optimum_at_a_price_knows(agent, slots):
    trainer = trained(TWO_USERS, agent, slots, **NETWORK)
    learned = network_return(TWO_USERS, trainer)
    assert network_return(TWO_USERS, trainer, short_grant="replan") > 0.98 * learned
    assert learned > 1.02 * network_return(TWO_USERS, trained(TWO_USERS, "vi", 0, 6.0))


def test_pds_requests_the_schedule_that_is_best_once_cut():
    """Against every feasible schedule, cut by the network's own repair."""
    agent = trained(TWO_USERS, "pds", 300, 2.0, **NETWORK).agents[0]
    graph, params, discount, values, others, _ = agent._beliefs
    worth = graph.utility + discount * values[0, graph.outcome_post]
    assert others.max() > 0.5
    for number, state in enumerate(graph.traffic.used):
        choices = range(graph.choice_start[number], graph.choice_start[number + 1])
        by_schedule = {tuple(graph.schedule[choice]): worth[choice] for choice in choices}

        def value(schedule, state=state, by_schedule=by_schedule):
            share, tiled = sum(schedule) / 3, (QUANTILES, 1)
            limits = (3 * share / np.maximum(share + others[state[0]], 1) + 1e-9).astype(np.int64)
            cut = repair_all(params, np.tile(state, tiled), np.tile(schedule, tiled), limits)
            return np.mean([by_schedule[tuple(row)] for row in cut]) - 2.0 * share

        chosen = agent.act(np.append(state, 3).astype(np.float32), None)
        assert value(chosen) == pytest.approx(max(value(own) for own in by_schedule if sum(own) <= 3))


def test_contention_follows_the_recent_requests_of_each_phase():
    contention, rng = Contention(Task(load_scenario(TWO_USERS)), 2), np.random.default_rng(0)
    for low in (5, 0):
        for _ in range(REMEMBERED // 32):
            contention.hear(1, rng.uniform(low, low + 1, 64))
    assert contention.quantiles[1] == pytest.approx((np.arange(QUANTILES) + 0.5) / QUANTILES, abs=0.03)
    assert not contention.quantiles[0].any()


class OwnLoop(Agent):
    def act(self, observation, mask):
        return 0

    def learn(self, slots, meter):
        self.slots += slots


@pytest.mark.parametrize(
    ("agent", "settings", "cause"),
    [
        ("myopic", NETWORK, "does not learn"),
        ("pds", {"learn_under": "grants"}, "price or network"),
        ("qlearning", NETWORK | {"allocation": "equal"}, "only under the proportional"),
        (OwnLoop, NETWORK, "must define `update`"),
    ],
)
def test_what_cannot_learn_from_grants_is_refused(agent, settings, cause):
    with pytest.raises(InputError, match=cause):
        trained(TWO_USERS, agent, 0, **settings)
