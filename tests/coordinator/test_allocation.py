import copy
import importlib
import threading
from functools import partial
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from support import TWO_USERS, random_scenario, random_sender

from coop_gym import Agent, InputError, Task, cell_v1, load_scenario, override, score_network
from coop_gym.baselines.myopic import myopic_policy
from coop_gym.baselines.myopic_tuned import tuning_return
from coop_gym.coordinator.allocation import Allocation, Proportional, new_allocator, resolve_allocation
from coop_gym.coordinator.identity import identify_allocation
from coop_gym.simulation.rollout import simulate
from coop_gym.training.registry import agent_class
from coop_gym.training.trainer import Trainer

FRAME = {"name": "I", "deadline": 1, "value": 1.0, "packets": {8: 1.0}}
USER = {"rates": {"bits_per_symbol": [1], "probability": [1]}, "stream": {"period": 2, "frames": [FRAME]}}
PAIR = {"discount": 0.9, "users": [USER, USER]}  # A slot carries 10 packets.


class Turns:
    slot = 0

    def __call__(self, requested, rates):
        self.slot += 1
        return requested * (np.arange(2) != self.slot % 2)


class BatchedTurns(Allocation):
    def __init__(self, first=0):
        self.first = first

    def reset(self, copies, users):
        self.turn = np.full((copies, 1), self.first)

    def grant(self, slot):
        self.turn += 1
        return slot.requested * (np.arange(2) != self.turn % 2)


def watching(slots):
    class Watching(Proportional):
        def grant(self, slot):
            slots.append(slot)
            return super().grant(slot)

    return Watching


def by_hand(requested, order):
    granted, left = np.zeros(len(requested)), 1.0
    for user in order:
        granted[user] = min(requested[user], left)
        left -= granted[user]
    return granted


@pytest.mark.parametrize("name", ["max-rate", "round-robin", "deadline"])
def test_a_classic_rule_serves_whole_requests_in_its_order(name):
    rng, allocator, shape = np.random.default_rng(0), new_allocator(name), (20, 4)
    for time in range(6):
        rates, due = rng.integers(1, 4, shape).astype(float), rng.integers(0, 3, shape)
        slot = SimpleNamespace(requested=rng.uniform(0, 0.6, shape), rates=rates, due=due)
        slot.packet_airtime = 0.1 / rates
        for row, granted in enumerate(allocator.grant(slot, shape)):
            keys = {
                "max-rate": -rates[row],
                "round-robin": [(user - time) % 4 for user in range(4)],
                "deadline": list(zip(due[row] == 0, due[row] * slot.packet_airtime[row], strict=True)),
            }[name]
            expected = by_hand(slot.requested[row], sorted(range(4), key=keys.__getitem__))
            assert granted == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_a_slot_shows_what_the_users_hold_and_ask_for(seed):
    changes = {"users.1.weight": 2.5, "phy.signalling": True, "phy.control_bits": 80}
    changes["users.0.battery"] = {"capacity": 5, "quantum": 1.0, "harvest": {2: 1.0}}
    slots, scenario = [], override(random_scenario(seed, users=3), changes)
    cell = cell_v1.parallel_env(scenario, allocation=watching(slots))
    observations, _ = cell.reset(seed=seed)
    states = []
    for _ in range(12):
        states.append([cell.decode(seen) for seen in observations.values()])
        observations, *_ = cell.step(dict.fromkeys(cell.agents, 1))
    for slot, users in zip(slots, states, strict=True):  # Read late, as a rule that keeps a slot would.
        assert slot.weights.tolist() == [[1, 2.5, 1]]
        for user, state in enumerate(users):
            left = cell.shared.of(0, user).layout.slots_left(state.phase)
            packets = np.maximum(state.packets[: len(left)], 0)
            assert slot.held[0, user] == packets.sum()
            assert slot.due[0, user] == packets[np.equal(left, 0)].sum()
            assert slot.rates[0, user] == pytest.approx(state.rate)
            assert slot.packet_airtime[0, user] * state.rate == pytest.approx((state.rate > 0) / 0.85)
            assert slot.requested[0, user] in (0, pytest.approx(slot.packet_airtime[0, user]))


def test_a_late_senders_packet_takes_the_airtime_of_its_pick():
    slots = []
    cell = cell_v1.parallel_env(
        random_sender(0, ["rate_delay"]), actions="schedule", allocation=watching(slots)
    )
    cell.reset(seed=0)
    for pick in (0, 1):
        cell.step({"user_0": [*[0] * (len(cell.action_space("user_0")) - 1), pick]})
    assert [slot.packet_airtime.item() for slot in slots] == pytest.approx([1 / 1.2, 1 / 3])


@pytest.mark.parametrize("rule", [Turns(), Turns().__call__, partial(Turns()), BatchedTurns, BatchedTurns()])
@pytest.mark.parametrize("copies", [1, 2, 3])
def test_each_episode_has_its_own_copy_of_a_rules_state(rule, copies):
    scenario = load_scenario(PAIR)
    policies = [myopic_policy(scenario, user, 0.0) for user in range(2)]
    returns = simulate(scenario, policies, rule, copies, 200, 0, short_grant="cut").returns
    assert returns.sum(axis=1) == pytest.approx(np.full(copies, 8 / (1 - 0.9)))
    controller = gymnasium.make_vec("CoopGym/Network-v1", copies, scenario=PAIR, allocation=rule)
    for env in (cell_v1.vector_env(copies, PAIR, allocation=rule), controller):
        for _ in range(2):  # An odd number of slots must not change who goes first in the next episode.
            env.reset(seed=0)
            sent = [env.step(np.full((copies, 2), 8))[4]["sent"].tolist() for _ in range(3)]
            assert sent == [[[8, 0]] * copies, [[0, 8]] * copies, [[8, 0]] * copies]


