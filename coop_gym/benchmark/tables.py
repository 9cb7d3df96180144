"""The benchmark's tables: as cells of text, as CSV and as LaTeX. A learner's name stays text in each."""

from collections.abc import Iterable, Sequence
from typing import Any

from ..files.spreadsheet import csv_text, printable
from .learners import RULE
from .results import Results

LATEX_START = "% coop-gym benchmark"
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # At the start of a row it would be read as a length.
    "*": "{*}",
}
_SIDE_BY_SIDE = 2  # learners in the LaTeX table of tasks, so that it fits a page


def figure(value: float | None, interval: list[float] | None = None, digits: int = 2) -> str:
    if value is None:
        return "failed"
    low, high = interval or (value, value)
    return f"{value:z.{digits}f}" + (f" [{low:z.{digits}f}, {high:z.{digits}f}]" if high - low > 1e-9 else "")


def score_cell(headline: dict[str, Any]) -> str:
    """Of a learner, or of its Discrete tasks."""
    failed = headline["failed"] == headline["trials"]
    return figure(None if failed else headline["score_iqm"], headline["score_interval"], 3)


def gap_cell(headline: dict[str, Any]) -> str:
    return figure(None if headline["failed"] == headline["trials"] else headline["iqm"], headline["interval"])


def task_cells(task: dict[str, Any]) -> tuple[str, str]:
    """A learner's score on a task, and its gap closed."""
    if task["score"] is None:
        return "failed", "failed"
    score = "~" * (not task["exact"]) + figure(task["score"], task["score_interval"], 3)
    return score + (f" ({task['failed']} failed)" if task["failed"] else ""), figure(task["gap_closed"])


def rule_cell(task: dict[str, Any]) -> str:
    return "~" * (not task["rule_exact"]) + figure(task["rule_score"], digits=3)


def label(learner: dict[str, Any]) -> str:
    return printable(learner["learner"]) + " (published)" * learner["published"]


