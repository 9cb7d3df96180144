"""From the outcomes of trials to the benchmark's figures, as its JSON has them."""

from collections.abc import Iterable, Sequence
from importlib import metadata
from itertools import combinations, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .grading import Grade, mean_split
from .learners import RULE, Learner, changed_sources
from .marks import marks_of
from .statistics import improvement, interval, iqm, mean_interval
from .suite import BUILT_IN, VERSION, BenchmarkTask, Suite, TaskMarks
from .trials import Outcome, Trial, read_outcome, trial_fields

CITED_SEEDS = 5
QUICK_PART = 8  # of the standard budget
Runs = list[list[Outcome]]  # of one learner, by task and then by seed
Results = dict[str, Any]


class _Row(NamedTuple):
    learner: Learner
    runs: Runs
    published: bool = False

    @property
    def name(self) -> str:
        return self.learner.name


def gather(
    out: Path,
    suite: Suite,
    learners: Sequence[Learner],
    names: Sequence[str],
    seeds: Sequence[int],
    steps: int,
) -> Results:
    """Of `learners`, of any other that has finished the same trials in `out`, and of the published ones."""
    tasks = [(suite.task(name), marks_of(suite.task(name))) for name in names]
    rows = _stored_rows(out, learners, [task for task, _ in tasks], seeds, steps)
    published = _published_rows(suite, names)
    if not any(own.learner.function == RULE for own in rows):
        published.append(_rule_row(tasks, seeds, steps))
    entries = [_learner(own, tasks) for own in rows]
    lacking = {
        f"its budget of {steps:,} steps is not the standard {suite.steps:,}": steps != suite.steps,
        f"it has {len(tasks)} of the {len(suite.tasks)} tasks": len(tasks) < len(suite.tasks),
        f"it has fewer than {CITED_SEEDS} seeds": len(seeds) < CITED_SEEDS,
        "a learner's code changed between its trials, or since": any(own["other_code"] for own in entries),
    }
    caveats = [reason for reason, holds in lacking.items() if holds]
    on_equal_terms = [own for own in published if own.runs[0][0].trial.steps == steps]
    return {
        "suite": suite.name,
        "version": VERSION,
        "coop_gym": metadata.version("coop-gym"),
        "standard_steps": suite.steps,
        "quick": steps == suite.steps // QUICK_PART,
        "citable": not caveats,
        "caveats": caveats,
        **entries[0],
        "learners": entries,
        "comparisons": _comparisons(combinations(rows, 2)),
        "baselines": [_learner(own, tasks) for own in published],
        "baseline_comparisons": _comparisons(product(rows, on_equal_terms)),
    }


def published_path(suite: str) -> Path:
    """One trial to a line. `python -m benchmarks.publish_runs` writes it."""
    return Path(__file__).with_name("published") / f"{suite}.jsonl"


def published_results(suite: Suite) -> list[Results]:
    """Each published learner's figures on the whole suite, and the rule's."""
    tasks = [(task, marks_of(task)) for task in suite.tasks.values()]
    rows = [*_published_rows(suite, list(suite.tasks)), _rule_row(tasks, range(CITED_SEEDS), suite.steps)]
    return [_learner(own, tasks) for own in rows]


def _stored_rows(
    out: Path, learners: Sequence[Learner], tasks: list[BenchmarkTask], seeds: Sequence[int], steps: int
) -> list[_Row]:
    stored = {own.trial.learner for own in map(read_outcome, out.glob("trials/*")) if own}
    rows, each_task = dict[str, _Row](), list(map(trial_fields, tasks))
    for learner in [*learners, *sorted(stored)]:
        found: Any = [
            [
                read_outcome(Trial(learner=learner, seed=seed, steps=steps, **task).folder(out))
                for seed in seeds
            ]
            for task in each_task
        ]
        if all(map(all, found)):
            rows.setdefault(learner.name, _Row(learner, found))
    return list(rows.values())


def _published_rows(suite: Suite, tasks: Sequence[str]) -> list[_Row]:
    lines = published_path(suite.name).read_text().splitlines() if suite.name in BUILT_IN else []
    found: dict[Learner, dict[str, list[Outcome]]] = {}
    for outcome in map(Outcome.model_validate_json, lines):
        found.setdefault(outcome.trial.learner, {}).setdefault(outcome.trial.task, []).append(outcome)
    return [_Row(learner, [own[task] for task in tasks], True) for learner, own in found.items()]


