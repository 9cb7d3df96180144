"""Options and output shared by the commands."""

import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from .encoding import encodable

if TYPE_CHECKING:
    from ..scenario import Scenario

ScenarioOption = Annotated[str, typer.Option(help="A preset's name or a TOML file.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        help="Change a scenario's field, such as phy.xi=0.3. Repeat it for more.",
        metavar="FIELD=VALUE",
    ),
]
SeedOption = Annotated[int, typer.Option(min=0, help="Seed of every random draw.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON alone, in place of the table.")]
AllocationOption = Annotated[
    str | None,
    typer.Option(
        help="How the AP divides a slot: proportional, auction, equal, proportional-fair, max-rate, "
        "round-robin, deadline, or your own rule as module:Class."
    ),
]


def changed_scenario(source: "str | Scenario", settings: Sequence[str] | None) -> "Scenario":
    """With the fields of `--set`."""
    from ..scenario import load_scenario, override, parse_setting

    scenario, changes = load_scenario(source), dict(map(parse_setting, settings or ()))
    if "price" in map(str.lower, changes):  # A scenario's own price is only its environments' default.
        raise InputError("--set price would change no result; use --price, if the command has one")
    return override(scenario, changes) if changes else scenario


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
        table.add_column(Text(encodable(header)), justify="right")
    for row in rows:
        table.add_row(*(Text(encodable(str(cell))) for cell in row))
    Console(width=1000).print(table)
