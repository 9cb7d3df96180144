from pathlib import Path
from typing import Annotated

import typer

from ..common import JsonOption, SeedOption, print_json, print_table


def command(
    out: Annotated[Path, typer.Option(help="A new or empty folder for the report.")],
    quick: Annotated[
        bool, typer.Option("--quick", help="Rough numbers from few topologies, in about a tenth of the time.")
    ] = False,
    model: Annotated[
        str, typer.Option(help="single-layer, or layered: scalable video, with a radio fitted to the paper.")
    ] = "single-layer",
    seed: SeedOption = 0,
    workers: Annotated[int, typer.Option(min=1, max=60, help="Processes. Results do not depend on it.")] = 2,
    as_json: JsonOption = False,
) -> None:
    """Regenerate the paper's figures and tables, and test each of its claims."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    from ...studies.paper import design, findings, models, page, report, studies

    effort = (design.QUICK if quick else design.FULL).of(models.model_named(model))
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    with report.filling(out) as files, Progress(*columns, console=console, refresh_per_second=2) as bar:

        def show(stage: str, done: int, jobs: int) -> None:
            task = bar.task_ids[-1] if done else bar.add_task(stage, total=jobs)
            bar.update(task, completed=done)
            # A log file gets no bar, so give it a line at each tenth.
            if not console.is_terminal and jobs and 10 * done % jobs < 10:
                console.print(f"{stage}: {done} of {jobs} jobs")

        with studies.worker_pool(workers) as pool:
            results = findings.compute(pool, effort, seed, show)
        show("Drawing", 0, 1)
        files.update(report.render(results))
        show("Drawing", 1, 1)

    if as_json:
        print_json(findings.claim_records(results))
        return
    rows = (
        [
            each.claim.name,
            each.claim.paper,
            each.judgement.deciding.estimate,
            each.judgement.verdict + " (fitted)" * bool(each.fitted),
            each.judgement.tally,
            "" if each.holds else f"{len(each.holds_with)}/{len(each.sensitivity)}",
        ]
        for each in results.findings
    )
    print_table(["claim", "paper", "ours, worst case", "verdict", "cases", "other settings"], rows)
    print("The last two columns count the cases that hold, and the other settings at which the claim does.")
    print(f"{page.tally(results.findings)} {effort.caveat}".strip())
    print(f"Open {out / report.PAGE}")
