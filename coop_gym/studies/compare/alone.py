"""Runs that `Record` wrote, and ours on the same task: one user, alone under a fixed price."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ...scenario import SCENARIO_FILE, load_scenario
from ...training.recording import scenario_folder
from ...training.runs import Run
from ...training.summary import ALONE, AloneSummary, Point, Summary, UserFigures
from .figures import VIEWER
from .runs import Finished, task_digest

Task = tuple[str, int, float, str]  # a scenario's digest, the user, the price and the setting


def recorded_tasks(runs: Sequence[tuple[Run, AloneSummary]]) -> dict[Task, list[Finished]]:
    """A run takes part in every task that it was evaluated on."""
    tasks = defaultdict(list)
    for run, summary in runs:
        for own in summary.users:
            scenario = load_scenario(scenario_folder(run.folder, own.scenario) / SCENARIO_FILE)
            results = _alone(
                own,
                own.curve,
                agent=summary.agent,
                seed=summary.seed,
                steps=own.curve[-1].slots,
                seconds=own.curve[-1].seconds,
                price=own.price,
                unscored=None if own.exact else "sampled",
            )
            settings = run.settings.model_copy(update={"scenario": own.scenario_name, "price": own.price})
            posed = Run(run.folder, settings, scenario)
            tasks[task_digest(posed), own.user, own.price, own.setting].append(Finished(posed, results))
    return tasks


def on_task(task: Task, trained: Finished) -> Finished | None:
    """A run of `train` as far as it concerns the task's user, if it faced that task."""
    (_, user, price, setting), (run, results) = task, trained
    if setting or run.settings.price != price or results.price != price:
        return None
    own = results.users[user]
    if len(results.users) > 1:  # Its picture, airtime and energy were measured among the others.
        own = own.model_copy(update=dict.fromkeys(["psnr_db", *VIEWER, "airtime", "energy"]))
    curve = [
        Point(
            slots=point.slots,
            seconds=point.seconds,
            scores=point.scores[user : user + 1],
            score_intervals=point.score_intervals[user : user + 1],
        )
        for point in results.curve
    ]
    kept = results.model_dump(include={"agent", "seed", "steps", "seconds", "price", "options"})
    return Finished(run, _alone(own, curve, **kept, unscored=results.unscored if own.score is None else None))


def _alone(user: UserFigures, curve: list[Point], **labels: Any) -> Summary:
    absent = dict.fromkeys(["optimal_price", "bound", "network"])
    return Summary(**labels, **absent, allocation=ALONE, networks={}, users=[user], curve=curve)  # type: ignore[arg-type]
