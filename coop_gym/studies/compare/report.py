"""A comparison's folder: its tables, its curves and a picture of each table's curves."""

import re
from pathlib import Path

from ...files.atomic import replacing, write_json, write_text
from ...files.output import PDF, PNG, check_output_folder, json_file, marked, text_file
from .comparison import COMPARISON_FORMAT, Comparison
from .plot import curves_figure
from .text import curves_csv, markdown, table_csv

_STAMP = "coop-gym compare, format"
_PICTURES = {
    f"curves-[0-9][0-9]*-*.{suffix}": marked(kind, "a picture that compare drew", _STAMP)
    for suffix, kind in [("png", PNG), ("pdf", PDF)]
}
_TABLE = text_file("a table that compare wrote", f"<!-- {_STAMP}", "format,scenario,allocation")
_FILES = {"comparison.json": json_file("a comparison", "format", "tables"), **_PICTURES}
_FILES |= dict.fromkeys(["table.md", "table.csv", "curves.csv"], _TABLE)


def check_report_folder(out: Path) -> None:
    check_output_folder(out, _FILES)


def write_report(comparison: Comparison, out: Path) -> None:
    """`out` must have been checked."""
    for pattern in _PICTURES:  # Pictures of tables that are gone would pass for current.
        for path in out.glob(pattern):
            path.unlink()
    write_json(out / "comparison.json", comparison.as_json())
    write_text(out / "table.md", markdown(comparison))
    write_text(out / "table.csv", table_csv(comparison))
    write_text(out / "curves.csv", curves_csv(comparison))
    # Learners first, as they need the plainest lines.
    rows = {(row.label, row.steps) for table in comparison.tables for row in table.rows}
    series = sorted(rows, key=lambda row: (row[1] == 0, row))
    stamp = f"{_STAMP} {COMPARISON_FORMAT}"
    for number, table in enumerate(comparison.tables, 1):
        figure = curves_figure(table, series)
        name = re.sub(r"\W+", "-", table.scenario, flags=re.ASCII)[-60:].strip("-")
        for suffix in ("png", "pdf"):
            with replacing(out / f"curves-{number:02}-{name}.{suffix}") as partial:
                figure.savefig(partial, metadata={"Creator": stamp})