def ranked(learners: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    return sorted(learners, key=lambda own: (own["failed"] == own["trials"], -own["score_iqm"]))


def leaderboard(results: Results) -> tuple[list[str], list[list[str]]]:
    """The headings, and a row for each learner in the order of `ranked`."""
    learners = ranked(results["learners"] + results["baselines"])
    columns = {
        "Learner": label,
        "Score [95%]": score_cell,
        "Gap closed [95%]": gap_cell,
        "Discrete tasks' score": lambda own: score_cell(own["discrete"]),
        "Failed": lambda own: f"{own['failed']} of {own['trials']}" if own["failed"] else "0",
        "Seeds": lambda own: "-" if own["function"] == RULE else str(len(own["seeds"])),
        "Steps": lambda own: f"{own['steps']:,}",
    }
    if len({task["discrete"] for task in results["tasks"]}) == 1:
        del columns["Discrete tasks' score"]
    if len({own["steps"] for own in learners}) == 1:
        del columns["Steps"]
    return list(columns), [[cell(own) for cell in columns.values()] for own in learners]


def title(results: Results) -> str:
    tasks = f"{len(results['tasks'])} task{'s' * (len(results['tasks']) > 1)}"
    return f"Suite {results['suite']}, version {results['version']}: {tasks} of {results['steps']:,} steps"


def caveat(results: Results) -> str:
    return f"Not for citing: {'; '.join(results['caveats'])}." if results["caveats"] else ""


def table_csv(results: Results) -> str:
    shared = {name: results[name] for name in ("version", "citable", "suite")}
    return csv_text(
        own for learner in results["learners"] + results["baselines"] for own in records(learner, **shared)
    )


def records(learner: dict[str, Any], version: int, citable: bool, suite: str) -> list[dict[str, Any]]:
    """One for each task, after those of the headlines, whose tasks are `iqm` and `iqm-discrete`.

    `low` and `high` are of a headline's gap closed.
    """
    headlines = [
        own | {"name": name, "gap_closed": own["iqm"], "score": own["score_iqm"]}
        for name, own in [("iqm", learner), ("iqm-discrete", learner["discrete"])]
        if own and (name == "iqm" or own["trials"] < learner["trials"])
    ]
    found = []
    for task in [*headlines, *learner["tasks"]]:
        gaps, scores = (task.get(key) or (None, None) for key in ("interval", "score_interval"))
        record = {
            "version": version,
            "citable": citable,
            "steps": learner["steps"],
            "seeds": len(learner["seeds"]),
        }
        record |= {"learner": learner["learner"], "task": task["name"], "gap_closed": task["gap_closed"]}
        record |= {"low": gaps[0], "high": gaps[1]}
        record |= {name: task.get(name) for name in ("score", "rule_score", "exact", "against", "error")}
        record |= {"score_low": scores[0], "score_high": scores[1], "failed": task["failed"]}
        found.append(record | {"suite": suite, "published": learner["published"]})
    return found


def table_latex(results: Results) -> str:
    """The leaderboard, then the tasks, in one box that needs no package.

    The tasks are given for the learners that were run. The best published one fills any room that is left.
    """
    headings, rows = leaderboard(results)
    names = map(_latex_name, ranked(results["learners"] + results["baselines"]))
    lines = [f"{LATEX_START}, version {results['version']}", r"{\scriptsize\setlength{\tabcolsep}{3pt}%"]
    lines.append(r"\begin{tabular}{@{}l@{}}")
    lines += _tabular(
        [list(map(_escaped, headings))],
        [[name, *map(_number, own[1:])] for name, own in zip(names, rows, strict=True)],
    )
    others = [
        own for own in ranked(results["baselines"]) if own["published"] and own["steps"] == results["steps"]
    ]
    learners = results["learners"] + others[: -len(results["learners"]) % _SIDE_BY_SIDE]
    for first in range(0, len(learners), _SIDE_BY_SIDE):
        lines += _task_tabular(learners[first : first + _SIDE_BY_SIDE])
    notes = [
        _escaped(f"{title(results)}. {caveat(results)}".strip()),
        "Above: interquartile means over tasks and seeds, where a failed run scores 0.",
        r"Below: means over seeds. $\ast$ Published with coop-gym.",
        r"$\sim$ Sampled; the other scores are exact. $\dagger$ Against the best known plan.",
    ]
    lines += [rf"\parbox{{0.98\linewidth}}{{{' '.join(notes)}}}", r"\end{tabular}}", ""]
    return "\n".join(lines)


def _task_tabular(learners: Sequence[dict[str, Any]]) -> list[str]:
    names = ["", "", *(rf"\multicolumn{{2}}{{c}}{{{_latex_name(own)}}}" for own in learners)]
    rows = [
        [
            _escaped(tasks[0]["name"]) + ("" if tasks[0]["optimum_known"] else r"$^\dagger$"),
            _number(rule_cell(tasks[0])),
            *(_number(cell) for own in tasks for cell in task_cells(own)),
        ]
        for tasks in zip(*(own["tasks"] for own in learners), strict=True)
    ]
    return _tabular([names, ["Task", "Rule", *[r"Score [95\%]", "Gap closed"] * len(learners)]], rows)


def _tabular(headings: list[list[str]], rows: list[list[str]]) -> list[str]:
    top, body = ([" & ".join(cells) + r" \\" for cells in own] for own in (headings, rows))
    start = rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}"
    return [start, r"\hline", *top, r"\hline", *body, r"\hline", r"\end{tabular} \\ \noalign{\medskip}"]


def _latex_name(learner: dict[str, Any]) -> str:
    return _escaped(printable(learner["learner"])) + r"$^\ast$" * learner["published"]


def _escaped(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))


def _number(text: str) -> str:
    return text.replace("-", "$-$").replace("~", r"$\sim$")
