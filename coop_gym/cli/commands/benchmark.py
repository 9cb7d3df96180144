"""`coop-gym benchmark`."""

from itertools import count, product
from pathlib import Path
from typing import Annotated, Any

import typer

from ...errors import InputError
from ..common import JsonOption, print_json, print_table
from ..workers import SchedulerOption, WorkersOption, check_workers, open_workers, say

_LEARNER = (
    "A function learn(env, steps, seed) that returns a policy; or afterstate, sb3-ppo, sb3-dqn or rule. "
    "NAME= before it names it. Repeat the flag to compare several."
)


def command(
    learner: Annotated[list[str], typer.Option(help=_LEARNER, metavar="module:function", show_default=False)],
    task: Annotated[
        list[str] | None, typer.Option(help="Only these tasks.", metavar="A,B", show_default="all")
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(min=1, max=100, help="How many seeds.", show_default="5, or 1 with --quick")
    ] = None,
    first_seed: Annotated[
        int, typer.Option(min=0, max=2**31, help="Tune on other seeds than you report.")
    ] = 0,
    quick: Annotated[bool, typer.Option("--quick", help="An eighth of the steps. Not for citing.")] = False,
    out: Annotated[Path, typer.Option(help="The folder for the trials and the report.")] = Path(
        "runs/benchmark"
    ),
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a learner on the benchmark's tasks, and write a report. Run it again to continue."""
    from ...benchmark.report import PAGE, check_report_folder, write_report
    from ...benchmark.results import CITED_SEEDS, gather
    from ...benchmark.suite import STEPS
    from ...benchmark.tasks import SUITE, task_named
    from ...benchmark.trials import QUICK_STEPS, Trial, find_learner, unfinished

    check_workers(workers, scheduler)
    chosen = {task_named(name.strip()).name for listed in task or SUITE for name in listed.split(",")}
    tasks, steps = [name for name in SUITE if name in chosen], QUICK_STEPS if quick else STEPS
    numbers = range(first_seed, first_seed + (seeds or (1 if quick else CITED_SEEDS)))
    check_report_folder(out)
    learners = list(dict.fromkeys(map(find_learner, learner)))
    if len({own.name for own in learners}) < len(learners):
        raise InputError("two learners have one name; give each its own, as NAME=module:function")
    trials = [
        Trial(learner=own, task=name, seed=seed, steps=steps)
        for seed, own, name in product(numbers, learners, tasks)
    ]
    _run(unfinished(trials, out), len(trials), workers, scheduler)
    write_report(results := gather(out, learners, tasks, numbers, steps), out)
    if changed := [own["learner"] for own in results["learners"] if own["other_code"]]:
        say(f"warning: some trials of {', '.join(changed)} ran other code. Another --out reruns them.")
    if as_json:
        print_json(results)
    else:
        _print_results(results)
        print(f"\nThe report is {out / PAGE}")


def _run(folders: list[Path], trials: int, workers: int | None, scheduler: str | None) -> None:
    from ...benchmark.tables import figure
    from ...benchmark.trials import JOB, read_outcome, record_failure
    from ...studies.sweep.pool import Failure

    done = count(1)

    def report(folder: Path, failure: Failure | None) -> None:
        if failure:
            record_failure(folder, failure)
        if outcome := read_outcome(folder):
            result = (
                f"FAILED: {outcome.error}" if outcome.error else f"score {figure(outcome.score, digits=3)}"
            )
            what = f"{outcome.trial.learner.name} on {outcome.trial.task}, seed {outcome.trial.seed}"
            say(f"[{next(done)}/{len(folders)}] {what}: {result}")

    try:
        with open_workers(workers, scheduler, len(folders)) as (backend, place):
            say(f"trials: {trials}, to run: {len(folders)}, {place}")
            backend(folders, report, JOB)
    except KeyboardInterrupt:
        say("Stopped. Run the same command to continue.")
        raise typer.Exit(130) from None


def _print_results(results: dict[str, Any]) -> None:
    from ...benchmark.tables import caveat, figure

    for own in results["learners"]:
        rows = [
            [
                task["name"] + ("" if task["optimum_known"] else " (plan)"),
                ("" if task["exact"] or task["score"] is None else "~") + figure(task["score"], digits=3),
                figure(task["rule_score"], digits=3),
                figure(task["gap_closed"]),
            ]
            for task in own["tasks"]
        ]
        print_table(["task", "score", "rule", "gap closed"], rows)
        for task in own["tasks"]:
            if task["error"]:
                print(f"{task['name']} failed, which counts as -1: {task['error']}")
        gap, score = figure(own["iqm"], own["interval"]), figure(own["score_iqm"], digits=3)
        print(f"\n{own['learner']}: gap closed {gap}, score {score} (interquartile means)\n")
    for own in results["comparisons"]:
        probability = figure(own["probability"], own["interval"])
        print(f"{own['learner']} beats {own['other']} with probability {probability}")
    print(f"Suite version {results['version']}. ~ is sampled, and (plan) is against the best known plan.")
    if results["caveats"]:
        print(caveat(results))
