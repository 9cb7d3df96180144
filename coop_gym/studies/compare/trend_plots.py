"""Figures for one column of a paper. Dashes and markers tell the lines apart in greyscale."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ...files.spreadsheet import printable
from ...video.viewing import PERCENTILES
from .plot import line_style
from .trends import Trends

COLUMN_INCHES = 3.45  # IEEE's columns are 3.5 inches wide.
_POINTS, _LEGEND_LINE, _LEGEND_LETTERS = 8, 0.145, 52  # the type's size; inches; in one line of the legend
Y_LABELS = {
    "score": "score (0 = idle, 1 = optimal)",
    "return": "network return",
    "over_bound": "return / bound",
    "psnr_db": "mean PSNR (dB)",
    "psnr_db_p5": "5th percentile of PSNR (dB)",
    "frozen_share": "share of frames frozen",
    "freezes_per_minute": "freezes per minute",
    "freeze_seconds": "mean length of a freeze (s)",
    "delay_seconds": "mean delay of a frame (s)",
}


def trend_figure(trends: Trends, name: str) -> Figure:
    """One of `Y_LABELS` against the swept field, with a line and a band for each label."""
    values, labels = trends.values, trends.labels
    numeric = all(isinstance(value, int | float) for value in values)
    place = {value: value if numeric else number for number, value in enumerate(values)}
    figure, axes = _column(labels, axis_name(str(trends.by)), Y_LABELS[name])
    for number, label in enumerate(labels):
        points, style = [point for point in trends.points if point.label == label], _style(number)
        at = [place[point.value] for point in points]
        middle, low, high = np.array([point.figures[name] or [None] * 3 for point in points], float).T
        axes.plot(at, middle, **style)
        # Its edges have the line's dashes, which tell overlapping bands apart in greyscale.
        edges = {"edgecolor": style["color"], "linestyle": style["linestyle"], "linewidth": 0.35}
        axes.fill_between(at, low, high, facecolor=to_rgba(style["color"], 0.09), **edges)
        alone = np.convolve(~np.isnan(low), [1, 1, 1])[1:-1] == 1  # A band needs two points.
        axes.vlines(np.array(at)[alone], low[alone], high[alone], color=style["color"], linewidth=0.8)
    if numeric and values[0] > 0 and len(values) > 2 and values[-1] >= 30 * values[0]:
        axes.set_xscale("log")
    if len(values) <= 8 or not numeric:
        axes.set_xticks(list(place.values()), list(map(value_text, values)), parse_math=False)
        axes.xaxis.set_minor_locator(NullLocator())
    axes.ticklabel_format(axis="y", useOffset=False)
    return _with_legend(figure, axes, labels)


def distribution_figure(curves: Mapping[str, Sequence[float] | None], title: str = "") -> Figure:
    """The share of frames under each PSNR. A curve of None is left out, and the rest keep their styles."""
    labels = [label for label, psnr in curves.items() if psnr]
    figure, axes = _column(
        labels, f"PSNR of a frame (dB){f', at {title}' * bool(title)}", "share of frames below"
    )
    for number, psnr in enumerate(curves.values()):
        if psnr:
            axes.plot(psnr, PERCENTILES / 100, markevery=(0.03 * (1 + number % 5), 0.15), **_style(number))
    axes.set_ylim(0, 1)
    return _with_legend(figure, axes, labels)


def axis_name(field: str) -> str:
    return "number of users" if field.startswith("users.") and field.endswith(".count") else field


def value_text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else printable(str(value))


def _style(number: int) -> dict[str, Any]:
    return line_style(number) | {"markersize": 4.5, "markeredgewidth": 0.9, "linewidth": 1.1}


def _wrapped(label: str) -> str:
    return textwrap.fill(printable(label), _LEGEND_LETTERS)


def _column(labels: Sequence[str], x: str, y: str) -> tuple[Figure, Axes]:
    lines = sum(_wrapped(label).count("\n") + 1 for label in labels)
    figure = Figure(figsize=(COLUMN_INCHES, 2.3 + _LEGEND_LINE * lines), dpi=220, layout="constrained")
    axes = figure.subplots()
    axes.set_xlabel(printable(x), fontsize=_POINTS, parse_math=False, wrap=True)
    axes.set_ylabel(y, fontsize=_POINTS)
    axes.tick_params(labelsize=_POINTS)
    axes.grid(alpha=0.25, linewidth=0.5)
    return figure, axes


def _with_legend(figure: Figure, axes: Axes, labels: Sequence[str]) -> Figure:
    """Above the axes, where it can cover no curve."""
    shape: dict[str, Any] = {"frameon": False, "handlelength": 3.6, "labelspacing": 0.3, "borderpad": 0}
    texts = list(map(_wrapped, labels))
    legend = figure.legend(list(axes.lines), texts, loc="outside upper center", fontsize=_POINTS - 1, **shape)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure
