"""Memory and chance in a user's policy, and its flags, in every call that takes one."""

import gymnasium
import numpy as np
import pytest
from support import IBPB, LOSSY, REFERENCE, TWO_USERS

from coop_gym import (
    Agent,
    InputError,
    Oracle,
    Task,
    cell_v1,
    load_scenario,
    optimal_policy,
    override,
    score,
    score_network,
)
from coop_gym.mdp.exact.model import UserModel
from coop_gym.mdp.exact.optimum import solve
from coop_gym.policies.base import Policy
from coop_gym.scoring.exact import exact_figures
from coop_gym.scoring.gaps import GapSums, gap_sums, slots_alone

MARKOV = override(load_scenario(REFERENCE / "markov.toml"), {"discount": 0.7})
SMALL = override(load_scenario(TWO_USERS), {"discount": 0.5})


def make(scenario=MARKOV, **settings):
    return gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=scenario, **{"price": 3} | settings)


class BackOff:
    """Waits a slot whenever the rate has just fallen. Asked about one rate at a time, it never waits."""

    last = 0.0

    def reset(self):
        self.last = 0.0

    def __call__(self, observation):
        fell, self.last = observation[..., 1] < self.last, observation[..., 1]
        return np.where(fell, 0, 3)


def played_score(policy, env, episodes=600):
    """From the environment's own rewards, with none of our scoring but the two ends of the scale."""
    ends, total = score(lambda _: 0, env), 0.0
    env.reset(seed=0)
    for _ in range(episodes):
        policy.reset()
        observation, _ = env.reset()
        for slot in range(20):
            observation, *_, info = env.step(policy(observation))
            total += 0.7**slot * (info["utility"] + info["payment"])
    return (total / episodes - ends.value) / ends.regret


def test_a_declared_memory_is_sampled():
    env, policy = make(), BackOff()
    found = score(policy, env, episodes=600)
    assert not found.exact and found == score(policy.__call__, env, reset=policy.reset, episodes=600)
    assert found.score == pytest.approx(played_score(policy, env), abs=0.04)
    assert found.interval[1] < score(lambda _: 3, env).score


class WarmUp:
    """Silent for its first 40 calls, so it has forgotten that before a second question."""

    calls = 0

    def __call__(self, observation):
        self.calls += 1
        return np.full(observation.shape[:-1], 3 * (self.calls > 40))


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("hidden", [lambda: BackOff().__call__, WarmUp])
def test_an_undeclared_memory_is_refused_with_the_remedy(hidden, batched):
    with pytest.raises(InputError, match=r"two answers.*`reset`.*stochastic=True"):
        score(hidden(), make(), batched=batched)


def test_flags_are_attributes_or_keywords():
    def uniform(observations, masks):
        return masks / masks.sum(axis=1, keepdims=True)

    flags = {"masks": True, "batched": True, "stochastic": True}
    expected = score(uniform, make(), **flags)
    vars(uniform).update(flags)
    assert score(uniform, make()) == expected

    def three(observation):
        return 3

    three.masks = np.ones(4, bool)  # no flag, but something of its own
    assert score(three, make()) == score(lambda _: 3, make())


def test_an_agent_is_a_policy_in_its_own_environment():
    class Three(Agent):
        def act(self, observation, mask):
            return 3

    agent = Three(Task(MARKOV))
    assert score(agent, agent.env).score == pytest.approx(score(lambda _: 3, make(price=0)).score)
    with pytest.raises(InputError, match=r"agent\.env"):
        score(agent, make())


@pytest.mark.parametrize(
    ("policy", "words"), [(lambda _: float("nan"), "returned nan"), (3, "expected a policy")]
)
def test_what_is_no_action_is_named(policy, words):
    with pytest.raises(InputError, match=words):
        score(policy, make())


def test_an_exact_score_says_that_it_ignores_episodes():
    with pytest.warns(UserWarning, match="ignores episodes"):
        score(lambda _: 3, make(), episodes=-5)


def test_the_ceiling_is_the_best_priority_policys_score():
    env = make(LOSSY)
    with pytest.warns(UserWarning, match="no policy that uses them scores above"):
        best = score(optimal_policy(env), env)
    assert best.ceiling == pytest.approx(best.score) and best.ceiling < 0.99
    assert score(lambda _: 1, env, sampled=True, episodes=32).ceiling == pytest.approx(best.ceiling)
    full = gymnasium.make("CoopGym/VideoUser-v1", scenario=LOSSY, price=3)
    assert score(optimal_policy(full), full).ceiling == 1


