"""A comparison as cells of text, as Markdown and as CSV. Names that users chose stay plain text."""

import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

from ...files.spreadsheet import csv_text, printable
from ...training.summary import ALONE, RULES
from .comparison import COMPARISON_FORMAT, Comparison, Leaderboard
from .figures import VIEWER
from .rows import Row
from .statistics import Estimate
from .trends import Trends

Cells = tuple[list[str], list[list[str]]]  # headings, and rows
VIEWER_CAPTION = "What a viewer sees, as means over the users:"

# figure: (heading, decimals)
_SCORES = {
    "score": ("score", 3),
    "myopic_score": ("myopic score", 3),
    "worst_score": ("worst user", 3),
    "myopic_worst_score": ("myopic worst", 3),
}
_SAMPLED = {"score": "sampled score", "myopic_score": "sampled myopic"}
_ALONE = {"psnr_db": ("PSNR", 2), "airtime": ("airtime", 3), "energy": ("energy", 3)}
_OTHERS = {"price": ("price", 2), "seconds": ("training (s)", 2)}
_VIEWER = {
    "psnr_db": ("PSNR (dB)", 2),
    "psnr_db_p5": ("5th percentile", 2),
    "frozen_share": ("frozen share", 3),
    "freezes_per_minute": ("freezes /min", 1),
    "freeze_seconds": ("freeze (s)", 2),
    "delay_seconds": ("delay (s)", 3),
}
_TRENDS = {"score": ("score", 3), "return": ("return", 1), "over_bound": ("return /bound", 3)} | _VIEWER
# In CSV these come before the columns that were added later, and so keep their places.
_FIRST = {
    *_SCORES,
    *_OTHERS,
    *("return", "myopic_return", "return_over_bound", "myopic_return_over_bound", "psnr_db"),
}


def caption(table: Leaderboard) -> str:
    if table.bound is not None:
        return f"{table.title} (optimal price {table.optimal_price:.2f}, bound {table.bound:.1f})"
    return table.title + (f" (sampled bound ~{table.sampled_bound:.1f})" if table.sampled_bound else "")


def footer(table: Leaderboard) -> str:
    """What the rows are ranked by, and the references, which are the same for all of them."""
    text = f"Ranked by {'score' if table.ranked_by == 'score' else f'return under {table.ranked_by}'}."
    bound, mark = table.bound or table.sampled_bound, "~" * bool(table.sampled_bound)
    for name, returns in table.references.items():
        shown = [
            f"{mark}{value / bound:.3f} ({rule})" if bound else f"{value:.1f} ({rule})"
            for rule, value in returns.items()
            if value is not None
        ]
        if shown:
            who = table.expert if name == "expert" else name
            text += f" At price {table.reference_price:.2f}, {who} users get {', '.join(shown)}."
    return text


def table_cells(table: Leaderboard, gap: str) -> Cells:
    """Headings and rows, with `gap` between a figure and its interval."""
    bound = "bound" if table.bound else "~bound" if table.sampled_bound else None
    columns = dict(_SCORES)
    if table.user is not None:
        columns = {name: shown for name, shown in columns.items() if "worst" not in name} | _ALONE
    for rule in RULES:
        columns |= (
            {f"{rule}_over_bound": (f"{rule} / {bound}", 3)}
            if bound
            else {f"{rule}_return": (f"{rule} return", 1)}
        )
    columns |= {f"{rule}_psnr_db": (f"{rule} PSNR", 2) for rule in RULES} | _OTHERS
    columns = {name: shown for name, shown in columns.items() if any(r.figures[name] for r in table.rows)}
    sampled = [name for name in _SAMPLED if any(row.figures[f"{name}_floor"] for row in table.rows)]
    rows = [
        [printable(row.label), f"{row.steps:,}", str(len(row.runs))]
        + [_range(row.figures[f"{name}_floor"], row.figures[f"{name}_ceiling"]) for name in sampled]
        + [_cell(row.figures[name], digits, gap, name) for name, (_, digits) in columns.items()]
        for row in table.rows
    ]
    headings = [*(_SAMPLED[name] for name in sampled), *(heading for heading, _ in columns.values())]
    return ["agent", "slots", "seeds", *headings], rows


def viewer_cells(table: Leaderboard, gap: str) -> Cells:
    """A row for each agent under each rule. There are none without a video."""
    rows = []
    for rule in RULES if table.user is None else [ALONE]:
        for row in table.rows:
            figures = {name: row.figures[name if rule == ALONE else f"{rule}_{name}"] for name in _VIEWER}
            if any(figures.values()):
                cells = [_cell(figures[name], digits, gap, name) for name, (_, digits) in _VIEWER.items()]
                rows.append([printable(table.name_of(row)), rule, *cells])
    return ["agent", "rule", *(heading for heading, _ in _VIEWER.values())], rows


