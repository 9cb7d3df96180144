"""A table's learning curves, against slots and against wall time."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...files.spreadsheet import printable
from ...palette import BLACK, COLOURS, GREY
from ...training.summary import RULES
from .comparison import Leaderboard
from .rows import Row
from .statistics import Estimate

_COLOURS = [colour for colour in COLOURS if colour != BLACK]  # Black and grey are the reference lines.
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)), (0, (3, 1, 1, 1, 1, 1)))
_MARKERS = "osD^vPX"
_X_LABELS = {"slots": "experience (slots)", "seconds": "training wall time (s)"}
_Y_LABELS = {
    "score": "mean score (0 = idle, 1 = optimal)",
    "sampled": "mean score, sampled (hatched: its interval)",
    **{rule: f"network return under {rule}" for rule in RULES},
}

Series = tuple[str, int]  # a row's label and steps


def curves_figure(table: Leaderboard, series: Sequence[Series]) -> Figure:
    """A row's place in `series` sets its style, so that it looks the same in every picture."""
    sampled = any(row.figures["score_floor"] for row in table.rows)
    figures = ["score"] * table.scored + ["sampled"] * sampled
    figures += [rule for rule in RULES if any(row.rule == rule for row in table.rows)]
    figures = figures or ["score"]  # empty, for a user alone whose optimum is to stay idle
    height = max(1 + 3.3 * len(figures), 2 + 0.25 * len(table.rows))
    figure = Figure(figsize=(12, height), dpi=110, layout="constrained")
    figure.suptitle(textwrap.fill(printable(table.title), 110), parse_math=False)
    grid = figure.subplots(len(figures), 2, squeeze=False, sharex="col", sharey="row")
    styles = [line_style(series.index((row.label, row.steps))) for row in table.rows]
    references: dict[str, Line2D] = {}
    for panels, y in zip(grid, figures, strict=True):
        for axes, x in zip(panels, _X_LABELS, strict=True):
            for label, level, style in _references(table, y):
                references[label] = axes.axhline(level, zorder=1, **style)
            for row, style in zip(table.rows, styles, strict=True):
                _draw(axes, row, x, y, style)
            axes.grid(alpha=0.2)
        panels[0].set_ylabel(_Y_LABELS[y])
        panels[0].ticklabel_format(axis="y", useOffset=False)
    for axes, x in zip(grid[-1], _X_LABELS, strict=True):
        _scale(axes, np.concatenate([_positions(row, x) for row in table.rows]))
        axes.set_xlabel(_X_LABELS[x])
    if table.user is None:
        figure.supxlabel(
            "Returns before a curve's marker are estimated from fewer episodes.", fontsize="small"
        )
    handles = [Line2D([], [], **style) for style in styles]
    for handle, row in zip(handles, table.rows, strict=True):
        if len(row.curve) == 1:
            handle.set_linestyle("")
    legend = figure.legend(
        [*handles, *references.values()],
        [*(_label(row, table) for row in table.rows), *references],
        loc="outside right center",
        title="interquartile mean over seeds,\n95% interval from 3 seeds up",
        handlelength=3.5,
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def line_style(number: int) -> dict[str, Any]:
    """The three cycles have coprime lengths, so 210 series differ."""
    return {
        "color": _COLOURS[number % len(_COLOURS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "markerfacecolor": "none",  # so that points that coincide all show
        "markeredgewidth": 1.5,
        "markersize": 8,
    }


def _label(row: Row, table: Leaderboard) -> str:
    seeds = f"{len(row.runs)} seed{'s' * (len(row.runs) > 1)}"
    return textwrap.fill(f"{printable(table.name_of(row))} ({seeds})", 40)


def _iqm(value: Estimate | None) -> float:
    return value.iqm if value else math.nan


def _positions(row: Row, x: str) -> np.ndarray:
    return np.array([point.slots if x == "slots" else _iqm(point.figures[x]) for point in row.curve], float)


def _draw(axes: Axes, row: Row, x: str, y: str, style: dict[str, Any]) -> None:
    at = _positions(row, x)
    if y == "sampled":
        low, high = ([_iqm(p.figures[end]) for p in row.curve] for end in ("score_floor", "score_ceiling"))
        axes.fill_between(at, low, high, facecolor="none", edgecolor=style["color"], hatch="///")
        axes.plot([at[-1]] * 2, [low[-1], high[-1]], **style)
        return
    values = [point.figures["score" if y == "score" else "return"] for point in row.curve]
    if y in RULES and y != row.rule:  # Under another rule than its own, only the final policy was measured.
        at, values = at[-1:], [row.figures[f"{y}_return"]]
    middle, lower, upper = np.array([value or [None] * 3 for value in values], float).T
    axes.plot(at, middle, markevery=[len(at) - 1], **style)
    if len(at) == 1:
        axes.vlines(at, lower, upper, color=style["color"])
    else:
        axes.fill_between(at, lower, upper, color=style["color"], alpha=0.18, linewidth=0)


def _references(table: Leaderboard, y: str) -> list[tuple[str, float, dict[str, Any]]]:
    best, grey = {"color": BLACK, "linewidth": 1}, {"color": GREY, "linewidth": 2, "linestyle": "--"}
    expert = "optimal for each user (vi)" if table.expert == "vi" else str(table.expert)
    lines: list[tuple[str, float | None, dict[str, Any]]] = []
    if (
        y == "score" and table.scored
    ):  # Myopic's score depends on the price, so it comes from the row whose price is best.
        scored = [row for row in table.rows if row.figures["score"]]
        row = min(scored, key=lambda row: abs(_iqm(row.figures["price"]) - (table.reference_price or 0)))
        myopic = f"myopic at price {_iqm(row.figures['price']):.2f}"
        lines = [(expert, 1.0, best), (myopic, _iqm(row.figures["myopic_score"]), grey)]
    elif y in RULES:
        lines = [
            (expert, table.references["expert"][y], best),
            (f"myopic at price {table.reference_price or 0:.2f}", table.references["myopic"][y], grey),
            ("bound", table.bound, {"color": BLACK, "linestyle": ":"}),
            ("sampled bound", table.sampled_bound, {"color": BLACK, "linestyle": "-."}),
        ]
    return [(label, level, style) for label, level, style in lines if level is not None]


def _scale(axes: Axes, positions: np.ndarray) -> None:
    """Logarithmic, as agents differ by orders of magnitude, but with a place for 0."""
    positive = positions[positions > 0]
    if not len(positive):
        axes.set_xlim(-1, 1)
        axes.set_xticks([0])
        return
    first = 10.0 ** math.floor(math.log10(positive.min()))
    axes.set_xscale("symlog", linthresh=first, linscale=0.6)
    axes.set_xlim(
        -0.3 * first if len(positive) < len(positions) else first, max(positive.max() * 1.5, first * 10)
    )