def test_the_ceiling_knows_a_portable_spaces_few_actions():
    env = make(IBPB, observation="portable", max_packets=7)
    assert env.unwrapped.episode.spaces.capped
    best = score(Oracle(env).optimal.policy, env)
    assert best.ceiling == pytest.approx(best.score)


class FirstSlot:
    """Each user sends 4 packets in an episode's first slot, and nothing later."""

    slots = 0

    def reset(self):
        self.slots = 0

    def __call__(self, observations):
        self.slots += 1
        return {agent: np.full(own.shape[:-1], 4 * (self.slots == 1)) for agent, own in observations.items()}


@pytest.mark.parametrize("batched", [False, True])
def test_a_cells_policy_is_reset_for_each_episode(batched):
    frames = [{"name": "I", "deadline": 0, "value": 1.0, "packets": {8: 1.0}}]
    user = {"rates": {"bits_per_symbol": [1], "probability": [1]}, "stream": {"period": 1, "frames": frames}}
    cell, policy = cell_v1.parallel_env({"discount": 0.5, "users": [user, user]}), FirstSlot()
    for _ in range(2):
        assert score_network(policy, cell, batched=batched, episodes=3, baselines=False).value == 8


@pytest.mark.parametrize("declared", [False, True])
def test_episodes_in_turn_meet_the_luck_of_those_in_step(declared):
    own = BackOff()

    def policy(observations):
        return own(observations)

    cell, form = cell_v1.vector_env(1, SMALL), {"episodes": 6, "baselines": False}
    expected = score_network(policy, cell, batched=True, reset=own.reset, **form)
    own.reset()
    found = score_network(policy, cell, reset=own.reset if declared else None, **form)
    # Without a reset, only an episode's first slot can differ.
    assert found.airtime == pytest.approx(expected.airtime, rel=0 if declared else 0.02)
    assert found.value == expected.value or not declared


def test_a_cells_stochastic_policy_is_drawn_from():
    cell, rng = cell_v1.vector_env(1, SMALL), np.random.default_rng(0)
    form = {"masks": True, "batched": True, "baselines": False}
    drawn = score_network(lambda _, masks: rng.integers(masks.sum(axis=2)), cell, **form)
    found = score_network(lambda _, masks: masks / masks.sum(2)[..., None], cell, stochastic=True, **form)
    assert found.value == pytest.approx(drawn.value, abs=4 * drawn.value_se) and found.value != drawn.value


class Slips(Policy):
    """The optimal policy, but for a rare silent slot."""

    def __init__(self, best, chance):
        self._best, self._chance = best, chance

    def schedules(self, now):
        raise NotImplementedError

    def mixture(self, now):
        best = self._best.schedules(now)
        yield np.full(len(best), 1 - self._chance), best
        yield np.full(len(best), self._chance), 0 * best

    def sample(self, now, rng):
        return self._best.schedules(now) * (rng.random((len(now.rates), 1)) >= self._chance)


@pytest.mark.parametrize("chance", [0.001, 0.01, 0.1, 1.0])
def test_the_interval_covers_however_rarely_a_policy_errs(chance):
    """By simulation: 400 scores of 50 episodes each."""
    optimum = solve(UserModel(override(load_scenario(IBPB), {"discount": 0.7}), 0), 3.0)
    policy = Slips(optimum.policy(), chance)
    truth, _ = exact_figures(optimum.solved, policy)
    sums = gap_sums(optimum, slots_alone(optimum.model, policy, 20_000, 0))
    groups = zip(sums.gains.reshape(400, -1), sums.regrets.reshape(400, -1), strict=True)
    ends = np.array([GapSums(None, *own, None, sums.worst_error).kept[1] for own in groups])
    assert (
        np.mean(ends[:, 0] > truth) <= 0.04 and np.mean((ends[:, 0] > truth) | (ends[:, 1] < truth)) <= 0.06
    )
    # It is no wider than that needs: half as wide again as Student's, and four errors more.
    student = 4 * sums.regrets.std() / 50**0.5
    assert np.median(np.ptp(ends, axis=1)) * sums.gains[0] < 1.5 * student + 4 * sums.worst_error / 50
