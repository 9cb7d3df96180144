"""`coop-gym compare`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...errors import InputError
from ..common import JsonOption, print_json, print_table

if TYPE_CHECKING:
    from ...studies.compare.comparison import Comparison

_BY = "Plot each figure against this swept field, such as users.0.count, price or an agent's option."
_OVER = "Take this field's values as the replicates, in place of seeds. cell.seed gives topologies."
_UNDER = "The rules whose figures --by and --over show, among cut, replan and auction."


def command(
    folders: Annotated[list[Path], typer.Argument(help="Runs, sweeps, or folders that hold them.")],
    out: Annotated[Path | None, typer.Option(help="A folder for CSV, Markdown and pictures.")] = None,
    rank: Annotated[
        str, typer.Option(help="Order the rows by score, or by the return under cut, replan or auction.")
    ] = "score",
    by: Annotated[str | None, typer.Option(help=_BY, metavar="FIELD")] = None,
    over: Annotated[str | None, typer.Option(help=_OVER, metavar="FIELD")] = None,
    under: Annotated[
        str | None, typer.Option(help=_UNDER, metavar="A,B", show_default="each run's own")
    ] = None,
    pool_code: Annotated[
        bool, typer.Option("--pool-code", help="Pool the runs of an agent although its code differs.")
    ] = False,
    as_markdown: Annotated[bool, typer.Option("--markdown", help="Print the tables as Markdown.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Compare runs: interquartile means with bootstrap intervals, learning curves, and swept figures."""
    from ...files.spreadsheet import printable
    from ...studies.compare import text
    from ...studies.compare.comparison import Comparison, compare
    from ...studies.compare.trends import trends

    swept = by is not None or over is not None
    if as_json and as_markdown:
        raise InputError("give either --json or --markdown")
    if swept and rank != "score":
        raise InputError("--by and --over rank nothing; choose their rules with --under in place of --rank")
    if under is not None and not swept:
        raise InputError("--under goes with --by or --over; without them, every rule has its own columns")
    if out:
        from ...studies.compare import report

        report.check_report_folder(out)
    rules = [] if under is None else [rule.strip().lower() for rule in under.split(",")]
    found = trends(folders, by, over, rules, pool_code) if swept else compare(folders, rank, pool_code)
    if out:
        report.write_report(found, out) if isinstance(found, Comparison) else report.write_trends(found, out)
    if as_json:
        print_json(found.as_json())
    elif as_markdown:
        print(text.markdown(found) if isinstance(found, Comparison) else text.trends_markdown(found), end="")
    else:
        if isinstance(found, Comparison):
            _print_tables(found)
        else:
            _print_cells(*text.trend_cells(found, "\n"))
            print()
        print("\n".join(map(printable, found.notes)))
    if out:
        print(f"Wrote the tables and pictures to {out}", file=sys.stderr)
    elif by:
        print("Add --out FOLDER for the pictures.", file=sys.stderr)


def _print_tables(comparison: "Comparison") -> None:
    from ...files.spreadsheet import printable
    from ...studies.compare import text

    for table in comparison.tables:
        print(printable(text.caption(table)))
        _print_cells(*text.table_cells(table, "\n"))
        print(text.footer(table), end="\n\n")
        if (seen := text.viewer_cells(table, "\n"))[1]:
            print(text.VIEWER_CAPTION)
            _print_cells(*seen)
            print()


def _print_cells(headings: list[str], rows: list[list[str]]) -> None:
    print_table(["\n".join(heading.rsplit(" ", 1)) for heading in headings], rows)
