"""The benchmark's files: one HTML page that needs no other, its table, and its JSON."""

from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from ..files.atomic import write_json, write_text
from ..files.output import check_output_folder, json_file, text_file
from ..palette import colour
from .results import Results
from .tables import LATEX_START, caveat, figure, table_csv, table_latex

PAGE = "report.html"
_FILES = {
    PAGE: text_file("a benchmark's report", "<!doctype html>\n<!-- coop-gym benchmark -->"),
    "results.json": json_file("a benchmark's results", "version", "iqm", "learners"),
    "table.csv": text_file("a benchmark's table", "version,citable,"),
    "table.tex": text_file("a benchmark's table", LATEX_START),
}


def check_report_folder(out: Path) -> None:
    check_output_folder(out, _FILES)


def write_report(results: Results, out: Path) -> None:
    write_json(out / "results.json", results)
    write_text(out / "table.csv", table_csv(results))
    write_text(out / "table.tex", table_latex(results))
    write_text(out / PAGE, render_page(results))


def render_page(results: Results) -> str:
    templates = Environment(loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined)
    templates.globals.update(colour=colour, figure=figure, chart=_chart, largest=_largest)
    by_task = list(zip(*(own["tasks"] for own in results["learners"]), strict=True))
    return templates.get_template(PAGE).render(results=results, by_task=by_task, caveat=caveat(results))


def _chart(tasks: tuple[dict[str, Any], ...], steps: int) -> dict[str, Any]:
    """Each learner's mean curve on one task, and the rule's line, in a box of 200 by 100 with y downwards."""
    curves = []
    for task in tasks:
        runs = [np.array(run["regret"]).T for run in task["runs"] if run["steps"] and not run["error"]]
        at = np.linspace(0, min((run[0, -1] for run in runs), default=0), 33)
        curves.append((at, np.mean([np.interp(at, *run) for run in runs] or [at], axis=0)))
    curves.append((np.array([0, steps]), np.array([0, steps * tasks[0]["rule_regret"]])))
    top, bottom = max(1, *(y.max() for _, y in curves)), min(y.min() for _, y in curves)
    *lines, rule = [
        " ".join(map("{:.1f},{:.1f}".format, 200 * x / steps, 100 * (top - y) / (top - bottom)))
        for x, y in curves
    ]
    return {"lines": lines, "rule": rule, "top": f"{top:z,.0f}", "bottom": f"{bottom:z,.0f}"}


def _largest(parts: dict[str, float]) -> str:
    part, total = max(parts, key=parts.__getitem__), sum(parts.values())
    return f"{part} ({parts[part] / total:.0%})" if total > 1e-6 else "-"
