"""A comparison's folder: its tables, and the pictures with the numbers that they show."""

import re
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from ...files.atomic import replacing, write_json, write_text
from ...files.output import PDF, PNG, FileKind, check_output_folder, json_file, marked, text_file
from ...files.spreadsheet import csv_text
from ...video.viewing import PERCENTILES
from .comparison import COMPARISON_FORMAT, Comparison
from .plot import curves_figure
from .text import curves_csv, markdown, table_csv, trends_csv, trends_markdown
from .trend_plots import Y_LABELS, axis_name, distribution_figure, trend_figure, value_text
from .trends import Trends

_STAMP = "coop-gym compare, format"
_TABLE = text_file(
    "a table that compare wrote", f"<!-- {_STAMP}", "format,scenario,allocation", "format,line,"
)
_DISTRIBUTIONS = "distributions.csv"


def _pictures(*patterns: str) -> dict[str, FileKind]:
    return {
        f"{pattern}.{suffix}": marked(kind, "a picture that compare drew", _STAMP)
        for pattern in patterns
        for suffix, kind in [("png", PNG), ("pdf", PDF)]
    }


# Both kinds of report remove all of these first: what an earlier one left would pass for current.
_FILES = {
    "comparison.json": json_file("a comparison", "format", "tables"),
    "trends.json": json_file("a comparison", "format", "points"),
    **dict.fromkeys(["table.md", "table.csv", "curves.csv", "trends.csv", _DISTRIBUTIONS], _TABLE),
    **_pictures(
        "curves-[0-9][0-9]*-*", "distribution-[0-9][0-9]*-*", *(f"trend-{name}" for name in Y_LABELS)
    ),
}


def check_report_folder(out: Path) -> None:
    check_output_folder(out, _FILES)


def write_report(comparison: Comparison, out: Path) -> None:
    """`out` must have been checked."""
    _clear(out)
    write_json(out / "comparison.json", comparison.as_json())
    write_text(out / "table.md", markdown(comparison))
    write_text(out / "table.csv", table_csv(comparison))
    write_text(out / "curves.csv", curves_csv(comparison))
    # Learners first, as they need the plainest lines.
    rows = {(row.label, row.steps) for table in comparison.tables for row in table.rows}
    series, distributions = sorted(rows, key=lambda row: (row[1] == 0, row)), []
    for number, table in enumerate(comparison.tables, 1):
        _save(curves_figure(table, series), out, _numbered("curves", number, table.scenario))
        curves = {f"{table.name_of(row)} ({row.rule})": row.psnr_db_percentiles for row in table.rows}
        distributions += _distribution(curves, out, number, table.scenario, "")
    if distributions:
        write_text(out / _DISTRIBUTIONS, csv_text(distributions))


def write_trends(trends: Trends, out: Path) -> None:
    """`out` must have been checked."""
    _clear(out)
    write_json(out / "trends.json", trends.as_json())
    write_text(out / "table.md", trends_markdown(trends))
    write_text(out / "trends.csv", trends_csv(trends))
    for name in Y_LABELS if trends.by else ():
        if any(point.figures[name] for point in trends.points):
            _save(trend_figure(trends, name), out, f"trend-{name}")
    distributions = []
    for number, value in enumerate(trends.values, 1):
        curves = dict.fromkeys(trends.labels)
        curves |= {point.label: point.psnr_db_percentiles for point in trends.points if point.value == value}
        text = value_text(value) if trends.by else "all"
        title = f"{axis_name(trends.by)} = {text}" if trends.by else ""
        distributions += _distribution(curves, out, number, text, title)
    if distributions:
        write_text(out / _DISTRIBUTIONS, csv_text(distributions))


def _distribution(curves: dict[str, Any], out: Path, number: int, name: str, title: str) -> list[dict]:
    """Draw it if there is anything to draw, and return the rows of what was drawn."""
    if any(curves.values()):
        _save(distribution_figure(curves, title), out, _numbered("distribution", number, name))
    return [
        {
            "format": COMPARISON_FORMAT,
            "line": label,
            "picture": number,
            "at": name,
            "percentile": p,
            "psnr_db": db,
        }
        for label, psnr in curves.items()
        if psnr
        for p, db in zip(PERCENTILES.tolist(), psnr, strict=True)
    ]


def _clear(out: Path) -> None:
    for pattern in _FILES:
        for path in out.glob(pattern):
            path.unlink()


def _numbered(kind: str, number: int, name: str) -> str:
    plain = re.sub(r"\W+", "-", name, flags=re.ASCII)[-60:].strip("-")
    return f"{kind}-{number:02}-{plain}"


def _save(figure: Figure, out: Path, name: str) -> None:
    for suffix in ("png", "pdf"):
        # TrueType, since publishers refuse Matplotlib's Type 3 fonts.
        with replacing(out / f"{name}.{suffix}") as partial, rc_context({"pdf.fonttype": 42}):
            figure.savefig(partial, metadata={"Creator": f"{_STAMP} {COMPARISON_FORMAT}"})