def _rule_row(tasks: list[tuple[BenchmarkTask, TaskMarks]], seeds: Sequence[int], steps: int) -> _Row:
    """It needs no trial, since the grading gives the rule its stored score on every seed."""
    rule = Learner("rule", RULE, "")
    runs = [
        [
            Outcome(
                trial=Trial(learner=rule, task=task.name, seed=seed, steps=steps),
                score=own.rule_score,
                exact=own.solved,
            )
            for seed in seeds
        ]
        for task, own in tasks
    ]
    return _Row(rule, runs)


def _comparisons(pairs: Iterable[tuple[_Row, _Row]]) -> list[dict[str, Any]]:
    """A failed run loses to any score."""
    found = []
    for one, other in pairs:
        scores = _scores(one.runs, -np.inf), _scores(other.runs, -np.inf)
        figures = {
            "probability": float(improvement(*scores)),
            "interval": interval(improvement, *scores, limits=(0, 1)),
        }
        found.append({"learner": one.name, "other": other.name, **figures})
    return found


def _learner(row: _Row, tasks: list[tuple[BenchmarkTask, TaskMarks]]) -> dict[str, Any]:
    outcomes = [each for own in row.runs for each in own]
    listed = [_task(*task, own) for task, own in zip(tasks, row.runs, strict=True)]
    discrete = [own for own in listed if own["discrete"]]
    changed = {name for own in outcomes for name in changed_sources(own.sources)}
    # The rule is the suite's, and is not in the file of its function.
    if row.learner.function != RULE and any(own.trial.learner != row.learner for own in outcomes):
        changed.add(row.learner.function.partition(":")[0])
    return {
        "learner": row.name,
        "function": row.learner.function,
        "published": row.published,
        "steps": outcomes[0].trial.steps,
        "seeds": [own.trial.seed for own in row.runs[0]],
        **_headline(listed),
        "discrete": _headline(discrete) if discrete else None,
        "seconds": sum(own.seconds for own in outcomes),
        "other_code": bool(changed),
        "changed_modules": sorted(changed),
        "tasks": listed,
    }


def _headline(tasks: list[dict[str, Any]]) -> dict[str, Any]:
    """A failed run counts as a score of 0. `iqm` and `interval` are of gap closed."""
    scores, gaps = (
        np.array([[run[key] or 0.0 for run in task["runs"]] for task in tasks])
        for key in ("score", "gap_closed")
    )
    return {
        "score_iqm": float(iqm(scores)),
        "score_interval": interval(iqm, scores),
        "iqm": float(iqm(gaps)),
        "interval": interval(iqm, gaps, limits=(-1, 1)),
        "failed": sum(task["failed"] for task in tasks),
        "trials": scores.size,
    }


def _scores(runs: Runs, failed: float) -> np.ndarray:
    return np.array([[failed if each.score is None else each.score for each in own] for own in runs])


def _task(task: BenchmarkTask, marks: TaskMarks, outcomes: list[Outcome]) -> dict[str, Any]:
    """`score` and `gap_closed` are means over the seeds, the first of those that did not fail."""
    scored = [own for own in outcomes if own.score is not None]
    splits, runs = [own.split for own in scored if own.split], [_run(own, marks) for own in outcomes]
    scores, failure = _scores([scored], 0.0)[0], next((own for own in outcomes if own.error), None)
    return {
        "name": task.name,
        "ability": task.ability,
        "discrete": task.discrete,
        "against": marks.against,
        "optimum_known": marks.against == "optimum",
        "score": float(scores.mean()) if scored else None,
        "score_interval": mean_interval(scores),
        "rule_score": marks.rule_score,
        "rule_exact": marks.solved,
        "rule_score_error": marks.rule_score_error,
        "gap_closed": float(np.mean([run["gap_closed"] for run in runs])),
        "exact": bool(scored) and all(own.exact for own in scored),
        "failed": len(outcomes) - len(scored),
        "error": failure and failure.error,
        "place": failure and failure.place,
        "split": mean_split(splits) if splits else None,
        "rule_regret": 1 - marks.rule_reward / marks.best_reward,
        "runs": runs,
    }


def _run(outcome: Outcome, marks: TaskMarks) -> dict[str, Any]:
    gap = -1.0 if outcome.score is None else Grade(outcome.score, marks.rule_score, outcome.exact).gap_closed
    return {
        "seed": outcome.trial.seed,
        "score": outcome.score,
        "gap_closed": float(np.clip(gap, -1, 1)),
        "steps": outcome.curve[-1][0] if outcome.curve else None,
        "error": outcome.error,
        "scores": list(map(list, outcome.scores)),
        "regret": [[steps, round(steps - total / marks.best_reward, 1)] for steps, total in outcome.curve],
    }