def test_a_lone_cell_calls_a_plain_object_itself_and_copies_an_allocation():
    plain, batched = Turns(), BatchedTurns()
    for rule in (plain, batched):
        cell = cell_v1.parallel_env(PAIR, allocation=rule)
        cell.reset(seed=0)
        cell.step(dict.fromkeys(cell.agents, 8))
        assert copy.deepcopy(cell).step(dict.fromkeys(cell.agents, 8))[4]["user_1"]["sent"] == 8
    assert plain.slot == 1 and vars(batched) == {"first": 0}


def first_slot(rule, copies=40):
    cells = cell_v1.vector_env(copies, PAIR, allocation=rule)
    cells.reset(seed=0)
    return cells.step(np.full((copies, 2), 8))[4]["sent"]


def test_copies_of_a_rule_do_not_repeat_each_others_draws():
    class Lottery:
        def __init__(self):
            self.rng = np.random.default_rng(0)

        def __call__(self, requested, rates):
            return np.eye(2)[self.rng.integers(2)]

    assert 10 < (first_slot(Lottery())[:, 0] == 8).sum() < 30


def test_a_state_that_cannot_be_copied_is_not_shared_in_silence():
    turns, locked = Turns(), Turns()
    locked.lock = threading.Lock()
    for rule in (lambda requested, rates: turns(requested, rates), locked):
        with pytest.warns(UserWarning, match="all episodes share that state"):
            first_slot(rule)


@pytest.mark.parametrize(
    ("granted", "words"),
    [
        ([[0.5, 0.5], [0.6, 0.6]], "1.2 slots in all"),
        ([[0.5, 0.5], [-0.1, 0.5]], "negative"),
        ([[0.5, 0.5], [np.nan, 0]], "not finite"),
        ([[np.inf, 0], [0, 0]], "not finite"),
        ([0.5, 0.5], r"shape \(2, 2\), not of shape \(2,\)"),
        (None, "not None"),
        ("half", "not 'half'"),
    ],
)
def test_bad_grants_name_the_rule(granted, words):
    class Faulty(Allocation):
        def grant(self, slot):
            return granted

    with pytest.raises(InputError, match=f"allocation rule Faulty .*{words}"):
        first_slot(Faulty, 2)


class NeedsArguments(Proportional):
    def __init__(self, gain):
        self.gain = gain


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("fastest", "choose from .*max-rate"),
        (3, "unknown allocation"),
        ("os:getcwd", "must be a subclass"),
        (Turns, "must be a subclass"),
        (Allocation, "must define grant"),
        (NeedsArguments, "needs arguments"),
    ],
)
def test_what_is_no_rule_is_refused_when_the_cell_is_made(rule, words):
    with pytest.raises(InputError, match=words):
        cell_v1.parallel_env(TWO_USERS, allocation=rule)


def test_a_rules_identity_follows_its_code_and_its_settings(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    code = "from coop_gym.coordinator.allocation import Equal\nSHARE = {}\nclass Mine(Equal): pass\n"
    (tmp_path / "my_rules.py").write_text(code.format(0.1))
    first, kind = identify_allocation("my_rules:Mine"), resolve_allocation("my_rules:Mine")
    assert first.name == "my_rules:Mine" and first == identify_allocation(kind) == identify_allocation(kind())
    assert first_slot("my_rules:Mine", 1).tolist() == [[5, 5]]
    (tmp_path / "my_rules.py").write_text(code.format(0.25))
    importlib.reload(importlib.import_module("my_rules"))
    assert identify_allocation("my_rules:Mine").digest != first.digest
    one, again, other = (identify_allocation(BatchedTurns(first)) for first in (1, 1, 2))
    assert one == again and one.name == other.name == "own rule BatchedTurns" and one.digest != other.digest
    assert identify_allocation("deadline") == ("deadline", None)


class OnlyFirst(Allocation):
    def grant(self, slot):
        return slot.requested * [1, 0]


@pytest.mark.parametrize("name", ["vi-grants", "qlearning", "pds"])
def test_an_agent_that_models_the_papers_rule_refuses_another_by_name(name):
    rule, under = f"{__name__}:OnlyFirst", "price" if name == "vi-grants" else "network"
    with pytest.raises(InputError, match=r"proportional rule, not .*OnlyFirst"):
        Trainer(load_scenario(PAIR), agent_class(name), 0, None, None, under, rule)


def test_tuning_and_learning_from_real_grants_meet_ones_own_rule():
    class Eager(Agent):
        def __init__(self, task):
            super().__init__(task)
            self.sent = 0

        def act(self, observation, mask):
            return int(mask.sum()) - 1

        def update(self, observation, action, reward, next_observation, info):
            self.sent += info["sent"]

    rule, scenario = f"{__name__}:OnlyFirst", load_scenario(PAIR)
    trainer = Trainer(scenario, Eager, 0, 0.0, None, "network", rule)
    trainer.advance(20)
    assert [agent.sent for agent in trainer.agents] == [8 * 10, 0]
    policies = [myopic_policy(scenario, user, 0.0) for user in range(2)]
    assert tuning_return(Task(scenario), policies, rule) == pytest.approx(8 / (1 - 0.9**2), rel=0.02)


@pytest.mark.parametrize("rule", [Turns(), BatchedTurns, BatchedTurns()])
def test_a_score_does_not_depend_on_how_many_episodes_share_a_rule(rule):
    cell = cell_v1.vector_env(1, PAIR, allocation=rule)
    for episodes in (10, 11):
        result = score_network(lambda _: [8, 8], cell, episodes=episodes, baselines=False)
        assert result.value == pytest.approx(80, abs=0.01)
