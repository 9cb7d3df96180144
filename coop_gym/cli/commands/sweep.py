"""`coop-gym sweep`."""

import shlex
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...training.agent_names import AGENTS
from ..common import JsonOption, print_json, print_table
from ..summary_table import EpisodesOption
from ..workers import SchedulerOption, WorkersOption, check_workers, open_workers, say

if TYPE_CHECKING:
    from ...studies.sweep.cells import Cell

Values = list[str] | None


def _option(text: str, default: str | bool = False, *names: str) -> Any:
    return typer.Option(*names, help=text, show_default=default, metavar="A,B")


def command(
    file: Annotated[Path | None, typer.Argument(help="A TOML sweep file. Flags replace its values.")] = None,
    agent: Annotated[
        Values, _option(f"The agents: {', '.join(AGENTS)}, module:Class, or all.", "qlearning")
    ] = None,
    scenario: Annotated[Values, _option("Presets' names or TOML files.", "homogeneous")] = None,
    seeds: Annotated[str | None, typer.Option(help="How many seeds, from 0.", metavar="N")] = None,
    seed: Annotated[Values, _option("Particular seeds, such as 3,10-14.", "0")] = None,
    steps: Annotated[Values, _option("Slots to learn for, or default.", "each agent's own")] = None,
    episodes: EpisodesOption = None,
    price: Annotated[Values, _option("Fixed prices, or adaptive.", "adaptive")] = None,
    allocation: Annotated[
        Values, _option("The rules by which the AP divides a slot, as for train.", "proportional")
    ] = None,
    learn_under: Annotated[
        Values, _option("What the learners learn under: price or network, as for train.", "price")
    ] = None,
    no_baselines: Annotated[
        bool,
        typer.Option(
            "--no-baselines",
            help="Save time: leave out the references' networks, the tight bound and TensorBoard's pictures.",
        ),
    ] = False,
    settings: Annotated[
        Values,
        typer.Option("--set", help="A scenario's field, such as phy.xi=0.2,0.3.", metavar="FIELD=A,B"),
    ] = None,
    options: Annotated[
        Values,
        typer.Option("--option", help="An agent's option, such as epsilon=0.3,0.6.", metavar="NAME=A,B"),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The sweep's folder.", show_default="runs/FILE's name, or runs/sweep")
    ] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check and list the cells only.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Train every combination of the values given. Run it again to continue or extend it."""
    from ...files.output import check_output_folder, json_file
    from ...studies.sweep.cells import plan
    from ...studies.sweep.grid import Grid, read_grid, with_flags
    from ...studies.sweep.runner import REPORT_FILE, describe
    from ...training.runs import RUNS

    check_workers(workers, scheduler)
    flags = {
        "agent": agent,
        "scenario": scenario,
        "seed": seed,
        "seeds": None if seeds is None else [seeds],
        "steps": steps,
        "episodes": None if episodes is None else [str(episodes)],
        "price": price,
        "allocation": allocation,
        "learn_under": learn_under,
    }
    grid = with_flags(read_grid(file) if file else Grid(), flags, settings or [], options or [])
    grid = replace(grid, baselines=not no_baselines)
    out = out or RUNS / (file.stem if file else "sweep")
    if not dry_run:
        check_output_folder(out, {REPORT_FILE: json_file("a sweep's account", "format", "cells")}, [file])
    cells = plan(grid, out)
    if dry_run:
        account = describe(cells, {cell.folder for cell in cells if cell.finished}, {})
    else:
        account = _run(cells, out, workers, scheduler)
    if as_json:
        print_json(account)
    else:
        _print_account(account, out, dry_run)
    if stale := sum(cell["other_code"] for cell in account["cells"]):
        say(
            f"warning: {stale} of the cells were run by other code than this (coop-gym's, the agent's or "
            "the allocation rule's). --json marks them other_code. To run them again, delete them or choose "
            "another --out."
        )
    if account["waiting"] and not dry_run:
        say("Stopped. Run the same command to continue.")
        raise typer.Exit(130)
    if account["failed"]:
        raise typer.Exit(1)


def _run(cells: list["Cell"], out: Path, workers: int | None, scheduler: str | None) -> dict[str, Any]:
    from ...studies.sweep.pool import Failure
    from ...studies.sweep.runner import run_sweep

    remaining, done = sum(not cell.finished for cell in cells), count(1)

    def progress(folder: Path, failure: Failure | None) -> None:
        say(f"[{next(done)}/{remaining}] {folder.name}{f' FAILED: {failure.message}' if failure else ''}")

    with open_workers(workers, scheduler, remaining) as (backend, place):
        say(f"cells: {len(cells)}, to run: {remaining}, {place}")
        return run_sweep(cells, out, backend, progress)


def _print_account(account: dict[str, Any], out: Path, dry_run: bool) -> None:
    from ...studies.sweep.runner import REPORT_FILE, STATES
    from ...training.options import differing_options, option_text

    columns = ["agent", "scenario", "seed", "steps", "price", "allocation", "state"]
    if any(cell["learn_under"] != "price" for cell in account["cells"]):
        columns.insert(-1, "learn_under")
    rows = [["adaptive" if cell[key] is None else cell[key] for key in columns] for cell in account["cells"]]
    for name in differing_options((cell["agent"], cell["options"]) for cell in account["cells"]):
        columns.insert(-1, name)
        for row, cell in zip(rows, account["cells"], strict=True):
            row.insert(-1, option_text((cell["options"] or {}).get(name, "-")))
    print_table(columns, rows)
    print("\n" + ", ".join(f"{account[state]} {state}" for state in STATES if account[state]))
    for cell in account["cells"]:
        if cell["state"] == "failed":
            print(f"{cell['folder']}: {cell['error']}")
    if any(cell["traceback"] for cell in account["cells"]):
        print(f"The tracebacks are in {out / REPORT_FILE}")
    if not dry_run and account["trained"] + account["kept"]:
        folder = shlex.quote(str(out))
        print(f"\nSee the results with:\n  coop-gym compare {folder}\n  tensorboard --logdir {folder}")
