"""A figure with its numbers, and the marks that the figures share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...palette import BLACK, colour
from .verdicts import mean_and_margin

Row = dict[str, Any]
_MARKERS = "osD^vP"
_LINES = ("-", "--", "-.", ":")


class ResultTable(NamedTuple):
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class PaperFigure:
    name: str  # of its files
    title: str
    caption: str
    figure: Figure
    rows: list[Row]  # of its CSV file
    tables: Sequence[ResultTable] = field(default_factory=tuple)


def panels(rows: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(min(11, 5.5 * columns), height), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def legend_below(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)


def draw_curve(axes: Axes, x: Sequence[float], samples: np.ndarray, label: str, style: int | None) -> None:
    """The mean of (replicates, x), with its interval as a band. Style None is the black reference."""
    mean, margin = mean_and_margin(samples)
    shade = BLACK if style is None else colour(style)
    marker, line = ("x", "-") if style is None else (_MARKERS[style], _LINES[style % len(_LINES)])
    axes.plot(x, mean, color=shade, marker=marker, linestyle=line, markersize=4.5, linewidth=1.3, label=label)
    axes.fill_between(x, mean - margin, mean + margin, color=shade, alpha=0.15, linewidth=0)
    axes.grid(True, alpha=0.25)


def draw_bars(axes: Axes, groups: Sequence[str], series: dict[str, np.ndarray]) -> None:
    """Each series is (replicates, groups). They come in pairs, direct then cooperative, hatched apart."""
    width = 0.8 / len(series)
    for i, (label, samples) in enumerate(series.items()):
        mean, margin = mean_and_margin(samples)
        x = np.arange(len(groups)) + (i + 0.5) * width - 0.4
        look: dict[str, Any] = {
            "color": colour(i),
            "hatch": ("", "////", "..", "xxxx")[i],
            "edgecolor": "white",
        }
        axes.bar(x, mean, width, yerr=margin, label=label, error_kw={"linewidth": 1}, **look)
    axes.set_xticks(range(len(groups)), groups)


def long_rows(quantity: str, samples: np.ndarray, **axes: Sequence) -> list[Row]:
    """One row for each entry of (replicates, *axes). A mean that some replicate lacks is left blank."""
    mean, margin = (
        np.reshape(each, [len(axis) for axis in axes.values()]) for each in mean_and_margin(samples)
    )
    return [
        {"quantity": quantity, **dict(zip(axes, place, strict=True)), "replicates": len(samples)}
        | ({} if np.isnan(centre) else {"mean": centre, "low": centre - half, "high": centre + half})
        for place, centre, half in zip(product(*axes.values()), mean.flat, margin.flat, strict=True)
    ]
