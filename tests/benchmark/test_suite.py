"""The suite's tasks, rules and optima are pinned. A failure here means a new version, not a new figure."""

import hashlib
import json

import gymnasium
import numpy as np
import pytest

import coop_gym
from benchmarks.tune_rules import reference_of
from coop_gym import benchmark
from coop_gym.baselines.simple import SimpleRule
from coop_gym.benchmark.grading import rule_of
from coop_gym.benchmark.suite import REFERENCES
from coop_gym.benchmark.tasks import SUITE

DIGESTS = {1: "25f4914f4eb9"}
SOLVED = [name for name, task in SUITE.items() if task.solved]
ALONE = [name for name, task in SUITE.items() if "allocation" not in task.options]


def test_the_suite_is_that_of_its_version():
    tasks = [(own.name, own.training, own.unseen, own.options, own.against) for own in SUITE.values()]
    content = json.dumps([benchmark.STEPS, tasks, json.loads(REFERENCES.read_text())])
    assert hashlib.sha256(content.encode()).hexdigest()[:12] == DIGESTS[benchmark.VERSION]


@pytest.mark.parametrize(
    "name", [name if name in SOLVED else pytest.param(name, marks=pytest.mark.slow) for name in SUITE]
)
def test_the_stored_rule_and_optimum_are_todays(name):
    stored = SUITE[name].reference
    found = reference_of(SUITE[name])[1](stored.rule)
    assert np.hstack(found[1:]) == pytest.approx(np.hstack(stored[1:]), abs=1e-6)


def test_the_rules_leave_room():
    scores = np.array([SUITE[name].reference.rule_score for name in ALONE])
    assert 10 <= len(benchmark.TASKS) <= 12 and scores.max() <= 0.93 and (scores <= 0.85).sum() >= 5


@pytest.mark.parametrize("name", SOLVED)
def test_the_rule_closes_nothing_and_the_optimum_all(name):
    """The stored figures come from policy iteration, and these from the solver."""
    task = SUITE[name]
    grade = benchmark.evaluate(name, rule_of(task))
    assert grade.exact and grade.gap_closed == pytest.approx(0, abs=1e-6)
    assert [sum(parts.values()) for parts in grade.split.values()] == pytest.approx([1 - grade.score] * 4)
    if len(task.tests) == 1:
        best = benchmark.evaluate(name, coop_gym.optimal_policy(benchmark.make(name)))
        assert best.gap_closed == pytest.approx(1, abs=1e-5)


def test_the_myopic_rule_earns_the_most_that_a_slot_can():
    env = benchmark.make("deadlines")
    model, rule = coop_gym.export_mdp(env), SimpleRule(env)
    rewards = np.full((len(model.start), env.action_space.n), -np.inf)
    rewards[model.state_indices, model.actions] = model.rewards
    chosen = rule(model.observations, np.isfinite(rewards))
    assert rewards[np.arange(len(chosen)), chosen] == pytest.approx(rewards.max(axis=1), abs=1e-5)


@pytest.mark.parametrize("name", [name for name, task in SUITE.items() if task.unseen])
def test_no_test_scenario_is_trained_on(name):
    task, env = SUITE[name], benchmark.make(name)
    for scenario in task.tests:
        assert coop_gym.load_scenario(scenario) not in env.unwrapped.shared.scenarios
        other = task.env(scenario)
        assert (other.observation_space, other.action_space) == (env.observation_space, env.action_space)


def test_the_large_stream_cannot_be_solved():
    with pytest.raises(coop_gym.TooLargeError):
        coop_gym.score(lambda observation: 0, benchmark.make("large-stream"))


@pytest.mark.parametrize("name", ["cell", "auction"])
def test_a_network_grants_what_a_rule_chose(name):
    envs = benchmark.make(name, copies=32)
    (observations, _), rule, rng = envs.reset(seed=0), SimpleRule(envs), np.random.default_rng(0)
    for _ in range(20):
        sight = rule.reader(observations, envs.unwrapped.action_masks())
        chosen = rule.reader.best(sight, rng.random(sight.allowed.shape))
        observations, *_, info = envs.step(rule.reader.actions(sight, chosen))
        ends = sight.held.cumsum(axis=-1)
        whole = (ends * (ends <= chosen[..., None])).max(axis=-1)
        assert (info["sent"] >= whole if name == "auction" else info["sent"] == chosen).all()


def test_a_policy_with_chance_or_memory_is_sampled_near_its_exact_score():
    env, rng = benchmark.make("deadlines"), np.random.default_rng(0)
    count = env.action_space.n
    odds = np.eye(count)[-1] * 0.8 + np.eye(count)[0] * 0.2
    exact = coop_gym.score(lambda observation: odds, env, stochastic=True).score

    def policy(observations):
        return rng.choice(count, len(observations), p=odds)

    policy.batched = True
    grade = benchmark.evaluate("deadlines", policy)
    assert not grade.exact and grade.score == pytest.approx(exact, abs=0.06)
    always = lambda observations: np.full(len(observations), count - 1)  # noqa: E731
    always.batched, exact = True, benchmark.evaluate("deadlines", lambda observation: count - 1).score
    always.reset = lambda: None
    scores = [benchmark.evaluate("deadlines", always, seed).score for seed in range(10)]
    assert abs(np.mean(scores) - exact) < np.std(scores)  # The spread over seeds shows the episodes' luck.
    resets, rule = [], rule_of(SUITE["deadlines"])
    rule.reset = lambda: resets.append(1)
    assert benchmark.evaluate("deadlines", rule).gap_closed == 0 and resets


@pytest.mark.parametrize("name", benchmark.TASKS)
def test_a_task_is_a_gymnasium_environment_that_its_spec_remakes(name):
    env = benchmark.make(name)
    again = gymnasium.make(gymnasium.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert (env.reset(seed=3)[0] == again.reset(seed=3)[0]).all()
    assert env.step(env.action_space.sample())[0] in env.observation_space


def test_an_unknown_task_lists_the_known():
    with pytest.raises(coop_gym.InputError, match="deadlines, whole-frames"):
        benchmark.make("deadline")
