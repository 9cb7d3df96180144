"""Tunes the simple rule of each of the benchmark's tasks, and stores its figures beside the best policy's.

python -m benchmarks.tune_rules [TASK ...]

A change to the stored file is a new version of the suite.
"""

import argparse
import json
from collections.abc import Callable

import numpy as np

from coop_gym.baselines.simple import KINDS, SimpleRule
from coop_gym.benchmark.grading import EPISODES, held_out, play
from coop_gym.benchmark.suite import DIGITS, REFERENCES, VERSION, BenchmarkTask, Reference
from coop_gym.benchmark.tasks import SUITE
from coop_gym.envs import EPISODE_SLOTS
from coop_gym.files.atomic import write_json

from .best_plans import best_rewards
from .rule_search import ExactModel, Rule, climb, evolve

_TUNING_COPIES, _TUNING_SLOTS = 128, 64
_STARTS, _SAMPLED_STARTS = 12, 2  # A sampled value takes far longer.


def exact_reference(task: BenchmarkTask) -> tuple[Callable[[Rule], float], Callable[[Rule], Reference]]:
    """A rule's score, and all its figures."""
    tests = [ExactModel(task.env(scenario)) for scenario in task.tests]
    best = [model.value(model.optimum()) for model in tests]

    def score(rule: Rule) -> float:
        return float(np.mean([model.value(model.policy(rule)) for model in tests] / np.array(best)))

    def figures(rule: Rule) -> Reference:
        training = [ExactModel(task.env(scenario)) for scenario in task.training] if task.unseen else tests
        rewards = [
            [model.mean_reward(own) for own in (model.policy(rule), model.optimum())] for model in training
        ]
        return Reference(rule, score(rule), best, *np.mean(rewards, axis=0))

    return score, figures


def sampled_reference(task: BenchmarkTask) -> tuple[Callable[[Rule], float], Callable[[Rule], Reference]]:
    """A rule's return on episodes for tuning, and its figures on the held-out ones."""
    envs = task.env(copies=_TUNING_COPIES)
    policy = SimpleRule(envs)

    def value(rule: Rule) -> float:
        policy.settings = rule
        return float(
            envs.unwrapped.scenario.discount ** np.arange(_TUNING_SLOTS)
            @ play(envs, policy, 0, _TUNING_SLOTS).mean(axis=1)
        )

    def figures(rule: Rule) -> Reference:
        policy.settings = rule
        own = held_out(task.env(copies=EPISODES), policy), play(envs, policy, 0, EPISODE_SLOTS).mean()
        best = best_rewards(task, envs, policy)
        return Reference(rule, own[0] / best[0], [best[0]], own[1], best[1])

    return value, figures


def reference_of(task: BenchmarkTask) -> tuple[Callable[[Rule], float], Callable[[Rule], Reference]]:
    return (exact_reference if task.solved else sampled_reference)(task)


def tune(task: BenchmarkTask) -> Reference:
    value, figures = reference_of(task)
    scenario = task.env().unwrapped.scenario
    user = scenario.users[0]
    unused = {"toll"} if scenario.price else {"price", "margin", "margin_early", "margin_key"}
    unused = unused - {"toll"} if user.battery else unused | {"drain", "drained"}
    unused |= set() if user.rate_delay else {"caution"}
    unused |= set() if scenario.movement else {"follow"}
    found = [climb(value, kind, _STARTS if task.solved else _SAMPLED_STARTS, unused) for kind in KINDS]
    best = max(found, key=lambda own: own[0])[1]
    return figures(evolve(value, best) if task.solved else best)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=list(SUITE))
    for name in parser.parse_args().tasks:
        rule, *figures = tune(SUITE[name])
        reference = Reference(rule, *(np.round(own, DIGITS).tolist() for own in figures))
        stored = json.loads(REFERENCES.read_text())["tasks"] | {name: reference._asdict()}
        write_json(
            REFERENCES, {"version": VERSION, "tasks": {own: stored[own] for own in SUITE if own in stored}}
        )
        print(f"{name}: the rule scores {reference.rule_score:.3f} with {rule}", flush=True)


if __name__ == "__main__":
    main()
