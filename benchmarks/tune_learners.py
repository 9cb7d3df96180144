"""Gives each of the benchmark's tuned learners the same search, and stores every score that it finds.

python -m benchmarks.tune_learners SUITE [LEARNER ...]

A learner gets four settings on each suite. Each is tried on the same few tasks, with a seed that is never
published. The one with the highest mean score becomes the learner's `CORE` or `VIDEO`, for the whole suite.
"""

import argparse
import json
from functools import partial
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np

from coop_gym.benchmark.learners import LEARNERS, find_learner
from coop_gym.benchmark.suite import BUILT_IN, load_suite
from coop_gym.benchmark.trials import Outcome, Trial, run_trial

from .published import publish

# Every learner can play these.
TASKS = {"core": ("deadlines", "whole-frames", "memory"), "video": ("far-mobile", "battery")}
SEED = 100


def grid(fixed: dict[str, Any], **varied: tuple) -> list[dict[str, Any]]:
    return [fixed | dict(zip(varied, values, strict=True)) for values in product(*varied.values())]


_TABLES = {
    "tabular-model": grid({}, epsilon=(0.1, 0.5), bonus=(0, 0.5)),
    "qlearning": grid({}, epsilon=(0.2, 0.6), forgetting=(2, 10)),
    "pds": grid({}, step_decay=(0.8, 1), step_delay=(4, 16)),
}
SETTINGS = {
    "core": {
        "ppo-tuned": grid(
            {"copies": 32, "batch": 256, "epochs": 10, "learning_rate": 0.003},
            value_weight=(1, 5),
            entropy=(0.03, 0.15),
        ),
        "dqn-tuned": grid(
            {"copies": 16, "batch": 128, "updates": 16}, learning_rate=(0.002, 0.006), epsilon=(0.1, 0.4)
        ),
        **_TABLES,
    },
    "video": {
        "ppo-tuned": grid(
            {"copies": 128, "batch": 1024, "epochs": 3, "learning_rate": 0.003},
            value_weight=(1, 5),
            entropy=(0.01, 0.05),
        ),
        "dqn-tuned": grid(
            {"copies": 256, "batch": 256, "updates": 40}, learning_rate=(0.002, 0.006), epsilon=(0.1, 0.4)
        ),
        **_TABLES,
    },
}


def home_of(learner: str) -> Any:
    return import_module(LEARNERS[learner].partition(":")[0])


def final_score(suite: str, learner: str, settings: dict[str, Any], task: str) -> float:
    trial = Trial(
        learner=find_learner(learner), suite=suite, task=task, seed=SEED, steps=load_suite(suite).steps
    )
    train = partial(home_of(learner).train, **settings)
    return run_trial(Outcome(trial=trial), lambda *given: list(train(*given))[-1]).scores[-1][1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=BUILT_IN)
    parser.add_argument("learners", nargs="*")
    suite, learners = vars(parser.parse_args()).values()
    for learner in learners or SETTINGS[suite]:
        rows = []
        for settings in SETTINGS[suite][learner]:
            scores = {task: final_score(suite, learner, settings, task) for task in TASKS[suite]}
            each = ", ".join(f"{task} {score:.3f}" for task, score in scores.items())
            rows.append([suite, learner, json.dumps(settings), f"{np.mean(list(scores.values())):.4f}", each])
        publish("benchmark-tuning", ["Suite", "Learner", "Settings", "Mean score", "By task"], rows, keys=3)


if __name__ == "__main__":
    main()