def trend_cells(trends: Trends, gap: str) -> Cells:
    columns = {name: own for name, own in _TRENDS.items() if any(p.figures[name] for p in trends.points)}
    columns |= _VIEWER if "psnr_db" in columns else {}  # Older runs show these as missing.
    field = [printable(trends.by)] if trends.by else []
    rows = [
        [printable(point.label), *[printable(str(point.value))] * len(field), str(len(point.replicates))]
        + [_cell(point.figures[name], digits, gap, name) for name, (_, digits) in columns.items()]
        for point in trends.points
    ]
    return ["line", *field, "replicates", *(heading for heading, _ in columns.values())], rows


def _range(low: Estimate | None, high: Estimate | None) -> str:
    return f"~{low.iqm:z.3f} to {high.iqm:z.3f}" if low and high else "-"


def _cell(value: Estimate | None, digits: int, gap: str, name: str) -> str:
    if value is None:
        return "-"
    text = f"{value.iqm:z.{digits}f}"
    if value.low == value.high or name.startswith("myopic"):
        return text
    return f"{text}{gap}[{value.low:z.{digits}f}, {value.high:z.{digits}f}]"


def markdown(comparison: Comparison) -> str:
    lines = []
    for table in comparison.tables:
        lines += [f"### {_escaped(caption(table))}", "", *_markdown_table(*table_cells(table, " "))]
        lines += [_escaped(footer(table)), ""]
        if (seen := viewer_cells(table, " "))[1]:
            lines += [VIEWER_CAPTION, "", *_markdown_table(*seen)]
    return _page(lines, comparison.notes)


def trends_markdown(trends: Trends) -> str:
    return _page(_markdown_table(*trend_cells(trends, " "), names=2 if trends.by else 1), trends.notes)


def _page(lines: list[str], notes: list[str]) -> str:
    stamp = f"<!-- coop-gym compare, format {COMPARISON_FORMAT} -->"
    return "\n".join([stamp, "", *lines, *(f"- {_escaped(note, starts_block=True)}" for note in notes), ""])


def _markdown_table(headings: list[str], rows: list[list[str]], names: int = 1) -> list[str]:
    """The first `names` cells of a row hold users' text."""
    lines = [_markdown_row(map(_escaped, headings)), "|---|" + "--:|" * (len(headings) - 1)]
    for row in rows:
        lines.append(
            _markdown_row([*map(_escaped, row[:names]), *(c.replace("~", "\\~") for c in row[names:])])
        )
    return [*lines, ""]


def _markdown_row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _escaped(text: str, starts_block: bool = False) -> str:
    """Also the colon and the dots that would make a link or an emoji of a bare word."""
    text = re.sub(r"[\\`*_\[\]<>|&~$#@]|:(?=\S)|(?<=www)\.", r"\\\g<0>", printable(text).strip())
    return re.sub(r"^(\d*)([-+.)])", r"\1\\\2", text) if starts_block else text


def table_csv(comparison: Comparison) -> str:
    return csv_text(
        _labels(table, row)
        | {"bound": table.bound}
        | _columns(row, {name: value for name, value in row.figures.items() if not name.endswith(VIEWER)})
        | _task(table)
        | _spread(row.figures)
        | {"allocation_code": table.allocation_code}
        for table in comparison.tables
        for row in table.rows
    )


def curves_csv(comparison: Comparison) -> str:
    return csv_text(
        _labels(table, row)
        | {"slots": point.slots}
        | _columns(row, point.figures)
        | _task(table)
        | {"allocation_code": table.allocation_code}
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


def _task(table: Leaderboard) -> dict[str, Any]:
    return {"user": table.user, "setting": table.setting}


def _columns(row: Row, figures: dict[str, Estimate | None]) -> dict[str, Any]:
    first = _spread({name: value for name, value in figures.items() if name in _FIRST})
    names = {"label": row.label, "rule": row.rule, "learn_under": row.learn_under, "code": row.code}
    return (
        first
        | names
        | {"options": None if row.options is None else json.dumps(row.options)}
        | _spread(figures)
    )


def _spread(figures: dict[str, Estimate | None]) -> dict[str, float | None]:
    absent: Sequence[None] = [None] * 3
    return {
        name + suffix: number
        for name, value in figures.items()
        for suffix, number in zip(("", "_low", "_high"), value or absent, strict=True)
    }


def trends_csv(trends: Trends) -> str:
    """Every point of every line that is drawn, with the ends of its band."""
    return csv_text(
        {"format": COMPARISON_FORMAT, "line": point.label, "field": trends.by, "value": point.value}
        | {"over": trends.over or "seed", "replicates": len(point.replicates)}
        | _spread(point.figures)
        for point in trends.points
    )
