"""`coop-gym train`, which is also `python train.py`."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from ...errors import InputError
from ...training.registry import AGENTS
from ..common import AllocationOption, JsonOption, print_json


def command(
    agent: Annotated[
        str | None, typer.Option(help=f"{', '.join(AGENTS)}, or module:Class.", show_default="qlearning")
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(help="A preset's name or a TOML file.", show_default="homogeneous")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Seed of every random draw.", show_default="0")
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(min=1, max=10**15, help="Slots to learn for.", show_default="the agent's own"),
    ] = None,
    price: Annotated[float | None, typer.Option(help="Fix the price. Otherwise the AP adapts it.")] = None,
    allocation: AllocationOption = None,
    options: Annotated[
        list[str] | None,
        typer.Option("--option", help="An option of the agent, such as epsilon=0.3.", metavar="NAME=VALUE"),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The run's folder.", show_default="a new one in runs/")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the run in --out, or the latest.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Train an agent for each user under the AP's price, and score it against the optimum."""
    from ...scenario import DEFAULT_PRESET, load_scenario
    from ...scenario.network import check_price
    from ...training.options import parse_options
    from ...training.runs import Run, RunSettings, is_run, latest_run, new_folder

    given = {
        "agent": agent,
        "scenario": scenario,
        "seed": seed,
        "steps": steps,
        "price": price,
        "allocation": allocation,
        "options": parse_options(options or []),
    }
    flags = {name: value for name, value in given.items() if value is not None}
    if price is not None:
        check_price(price)
    if resume:
        out = out or latest_run(agent)
        if not out.is_dir():
            raise InputError(f"there is no run in {out} to resume")
    # The folder comes before the slow imports, so that a run killed during them can be resumed.
    fresh = not (resume and out and is_run(out))
    if fresh or not out:
        settings = RunSettings.model_validate({"scenario": DEFAULT_PRESET, **flags})
        loaded = load_scenario(settings.scenario)
        run = Run.create(out or new_folder(settings), settings, loaded)
    else:
        run = Run.open(out).resumed(flags, load_scenario(scenario) if scenario else None)

    from ...training.loop import Training
    from ..progress import train_with_progress
    from ..summary_table import print_summary

    with run.locked():
        try:
            training = Training(run)
        except InputError:
            if fresh:
                run.discard()
            raise
        summary = train_with_progress(training)
    folder = shlex.quote(str(run.folder))
    if summary is None:
        print(
            f"Stopped at slot {training.trainer.slots:,}. Continue with --resume --out {folder}",
            file=sys.stderr,
        )
        raise typer.Exit(130)
    if as_json:
        print_json(summary)
    else:
        print_summary(summary)
        print(f"\nSee the curves and policies with:\n  {shlex.quote(_tensorboard())} --logdir {folder}")


def _tensorboard() -> str:
    """The command as this shell can run it, also when our virtual environment is not activated."""
    beside = Path(sys.executable).with_name("tensorboard")
    if not beside.exists() or shutil.which("tensorboard") == str(beside):
        return "tensorboard"
    return str(beside.relative_to(Path.cwd()) if beside.is_relative_to(Path.cwd()) else beside)
