"""Options and output shared by the commands."""

import json
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer

ScenarioOption = Annotated[str, typer.Option(help="A preset's name or a TOML file.")]
SeedOption = Annotated[int, typer.Option(min=0, help="Seed of every random draw.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON alone, in place of the table.")]
AllocationOption = Annotated[
    str | None,
    typer.Option(help="How the AP divides a slot: proportional, auction, equal or proportional-fair."),
]


def print_json(content: Any) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def number(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Cells are shown as plain text, never as markup, and are never cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in headers:
        table.add_column(Text(header), justify="right")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    Console(width=1000).print(table)
