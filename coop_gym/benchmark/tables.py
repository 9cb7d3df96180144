"""The benchmark's table as CSV and as LaTeX. A learner's name stays text in both."""

from typing import Any

from ..studies.compare.text import csv_text, printable
from .results import Results

LATEX_START = "% coop-gym benchmark"
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def figure(value: float | None, interval: list[float] | None = None, digits: int = 2) -> str:
    if value is None:
        return "failed"
    return f"{value:z.{digits}f}" + (
        f" [{interval[0]:z.{digits}f}, {interval[1]:z.{digits}f}]" if interval else ""
    )


def caveat(results: Results) -> str:
    return f"Not for citing: {'; '.join(results['caveats'])}." if results["caveats"] else ""


def table_csv(results: Results) -> str:
    """A row for each learner and task, and one with the task `iqm` for each learner's headline."""
    records = []
    for own in results["learners"]:
        low, high = own["interval"] or (None, None)
        headline = {
            "name": "iqm",
            "gap_closed": own["iqm"],
            "low": low,
            "high": high,
            "score": own["score_iqm"],
        }
        for task in [headline, *own["tasks"]]:
            record = {name: results[name] for name in ("version", "citable", "steps")}
            record |= {"seeds": len(results["seeds"]), "learner": own["learner"], "task": task["name"]}
            columns = "gap_closed", "low", "high", "score", "rule_score", "exact", "against", "error"
            records.append(record | {name: task.get(name) for name in columns})
    return csv_text(records)


def table_latex(results: Results) -> str:
    """It needs no package."""
    learners = results["learners"]

    def row(*cells: Any) -> str:
        return " & ".join(cells) + r" \\"

    def number(text: str) -> str:
        return text.replace("-", "$-$")

    lines = [
        f"{LATEX_START}, version {results['version']}",
        rf"\begin{{tabular}}{{lr{'r' * len(learners)}}}",
        r"\hline",
        row(
            "Task", "Rule", *(printable(own["learner"]).translate(str.maketrans(_LATEX)) for own in learners)
        ),
        r"\hline",
    ]
    for tasks in zip(*(own["tasks"] for own in learners), strict=True):
        cells = (f"{figure(own['gap_closed'])} ({figure(own['score'])})" for own in tasks)
        name = tasks[0]["name"] + ("" if tasks[0]["optimum_known"] else r"$^\dagger$")
        lines.append(row(name, f"({figure(tasks[0]['rule_score'])})", *map(number, cells)))
    notes = [
        f"Gap closed (score). Suite version {results['version']}, seeds: {len(results['seeds'])}.",
        r"$\dagger$ Against the best known plan.",
        *([caveat(results).replace("--", "-{}-")] if results["caveats"] else []),
    ]
    lines += [
        r"\hline",
        row("IQM", "", *(number(figure(own["iqm"], own["interval"])) for own in learners)),
        r"\hline",
    ]
    lines += [row(rf"\multicolumn{{{len(learners) + 2}}}{{l}}{{\footnotesize {note}}}") for note in notes]
    return "\n".join([*lines, r"\end{tabular}", ""])
