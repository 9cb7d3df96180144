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
    as_markdown: Annotated[bool, typer.Option("--markdown", help="Print the tables as Markdown.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Compare runs: interquartile means over seeds with bootstrap intervals, and learning curves."""
    from ...studies.compare.comparison import compare
    from ...studies.compare.text import caption, markdown, printable, table_cells

    if as_json and as_markdown:
        raise InputError("give either --json or --markdown")
    comparison = compare(folders)
    if out:
        from ...studies.compare.report import write_report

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
            print()
        print("\n".join(map(printable, comparison.notes)))
    if out:
        print(f"Wrote the tables and learning curves to {out}", file=sys.stderr)
