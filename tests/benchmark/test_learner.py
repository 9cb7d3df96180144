import csv
import json
from importlib.util import find_spec
from itertools import product

import numpy as np
import pytest
from support import ROOT

import coop_gym
from benchmarks.tune_learners import SETTINGS, home_of
from coop_gym import benchmark
from coop_gym.agents.entrants.experience import Buffers
from coop_gym.benchmark.learners import WITH_TORCH, find_learner
from coop_gym.benchmark.results import published_path
from coop_gym.benchmark.suite import BUILT_IN
from coop_gym.benchmark.trials import Outcome, Trial, run_trial

QUICK_STEPS = benchmark.STEPS // 8
TUNED = list(SETTINGS["core"])


def need(learner):
    if learner in WITH_TORCH and not find_spec("stable_baselines3"):
        pytest.skip("it needs the ppo extra")


def outcome(learner, task, steps, seed=100):
    need(learner)
    return run_trial(Outcome(trial=Trial(learner=find_learner(learner), task=task, seed=seed, steps=steps)))


@pytest.mark.slow
def test_afterstate_beats_a_rule_within_its_budget():
    result = outcome("afterstate", "whole-frames", benchmark.STEPS)
    assert result.curve[-1][0] == benchmark.STEPS
    assert result.score > benchmark.evaluate("whole-frames", lambda observation: 0).rule_score


@pytest.mark.slow
@pytest.mark.parametrize("task", benchmark.TASKS)
def test_afterstate_plays_every_task(task):
    assert outcome("afterstate", task, QUICK_STEPS).score > 0


@pytest.mark.slow
def test_a_stock_learner_is_graded_where_it_can_play():
    assert outcome("sb3-ppo", "auction", 2048).score is not None
    with pytest.raises(AssertionError, match="Discrete"):
        outcome("sb3-dqn", "auction", 2048)


@pytest.mark.slow
@pytest.mark.parametrize("learner", TUNED)
def test_a_published_run_repeats(learner):
    """A network's rounding depends on the processor, and then its run goes another way."""
    runs = map(Outcome.model_validate_json, published_path("core").read_text().splitlines())
    own = [run.score for run in runs if (run.trial.learner.name, run.trial.task) == (learner, "deadlines")]
    result = outcome(learner, "deadlines", benchmark.STEPS, seed=0)
    assert result.score == pytest.approx(own[0], abs=4 * np.std(own) if learner in WITH_TORCH else 1e-6)
    assert len(result.scores) == 3 and result.score > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 777])
@pytest.mark.parametrize("learner", TUNED)
def test_a_tuned_learner_keeps_to_any_budget(learner, steps):
    assert outcome(learner, "battery", steps).curve[-1][0] <= steps


def test_the_tabular_model_nears_the_optimum_with_enough_steps():
    assert outcome("tabular-model", "deadlines", 2**16).score > 0.9


@pytest.mark.parametrize(
    ("learner", "suite"), [own for own in product(TUNED, BUILT_IN) if own != ("dqn-tuned", "video")]
)
def test_a_learners_settings_are_the_best_of_its_four(learner, suite):
    need(learner)
    with (ROOT / "docs/results/benchmark-tuning.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if (row["Suite"], row["Learner"]) == (suite, learner)]
    assert [json.loads(row["Settings"]) for row in rows] == SETTINGS[suite][learner] and len(rows) == 4
    best = max(rows, key=lambda row: float(row["Mean score"]))
    assert getattr(home_of(learner), suite.upper()) == json.loads(best["Settings"])


@pytest.mark.parametrize("task", ["battery", "late-rate", "memory"])
def test_buffers_are_read_as_the_environment_decodes_them(task):
    env = benchmark.make(task)
    observations = coop_gym.export_mdp(env).observations[::7]
    for observation, row, rate in zip(observations, *Buffers(env)(observations), strict=True):
        state = env.unwrapped.decode(observation)
        charge = [state.charge] if task == "battery" else []
        assert (row.tolist(), rate) == ([state.phase, *state.packets, *charge], state.rate)
