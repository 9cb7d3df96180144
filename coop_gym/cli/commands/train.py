"""`coop-gym train`, which is also `python train.py`."""

import shlex
import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...errors import InputError
from ...training.agent_names import AGENTS
from ..common import AllocationOption, JsonOption, SetOption, changed_scenario, print_json
from ..summary_table import EpisodesOption, VerboseOption, print_summary

if TYPE_CHECKING:
    from ...training.runs import Run


def command(
    agent: Annotated[
        str | None,
        typer.Option(help=f"The agent: {', '.join(AGENTS)}, or module:Class.", show_default="qlearning"),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(help="A preset's name or a TOML file.", show_default="homogeneous")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="The seed of every random draw.", show_default="0")
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(
            min=1, max=10**15, help="The slots of experience for each user.", show_default="the agent's own"
        ),
    ] = None,
    price: Annotated[float | None, typer.Option(help="Fix the price. Otherwise the AP adapts it.")] = None,
    episodes: EpisodesOption = None,
    allocation: AllocationOption = None,
    options: Annotated[
        list[str] | None,
        typer.Option("--option", help="An option of the agent, such as epsilon=0.3.", metavar="NAME=VALUE"),
    ] = None,
    learn_under: Annotated[
        str | None,
        typer.Option(
            help="With price, every request is granted while learning. With network, users share the slot.",
            show_default="price",
        ),
    ] = None,
    settings: SetOption = None,
    out: Annotated[
        Path | None, typer.Option(help="The run's folder, new or empty.", show_default="a new one in runs/")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the run in --out, or else the latest one.")
    ] = False,
    verbose: VerboseOption = False,
    as_json: JsonOption = False,
) -> None:
    """Train an agent for each user under the AP's price, and score it against the optimum."""
    from ...scenario.network import check_price
    from ...scenario.support import extensions
    from ...training.options import parse_options

    given = {
        "agent": agent,
        "scenario": scenario,
        "seed": seed,
        "steps": steps,
        "episodes": episodes,
        "price": None if price is None else check_price(price),
        "allocation": allocation,
        "learn_under": learn_under,
        "options": parse_options(options or []),
    }
    flags = {name: value for name, value in given.items() if value is not None}
    with _locked_run(flags, settings or [], out, resume) as run, ExitStack() as helpers:
        # These are slow to import. A run that is killed meanwhile has its folder, and can be resumed.
        from ...studies.links import describe_traces
        from ...studies.sweep.hparams import log_hparams
        from ...training.ahead import compiling_ahead
        from ...training.loop import Training
        from ..progress import train_with_progress

        helpers.enter_context(compiling_ahead())
        training = Training(run)
        for line in describe_traces(run.scenario):
            print(line, file=sys.stderr if as_json else sys.stdout, flush=True)
        if steps and not training.steps:
            warnings.warn(f"--steps has no effect: {run.settings.agent} learns nothing", stacklevel=1)
        folder = shlex.quote(str(run.folder))
        board = f"{shlex.quote(_tensorboard())} --logdir {folder}"
        if training.steps:
            print(f"Follow the curves as it learns, in another terminal:\n  {board}", file=sys.stderr)
        if summary := train_with_progress(training):
            log_hparams(run.folder)
    if summary is None:
        print(
            f"Stopped at slot {training.trainer.slots:,}. Continue with --resume --out {folder}",
            file=sys.stderr,
        )
        raise typer.Exit(130)
    if as_json:
        print_json(summary.as_json())
    else:
        # Real grants refuse most of the extensions.
        print_summary(summary.as_json(), verbose, advise=not extensions(run.scenario))
        print(f"\nSee the curves and policies with: {board}")


@contextmanager
def _locked_run(
    flags: dict[str, Any], settings: list[str], out: Path | None, resume: bool
) -> Iterator["Run"]:
    from ...scenario import DEFAULT_PRESET
    from ...training.runs import RunSettings, claimed, is_run, latest_run, new_folder, reopened

    if resume:
        out = out or latest_run(flags.get("agent"))
        if not out.is_dir():
            raise InputError(f"there is no run in {out} to resume")
    if resume and out and is_run(out):
        with reopened(out) as run:
            yield run.resumed(flags, changed_scenario(flags.get("scenario", run.scenario), settings))
        return
    new = RunSettings.model_validate({"scenario": DEFAULT_PRESET, **flags})
    scenario = changed_scenario(new.scenario, settings)
    labelled = new.model_copy(update={"scenario": " ".join([new.scenario, *settings])})
    with claimed(out or new_folder(new), labelled, scenario) as run:
        yield run


def _tensorboard() -> str:
    """The command as this shell can run it, also when our virtual environment is not activated."""
    beside = Path(sys.executable).with_name("tensorboard")
    if not beside.exists() or shutil.which("tensorboard") == str(beside):
        return "tensorboard"
    return str(beside.relative_to(Path.cwd()) if beside.is_relative_to(Path.cwd()) else beside)
