"""`coop-gym compare`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ...errors import InputError
from ..common import JsonOption, print_json, print_table


def command(
    folders: Annotated[list[Path], typer.Argument(help="Runs, sweeps, or folders that hold them.")],
    out: Annotated[
        Path | None, typer.Option(help="A folder for CSV, Markdown and pictures of the learning curves.")
    ] = None,
    rank: Annotated[
        str, typer.Option(help="Order the rows by score, or by the return under cut, replan or auction.")
    ] = "score",
    pool_code: Annotated[
        bool, typer.Option("--pool-code", help="Pool the runs of an agent although its code differs.")
    ] = False,
    as_markdown: Annotated[bool, typer.Option("--markdown", help="Print the tables as Markdown.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Compare runs: interquartile means over seeds with bootstrap intervals, and learning curves."""
    from ...studies.compare.comparison import compare
    from ...studies.compare.text import caption, footer, markdown, printable, table_cells

    if as_json and as_markdown:
        raise InputError("give either --json or --markdown")
    if out:
        from ...studies.compare.report import check_report_folder, write_report

        check_report_folder(out)
    comparison = compare(folders, rank, pool_code)
    if out:
        write_report(comparison, out)
    if as_json:
        print_json(comparison.as_json())
    elif as_markdown:
        print(markdown(comparison), end="")
    else:
        for table in comparison.tables:
            headings, rows = table_cells(table, "\n")
            print(printable(caption(table)))
            print_table(["\n".join(heading.rsplit(" ", 1)) for heading in headings], rows)
            print(footer(table), end="\n\n")
        print("\n".join(map(printable, comparison.notes)))
    if out:
        print(f"Wrote the tables and learning curves to {out}", file=sys.stderr)
