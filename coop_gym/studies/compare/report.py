"""A comparison's folder: its tables, its curves and a picture of each table's curves."""

import re
from pathlib import Path

from ...errors import InputError
from ...files.atomic import replacing, write_json, write_text
from .comparison import COMPARISON_FORMAT, Comparison
from .plot import curves_figure
from .text import curves_csv, markdown, table_csv

_PICTURE = re.compile(r"curves-\d{2,}-[\w-]*\.(png|pdf)")


def write_report(comparison: Comparison, out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; --out names a folder")
    if (out / "comparison.json").is_file():  # Pictures of tables that are gone would pass for current.
        for path in out.iterdir():
            if _PICTURE.fullmatch(path.name):
                path.unlink()
    write_json(out / "comparison.json", comparison.as_json())
    write_text(out / "table.md", markdown(comparison))
    write_text(out / "table.csv", table_csv(comparison))
    write_text(out / "curves.csv", curves_csv(comparison))
    # Learners first, as they need the plainest lines.
    rows = {(row.label, row.steps) for table in comparison.tables for row in table.rows}
    series = sorted(rows, key=lambda row: (row[1] == 0, row))
    stamp = f"coop-gym compare, format {COMPARISON_FORMAT}"
    for number, table in enumerate(comparison.tables, 1):
        figure = curves_figure(table, series)
        name = re.sub(r"\W+", "-", table.scenario, flags=re.ASCII)[-60:].strip("-")
        for suffix in ("png", "pdf"):
            with replacing(out / f"curves-{number:02}-{name}.{suffix}") as partial:
                figure.savefig(partial, metadata={"Creator": stamp})
