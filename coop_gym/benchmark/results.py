"""From the outcomes of trials to the benchmark's figures, as its JSON has them."""

from collections.abc import Sequence
from importlib import metadata
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from .grading import Grade, mean_split
from .statistics import improvement, interval, iqm
from .suite import STEPS, VERSION, BenchmarkTask
from .tasks import SUITE
from .trials import Learner, Outcome, Trial, read_outcome

CITED_SEEDS = 5
Runs = list[list[Outcome]]  # of one learner, by task and then by seed
Results = dict[str, Any]


def gather(
    out: Path, learners: Sequence[Learner], tasks: Sequence[str], seeds: Sequence[int], steps: int
) -> Results:
    """Of `learners`, and after them of any other that has finished the same trials in `out`."""
    stored = {own.trial.learner for own in map(read_outcome, out.glob("trials/*")) if own}
    runs: dict[str, tuple[Learner, Runs]] = {}
    for learner in [*learners, *sorted(stored)]:
        found: Any = [
            [
                read_outcome(Trial(learner=learner, task=task, seed=seed, steps=steps).folder(out))
                for seed in seeds
            ]
            for task in tasks
        ]
        if all(map(all, found)):
            runs.setdefault(learner.name, (learner, found))
    entries = [_learner(*own) for own in runs.values()]
    lacking = {
        "its budgets are those of --quick": steps != STEPS,
        f"it has {len(tasks)} of the {len(SUITE)} tasks": len(tasks) < len(SUITE),
        f"it has fewer than {CITED_SEEDS} seeds": len(seeds) < CITED_SEEDS,
        "a learner's code changed between its trials, or since": any(own["other_code"] for own in entries),
    }
    caveats = [reason for reason, holds in lacking.items() if holds]
    pairs = combinations({name: _scores(own, -np.inf) for name, (_, own) in runs.items()}.items(), 2)
    return {
        "version": VERSION,
        "coop_gym": metadata.version("coop-gym"),
        "steps": steps,
        "seeds": list(seeds),
        "quick": steps != STEPS,
        "citable": not caveats,
        "caveats": caveats,
        **entries[0],
        "learners": entries,
        "comparisons": [
            {
                "learner": one,
                "other": other,
                "probability": float(improvement(a, b)),
                "interval": interval(improvement, a, b),
            }
            for (one, a), (other, b) in pairs
        ],
    }


def _learner(learner: Learner, runs: Runs) -> dict[str, Any]:
    gaps, scores = np.array([list(map(_gap_closed, own)) for own in runs]), _scores(runs, 0.0)
    return {
        "learner": learner.name,
        "function": learner.function,
        "iqm": float(iqm(gaps)),
        "interval": interval(iqm, gaps),
        "score_iqm": float(iqm(scores)),
        "failed": sum(bool(each.error) for own in runs for each in own),
        "seconds": sum(each.seconds for own in runs for each in own),
        "other_code": any(each.trial.learner != learner for own in runs for each in own),
        "tasks": [_task(SUITE[own[0].trial.task], own) for own in runs],
    }


def _scores(runs: Runs, failed: float) -> np.ndarray:
    return np.array([[failed if each.score is None else each.score for each in own] for own in runs])


def _gap_closed(outcome: Outcome) -> float:
    if outcome.score is None:
        return -1.0
    grade = Grade(outcome.score, SUITE[outcome.trial.task].reference.rule_score, outcome.exact)
    return float(np.clip(grade.gap_closed, -1, 1))


def _task(task: BenchmarkTask, outcomes: list[Outcome]) -> dict[str, Any]:
    """`score` and `gap_closed` are means over the seeds, the first of those that did not fail."""
    scored, reference = [own for own in outcomes if own.score is not None], task.reference
    splits = [own.split for own in scored if own.split]
    return {
        "name": task.name,
        "ability": task.ability,
        "against": task.against,
        "optimum_known": task.against == "optimum",
        "score": float(_scores([scored], 0.0).mean()) if scored else None,
        "rule_score": reference.rule_score,
        "gap_closed": float(np.mean(list(map(_gap_closed, outcomes)))),
        "exact": bool(scored) and all(own.exact for own in scored),
        "error": next((own.error for own in outcomes if own.error), None),
        "split": mean_split(splits) if splits else None,
        "rule_regret": 1 - reference.rule_reward / reference.best_reward,
        "runs": [
            {
                "seed": own.trial.seed,
                "score": own.score,
                "gap_closed": _gap_closed(own),
                "steps": own.curve[-1][0] if own.curve else None,
                "error": own.error,
                "regret": [
                    [steps, round(steps - total / reference.best_reward, 1)] for steps, total in own.curve
                ],
            }
            for own in outcomes
        ],
    }
