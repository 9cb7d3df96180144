"""The suite's tasks, rules and optima are pinned. A failure here means a new version, not a new figure."""

import hashlib
import json

import gymnasium
import numpy as np
import pytest
from scipy import sparse

import coop_gym
from coop_gym import benchmark
from coop_gym.baselines.simple import SimpleRule
from coop_gym.benchmark.episodes import is_stationary, returns
from coop_gym.benchmark.marks import marks_of, measure, stored_marks
from coop_gym.benchmark.rule_search import ExactModel, simple_rule
from coop_gym.benchmark.suite import BUILT_IN, load_suite

DIGESTS = {1: {"core": "932d1eae7273", "video": "5ad1653b3229"}}
SUITE, VIDEO = (load_suite(name).tasks for name in BUILT_IN)
EVERY = [*SUITE.values(), *VIDEO.values()]
SOLVED = [name for name, task in SUITE.items() if marks_of(task).solved]
ALONE = [name for name, task in SUITE.items() if task.discrete]


def rule_of(task):
    return simple_rule(task.env(), marks_of(task).rule)


def named(task):
    return f"{task.suite}-{task.name}"


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_suite_is_that_of_its_version(name):
    """A scenario's fields that are at their defaults are left out, so that a new field changes nothing."""
    suite = load_suite(name)

    def settings(scenarios):
        return [coop_gym.load_scenario(own).model_dump(exclude_defaults=True) for own in scenarios]

    tasks = [
        (own.name, settings(own.training), settings(own.unseen), own.options) for own in suite.tasks.values()
    ]
    figures = [own.model_dump() for own in stored_marks(name).values()]
    content = json.dumps([suite.steps, tasks, figures], sort_keys=True)
    assert hashlib.sha256(content.encode()).hexdigest()[:12] == DIGESTS[benchmark.VERSION][name]


@pytest.mark.parametrize("name", SOLVED)
def test_the_stored_rule_and_optimum_are_those_of_policy_iteration(name):
    task, stored = SUITE[name], marks_of(SUITE[name])
    models = [ExactModel(task.env(scenario), rule_of(task)) for scenario in task.tests]
    best = np.array([model.value(model.optimum()) for model in models])
    assert best == pytest.approx(stored.best_values, abs=1e-6)
    own = [model.value(model.policy(stored.rule)) for model in models]
    assert np.mean(own / best) == pytest.approx(stored.rule_score, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("task", [own for own in VIDEO.values() if marks_of(own).solved], ids=named)
def test_a_video_tasks_stored_rule_score_is_todays(task):
    grade = benchmark.evaluate(task.name, rule_of(task), suite="video")
    assert grade.exact and grade.score == pytest.approx(grade.rule_score, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("task", [own for own in EVERY if not marks_of(own).solved], ids=named)
def test_a_sampled_reference_agrees_with_fresh_episodes_of_its_rule(task):
    stored = marks_of(task)
    scores = returns(task.env(copies=1024), rule_of(task), 7) / stored.best_values[0]
    assert abs(scores.mean() - stored.rule_score) < 3 * np.hypot(scores.std() / 32, stored.best_value_error)


@pytest.mark.slow
def test_a_plans_stored_lead_over_the_rule_is_todays():
    stored = marks_of(SUITE["cell"])
    found = measure(SUITE["cell"], stored.rule, most_error=1)
    assert found.against == stored.against == "optimum"
    assert abs(found.rule_score - stored.rule_score) < 3 * found.rule_score_error < 0.01


def test_every_sampled_reference_has_a_small_error():
    sampled = [own for own in map(marks_of, EVERY) if not own.solved]
    assert len(sampled) == 6
    assert all(0 < own.rule_score_error < 0.003 and 0 < own.best_value_error < 0.003 for own in sampled)


def test_every_video_task_is_discrete_and_sends_real_video_through_relays():
    assert (len(VIDEO), load_suite("video").steps) == (10, 262_144)
    for task in VIDEO.values():
        users = [user for own in task.training + task.unseen for user in coop_gym.load_scenario(own).users]
        assert task.discrete and all(user.video and user.rates is None for user in users)


def test_the_rules_leave_room():
    scores = np.array([marks_of(SUITE[name]).rule_score for name in ALONE])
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


@pytest.mark.parametrize("task", [own for own in EVERY if own.unseen], ids=named)
def test_no_test_scenario_is_trained_on(task):
    env = benchmark.make(task.name, suite=task.suite)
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


def test_a_policy_that_gives_its_probabilities_is_graded_exactly():
    model = coop_gym.export_mdp(benchmark.make("deadlines"))
    weights = 1 / np.bincount(model.state_indices)[model.state_indices]
    mixing = sparse.csr_array((weights, (model.state_indices, np.arange(len(weights)))))
    chain = np.eye(len(model.start)) - model.discount * (mixing @ model.transitions).toarray()
    value = model.start @ np.linalg.solve(chain, mixing @ model.rewards)

    def uniform(observation, mask):
        return mask / mask.sum()

    uniform.masks = uniform.stochastic = True
    grade = benchmark.evaluate("deadlines", uniform)
    assert grade.exact and grade.score == pytest.approx(value / marks_of(SUITE["deadlines"]).best_values[0])


def test_the_benchmarks_rule_works_in_score():
    env, stored = benchmark.make("deadlines"), marks_of(SUITE["deadlines"])
    result = coop_gym.score(rule_of(SUITE["deadlines"]), env)
    assert result.exact and result.score == pytest.approx(stored.rule_score * result.ceiling, abs=1e-5)


class BackOff:
    """Waits a slot whenever the rate has just fallen."""

    last = 0.0

    def __init__(self, usual):
        self.usual = usual

    def __call__(self, observation):
        fell, self.last = observation[1] < self.last, observation[1]
        return 0 if fell else self.usual(observation)


@pytest.mark.slow
def test_a_memory_that_is_not_declared_is_found_and_keeps_its_episode_to_itself():
    env = benchmark.make("memory")
    model = coop_gym.export_mdp(env)
    best = dict(
        zip(map(bytes, model.observations), coop_gym.optimal_policy(env)(model.observations), strict=True)
    )
    grade = benchmark.evaluate("memory", BackOff(lambda observation: best[bytes(observation)]).__call__)
    assert not grade.exact and grade.gap_closed == pytest.approx(0.7, abs=0.2)


def test_a_memory_is_found_on_a_task_with_no_exact_score():
    single = SUITE["large-stream"].env(copies=1)
    assert is_stationary(single, lambda observation: 3)
    assert not is_stationary(single, BackOff(lambda observation: 3).__call__)


@pytest.mark.parametrize("name", ["deadlines", "large-stream"])
def test_a_policy_that_returns_nan_is_told_so(name):
    with pytest.raises(coop_gym.InputError, match="returned nan"):
        benchmark.evaluate(name, lambda observation: np.nan if observation[1] > 0.7 else 1)


@pytest.mark.parametrize("name", benchmark.TASKS)
def test_a_task_is_a_gymnasium_environment_that_its_spec_remakes(name):
    env = benchmark.make(name)
    again = gymnasium.make(gymnasium.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert (env.reset(seed=3)[0] == again.reset(seed=3)[0]).all()
    assert env.step(env.action_space.sample())[0] in env.observation_space


def test_an_unknown_task_lists_the_known():
    with pytest.raises(coop_gym.InputError, match="deadlines, whole-frames"):
        benchmark.make("deadline")
