"""A comparison as cells of text, as Markdown and as CSV. Names that users chose stay plain text."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

from .comparison import COMPARISON_FORMAT, Comparison, Leaderboard, Row
from .statistics import Estimate

# figure: (heading, decimals)
_SCORES = {
    "score": ("score", 3),
    "myopic_score": ("myopic score", 3),
    "worst_score": ("worst user", 3),
    "myopic_worst_score": ("myopic worst", 3),
}
_SHARES = {"return_over_bound": ("return / bound", 3), "myopic_return_over_bound": ("myopic / bound", 3)}
_RETURNS = {"return": ("return", 1), "myopic_return": ("myopic return", 1)}
_OTHERS = {"psnr_db": ("PSNR (dB)", 2), "price": ("price", 2), "seconds": ("training (s)", 2)}


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def caption(table: Leaderboard) -> str:
    if table.bound is None:
        return table.title
    return f"{table.title} (optimal price {table.optimal_price:.2f}, bound {table.bound:.1f})"


def table_cells(table: Leaderboard, gap: str) -> tuple[list[str], list[list[str]]]:
    """Headings and rows, with `gap` between a figure and its interval."""
    columns = (_SCORES if table.scored else {}) | (_SHARES if table.bound else _RETURNS) | _OTHERS
    columns = {name: shown for name, shown in columns.items() if any(r.figures[name] for r in table.rows)}
    rows = [
        [printable(row.label), f"{row.steps:,}", str(len(row.runs))]
        + [_cell(row.figures[name], digits, gap, name) for name, (_, digits) in columns.items()]
        for row in table.rows
    ]
    return ["agent", "slots", "seeds", *(heading for heading, _ in columns.values())], rows


def _cell(value: Estimate | None, digits: int, gap: str, name: str) -> str:
    if value is None:
        return "-"
    text = f"{value.iqm:z.{digits}f}"
    if value.low == value.high or name.startswith("myopic"):
        return text
    return f"{text}{gap}[{value.low:z.{digits}f}, {value.high:z.{digits}f}]"


def markdown(comparison: Comparison) -> str:
    lines = [f"<!-- coop-gym compare, format {COMPARISON_FORMAT} -->", ""]
    for table in comparison.tables:
        headings, rows = table_cells(table, " ")
        lines += [f"### {_escaped(caption(table))}", "", _markdown_row(headings)]
        lines.append("|---|" + "--:|" * (len(headings) - 1))
        lines += [*(_markdown_row([_escaped(row[0]), *row[1:]]) for row in rows), ""]
    return "\n".join([*lines, *(f"- {_escaped(note, starts_block=True)}" for note in comparison.notes), ""])


def _markdown_row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _escaped(text: str, starts_block: bool = False) -> str:
    """Also the colon and the dots that would make a link or an emoji of a bare word."""
    text = re.sub(r"[\\`*_\[\]<>|&~$#@]|:(?=\S)|(?<=www)\.", r"\\\g<0>", printable(text).strip())
    return re.sub(r"^(\d*)([-+.)])", r"\1\\\2", text) if starts_block else text


def table_csv(comparison: Comparison) -> str:
    return _csv(
        _labels(table, row) | {"bound": table.bound} | _spread(row.figures) | _variant(row)
        for table in comparison.tables
        for row in table.rows
    )


def curves_csv(comparison: Comparison) -> str:
    return _csv(
        _labels(table, row) | {"slots": point.slots} | _spread(point.figures) | _variant(row)
        for table in comparison.tables
        for row in table.rows
        for point in row.curve
    )


def _labels(table: Leaderboard, row: Row) -> dict[str, Any]:
    return {
        "format": COMPARISON_FORMAT,
        "scenario": table.scenario,
        "allocation": table.allocation,
        "fixed_price": table.fixed_price,
        "agent": row.agent,
        "steps": row.steps,
        "seeds": len(row.runs),
    }


def _variant(row: Row) -> dict[str, Any]:
    """These come last, so that the other columns keep their places."""
    return {"label": row.label, "options": None if row.options is None else json.dumps(row.options)}


def _spread(figures: dict[str, Estimate | None]) -> dict[str, float | None]:
    absent: Sequence[None] = [None] * 3
    return {
        name + suffix: number
        for name, value in figures.items()
        for suffix, number in zip(("", "_low", "_high"), value or absent, strict=True)
    }


def _csv(records: Iterable[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    for number, record in enumerate(records):
        if number == 0:
            writer.writerow(record)
        writer.writerow(_inert(value) if isinstance(value, str) else value for value in record.values())
    return text.getvalue()


def _inert(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
