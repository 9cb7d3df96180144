"""`coop-gym evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from ..common import AllocationOption, JsonOption, print_json
from ..summary_table import print_summary


def command(
    run: Annotated[Path, typer.Argument(help="The folder of a run.")],
    scenario: Annotated[
        str | None, typer.Option(help="Another scenario with the same GOP structures.")
    ] = None,
    price: Annotated[float | None, typer.Option(help="Another price.")] = None,
    allocation: AllocationOption = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Seed of the simulated episodes.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Score a saved run. Each option defaults to what the run used."""
    from ...scenario import load_scenario
    from ...training.evaluation import evaluate_run
    from ...training.runs import Run

    saved = Run.open(run)
    summary = evaluate_run(saved, load_scenario(scenario or saved.scenario), price, allocation, seed)
    (print_json if as_json else print_summary)(summary)
