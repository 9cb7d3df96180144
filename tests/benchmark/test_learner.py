import pytest

from coop_gym import benchmark
from coop_gym.benchmark.trials import QUICK_STEPS, Trial, find_learner, run_trial

pytest.importorskip("stable_baselines3")


def outcome(learner, task, steps):
    return run_trial(Trial(learner=find_learner(learner), task=task, seed=100, steps=steps))


@pytest.mark.slow
def test_afterstate_beats_a_rule_within_its_budget():
    result = outcome("afterstate", "whole-frames", benchmark.STEPS)
    assert result.curve[-1][0] == benchmark.STEPS
    assert result.score > benchmark.tasks.SUITE["whole-frames"].reference.rule_score


@pytest.mark.slow
@pytest.mark.parametrize("task", benchmark.TASKS)
def test_afterstate_plays_every_task(task):
    assert outcome("afterstate", task, QUICK_STEPS).score > 0


@pytest.mark.slow
def test_a_stock_learner_is_graded_where_it_can_play():
    assert outcome("sb3-ppo", "auction", 2048).error is None
    assert "Discrete" in outcome("sb3-dqn", "auction", 2048).error
