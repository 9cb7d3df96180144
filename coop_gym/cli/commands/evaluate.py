"""`coop-gym evaluate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ...errors import InputError
from ..common import AllocationOption, JsonOption, SetOption, changed_scenario, print_json
from ..summary_table import EpisodesOption, VerboseOption, print_summary


def command(
    run: Annotated[
        Path, typer.Argument(help="A run's folder, or a folder of older runs to bring up to date.")
    ],
    scenario: Annotated[
        str | None, typer.Option(help="Another scenario with the same GOP structures.")
    ] = None,
    fields: SetOption = None,
    price: Annotated[
        float | None, typer.Option(help="Another price, against which the policies weigh their values.")
    ] = None,
    allocation: AllocationOption = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The seed of the simulated episodes.")] = None,
    episodes: EpisodesOption = None,
    log: Annotated[
        Path | None,
        typer.Option(
            help="A folder for logs of every slot and frame, and a picture, of one episode or of --episodes.",
            metavar="FOLDER",
        ),
    ] = None,
    verbose: VerboseOption = False,
    as_json: JsonOption = False,
) -> None:
    """Score a saved run. Each option defaults to what the run used."""
    from ...studies.log_folder import check_log_folder, write_log
    from ...training.evaluation import evaluate_run, is_outdated, keep_evaluation
    from ...training.runs import SETTINGS_FILE, Run, is_run

    as_run = not fields and all(flag is None for flag in (scenario, price, allocation, seed, episodes))
    if as_run and not log and not is_run(run) and any(run.glob(f"*/{SETTINGS_FILE}")):
        _complete_all(run, as_json)
        return
    saved = Run.open(run)
    if log:
        check_log_folder(log)

    def keep_logs(logs: dict) -> None:
        assert log
        write_log(logs, log)
        print(f"Wrote slots.csv, frames.csv and episode.png to {log}", file=sys.stderr)

    summary = evaluate_run(
        saved,
        changed_scenario(scenario or saved.scenario, fields),
        price,
        allocation,
        seed,
        episodes,
        keep_logs if log else None,
    )
    if as_json:
        print_json(summary.as_json())
    else:
        print_summary(summary.as_json(), verbose)
    try:
        if as_run and is_outdated(run):
            keep_evaluation(saved, summary)
            print(f"Kept these figures in {run}, for compare.", file=sys.stderr)
    except InputError as error:
        print(f"warning: the figures were not kept for compare: {error}", file=sys.stderr)


def _complete_all(folder: Path, as_json: bool) -> None:
    """Give each older run in a folder the figures that `compare` lacks."""
    from ...studies.compare.runs import find_runs
    from ...training.evaluation import evaluate_run, is_outdated, keep_evaluation
    from ...training.runs import Run

    done, failed = [], {}
    for place in find_runs([folder]):
        try:
            if is_outdated(place):
                run = Run.open(place)
                keep_evaluation(run, evaluate_run(run, run.scenario))
                done.append(str(place))
                print(f"evaluated {place}", file=sys.stderr)
        except InputError as error:
            failed[str(place)] = str(error)
            print(f"error: {place}: {error}", file=sys.stderr)
    if as_json:
        print_json({"evaluated": done, "failed": failed})
    else:
        print(f"{len(done)} of the runs in {folder} were given the figures that compare lacked.")
    if failed:
        raise typer.Exit(1)
