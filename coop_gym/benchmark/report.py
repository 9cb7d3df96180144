"""The benchmark's files: one HTML page that needs no other, its table, and its JSON."""

from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from ..files.atomic import write_json, write_text
from ..files.output import check_output_folder, json_file, text_file
from ..palette import COLOURS, GREY, colour
from . import tables
from .learners import RULE
from .results import Results

PAGE = "report.html"
_FILES = {
    PAGE: text_file("a benchmark's report", "<!doctype html>\n<!-- coop-gym benchmark -->"),
    "results.json": json_file("a benchmark's results", "version", "iqm", "learners"),
    "table.csv": text_file("a benchmark's table", "version,citable,"),
    "table.tex": text_file("a benchmark's table", tables.LATEX_START),
}
_WIDTH, _HEIGHT = 200, 100  # of a chart, whose y runs downwards

Row = dict[str, Any]


def check_report_folder(out: Path) -> None:
    check_output_folder(out, _FILES)


def write_report(results: Results, out: Path) -> None:
    write_json(out / "results.json", results)
    write_text(out / "table.csv", tables.table_csv(results))
    write_text(out / "table.tex", tables.table_latex(results))
    write_text(out / PAGE, render_page(results))


def render_page(results: Results) -> str:
    templates = Environment(loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined)
    templates.globals.update(
        tables=tables, score_chart=_score_chart, regret_chart=_regret_chart, largest=_largest
    )
    rows = [
        own
        | {
            "colour": GREY if own["function"] == RULE else colour(number),
            "dotted": number >= len(COLOURS) and own["function"] != RULE,
            "yours": number < len(results["learners"]),
        }
        for number, own in enumerate(results["learners"] + results["baselines"])
    ]
    learning = [own for own in rows if own["function"] != RULE]
    return templates.get_template(PAGE).render(results=results, rows=rows, learning=learning)


def _mean_curve(task: Row, key: str) -> np.ndarray:
    """Over the seeds that did not fail, as steps and values. Seeds may have their points at other steps."""
    runs = [np.array(run[key]).T for run in task["runs"] if run["steps"] and run[key] and not run["error"]]
    if not runs:
        return np.empty((2, 0))
    at = np.unique(np.concatenate([run[0] for run in runs]))
    first, last = max(run[0, 0] for run in runs), min(run[0, -1] for run in runs)
    at = at[(at >= first) & (at <= last)] if first <= last else at[-1:]
    return np.array([at, np.mean([np.interp(at, *run) for run in runs], axis=0)])


def _score_chart(rows: list[Row], place: int, steps: int) -> Row:
    """Scores from 0 to 1, against steps on a log scale."""
    curves = [_mean_curve(own["tasks"][place], "scores") for own in rows]
    most = max([steps, *(own["steps"] for own in rows)])
    least = max(min([most // 16, *(x[0] for x, _ in curves if len(x))]), 1)
    span = np.log(most / least) or 1
    lines = [_points(np.log(x.clip(least) / least) / span, y.clip(0, 1.05)) for x, y in curves]
    return {"lines": lines, "left": f"{least:,.0f}", "right": most, "top": "1", "bottom": "0"}


def _regret_chart(rows: list[Row], place: int, steps: int, rule_regret: float) -> Row:
    curves = [_mean_curve(own["tasks"][place], "regret") for own in rows]
    most = max([steps, *(own["steps"] for own in rows)])
    curves.append(np.array([[0, most], [0, most * rule_regret]]))
    top, bottom = max(y.max(initial=1) for _, y in curves), min(y.min(initial=0) for _, y in curves)
    *lines, rule = [_points(x / most, (y - bottom) / (top - bottom)) for x, y in curves]
    return {
        "lines": lines,
        "rule": rule,
        "left": "0",
        "right": most,
        "top": f"{top:z,.0f}",
        "bottom": f"{bottom:z,.0f}",
    }


def _points(x: np.ndarray, y: np.ndarray) -> list[str]:
    return list(map("{:.1f},{:.1f}".format, _WIDTH * x, _HEIGHT * (1 - y)))


def _largest(parts: dict[str, float]) -> str:
    part, total = max(parts, key=parts.__getitem__), sum(parts.values())
    return f"{part} ({parts[part] / total:.0%})" if total > 1e-6 else "-"
