"""`coop-gym benchmark`."""

import math
from itertools import count, product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...errors import InputError
from ..common import JsonOption, print_json, print_table
from ..workers import SchedulerOption, WorkersOption, check_workers, open_workers, say

if TYPE_CHECKING:
    from ...benchmark.suite import BenchmarkTask
    from ...benchmark.trials import Trial

_LEARNER = (
    "A function learn(env, steps, seed) that returns or yields policies. Ours are ppo-tuned, dqn-tuned, "
    "tabular-model, qlearning, pds, afterstate, sb3-ppo, sb3-dqn and rule. NAME= before it names it. "
    "Repeat the flag to compare several."
)
_STEPS = "The budget of each task. Any but the suite's own is marked as not for citing."
_FOREGROUND = "Run one trial in this process, so that breakpoint() works. It stores nothing."
_LIST = "List each task's scenario, states and action space, and run nothing."
_OUT = Path("runs/benchmark")


def command(
    learner: Annotated[
        list[str] | None, typer.Option(help=_LEARNER, metavar="module:function", show_default=False)
    ] = None,
    suite: Annotated[str, typer.Option(help="The tasks: core, video, or a TOML file of your own.")] = "core",
    task: Annotated[
        list[str] | None, typer.Option(help="Only these tasks.", metavar="A,B", show_default="all")
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(min=1, max=100, help="How many seeds.", show_default="5, or 1 with --quick")
    ] = None,
    first_seed: Annotated[
        int, typer.Option(min=0, max=2**31, help="The first seed. Tune on other seeds than you report.")
    ] = 0,
    steps: Annotated[
        int | None, typer.Option(min=1, max=10**8, help=_STEPS, show_default="the suite's")
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Take an eighth of the steps. The result is not for citing.")
    ] = False,
    time_limit: Annotated[
        float | None, typer.Option(help="Fail a trial after so many seconds.", show_default="no limit")
    ] = None,
    foreground: Annotated[bool, typer.Option("--foreground", help=_FOREGROUND)] = False,
    list_tasks: Annotated[bool, typer.Option("--list", help=_LIST)] = False,
    out: Annotated[Path, typer.Option(help="The folder for the trials and the report.")] = _OUT,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a learner on a suite of tasks, and write a report. Run it again to continue."""
    from ...benchmark.learners import find_learner
    from ...benchmark.report import PAGE, check_report_folder, write_report
    from ...benchmark.results import CITED_SEEDS, QUICK_PART, gather
    from ...benchmark.suite import load_suite
    from ...benchmark.trials import Trial, trial_fields, unfinished

    check_workers(workers, scheduler)
    chosen = load_suite(suite)
    wanted = {chosen.task(name.strip()).name for listed in task or chosen.tasks for name in listed.split(",")}
    tasks = [own for own in chosen.tasks.values() if own.name in wanted]
    apart = {"--time-limit": time_limit, "--workers": workers, "--scheduler": scheduler, "--out": out != _OUT}
    if list_tasks:
        running = {"--learner": learner, "--seeds": seeds, "--first-seed": first_seed, "--steps": steps}
        _refuse("--list runs nothing", apart | running | {"--quick": quick, "--foreground": foreground})
        return _list(tasks, as_json)
    if not learner:
        raise InputError("give a --learner, such as tabular-model or module:function; or --list the tasks")
    if time_limit is not None and not 0 < time_limit < math.inf:
        raise InputError(f"--time-limit must be a number of seconds above 0, not {time_limit:g}")
    if quick:
        _refuse("--quick sets the budget", {"--steps": steps})
    budget = steps or max(chosen.steps // (QUICK_PART if quick else 1), 1)
    numbers = range(first_seed, first_seed + (seeds or (1 if quick or foreground else CITED_SEEDS)))
    if foreground:
        _refuse("--foreground runs in this process and stores nothing", apart)
        if len(learner) * len(tasks) * len(numbers) > 1:
            raise InputError("--foreground runs one trial; give one --learner, one --task and one seed")
    else:
        check_report_folder(out)
    learners = list(dict.fromkeys(map(find_learner, learner)))
    if len({own.name for own in learners}) < len(learners):
        raise InputError("two learners have one name; give each its own, as NAME=module:function")
    trials = [
        Trial(learner=own, seed=seed, steps=budget, time_limit=time_limit, **fields)
        for seed, own, fields in product(numbers, learners, map(trial_fields, tasks))
    ]
    if foreground:
        return _run_here(trials[0], as_json)
    _run(unfinished(trials, out), len(trials), workers, scheduler)
    results = gather(out, chosen, learners, [own.name for own in tasks], numbers, budget)
    write_report(results, out)
    if as_json:
        print_json(results)
    else:
        _print_results(results)
        print(f"\nThe report is {out / PAGE}")
    for own in results["learners"]:
        if own["other_code"]:
            changed = ", ".join(own["changed_modules"])
            say(
                f"warning: trials of {own['learner']} ran other code in {changed}. Another --out reruns them."
            )
    if lost := [
        own["learner"] for own in results["learners"][: len(learners)] if own["failed"] == own["trials"]
    ]:
        raise InputError(f"every trial of {', '.join(lost)} failed; --foreground runs one for debugging")


def _refuse(reason: str, flags: dict[str, Any]) -> None:
    if given := [name for name, value in flags.items() if value]:
        raise InputError(f"{reason}, so leave out {' and '.join(given)}")


def _list(tasks: list["BenchmarkTask"], as_json: bool) -> None:
    from ...benchmark.marks import states_of

    listed: list[dict[str, Any]] = [
        {
            "name": task.name,
            "ability": task.ability,
            "source": task.source,
            "arguments": task.options,
            "states": [states_of(task.env(scenario)) for scenario in task.tests],
            "observation_size": (env := task.env()).observation_space.shape[0],
            "action_space": str(env.action_space),
            "scenarios": task.training,
            "tests": task.tests,
        }
        for task in tasks
    ]
    if as_json:
        return print_json({"tasks": listed})
    rows = [
        [
            own["name"],
            own["source"]
            + "".join(
                f", {key} {own['arguments'][key]}"
                for key in ("user", "allocation")
                if key in own["arguments"]
            ),
            f"{max(own['states']):,}" if all(own["states"]) else "-",
            own["action_space"],
            own["ability"],
        ]
        for own in listed
    ]
    print_table(["task", "scenario", "states", "action space", "ability"], rows)
    print("\nStates are those of the largest test problem. A task with none has sampled scores.")
    print("--json gives each scenario in full.")


def _run_here(trial: "Trial", as_json: bool) -> None:
    """A learner's error shows its whole traceback."""
    from ...benchmark.trials import Outcome, run_trial

    outcome = run_trial(Outcome(trial=trial))
    if as_json:
        return print_json(outcome.model_dump())
    for steps, score in outcome.scores:
        print(f"{trial.name}: score {score:z.3f} after {steps:,} steps")


def _run(folders: list[Path], trials: int, workers: int | None, scheduler: str | None) -> None:
    from ...benchmark.trials import JOB, read_outcome, record_failure
    from ...studies.sweep.pool import Failure

    done = count(1)

    def report(folder: Path, failure: Failure | None) -> None:
        if failure:
            record_failure(folder, failure)
        if own := read_outcome(folder):
            result = f"FAILED: {_failure(own.error, own.place)}" if own.error else f"score {own.score:z.3f}"
            say(f"[{next(done)}/{len(folders)}] {own.trial.name}: {result}")

    try:
        with open_workers(workers, scheduler, len(folders)) as (backend, place):
            say(f"trials: {trials}, to run: {len(folders)}, {place}")
            backend(folders, report, JOB)
    except KeyboardInterrupt:
        say("Stopped. Run the same command to continue.")
        raise typer.Exit(130) from None


def _failure(error: str, place: str | None) -> str:
    return f"{error} (at {place})" if place else error


def _print_results(results: dict[str, Any]) -> None:
    from ...benchmark import tables

    print(f"{tables.title(results)}\n")
    print_table(*tables.leaderboard(results))
    print("\nThese are interquartile means over tasks and seeds. A failed run counts as a score of 0.")
    for own in results["learners"]:
        rows = [
            [
                task["name"] + ("" if task["optimum_known"] else " (plan)"),
                *tables.task_cells(task),
                tables.rule_cell(task),
            ]
            for task in own["tasks"]
        ]
        print(f"\n{tables.label(own)}")
        print_table(["Task", "Score [95%]", "Gap closed", "Rule's score"], rows)
        for task in own["tasks"]:
            if task["error"]:
                print(f"{task['name']} failed: {_failure(task['error'], task['place'])}")
    print("\n~ is sampled, and (plan) is against the best known plan.")
    for own in results["comparisons"]:
        probability = tables.figure(own["probability"], own["interval"])
        print(f"{own['learner']} beats {own['other']} with probability {probability}")
    if results["caveats"]:
        print(tables.caveat(results))
