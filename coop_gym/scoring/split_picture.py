"""The picture of where a policy loses."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..palette import BLUE, VERMILION

_PANELS = {"phase": "slot of the GOP", "rate": "rate (bits per symbol)", "frame": "frame"}
_MOST_LABELS = 20


def split_figure(split: Any, title: str) -> Figure:
    """Of a `RegretSplit`: three panels, each of which adds up to the whole regret."""
    figure = Figure(figsize=(10, 3.6), dpi=90)
    # Fixed margins: an automatic layout takes longer than all the rest.
    margins = {"left": 0.08, "right": 0.99, "top": 0.8, "bottom": 0.2, "wspace": 0.2}
    panels = figure.subplots(1, len(_PANELS), width_ratios=[2, 4, 3], gridspec_kw=margins)
    for axes, (name, label) in zip(panels, _PANELS.items(), strict=True):
        parts = getattr(split, name)
        places, whole = np.arange(len(parts)), np.array(list(parts.values()))
        excess = np.array(list(split.too_much_by[name].values()))
        axes.bar(places, excess, color=VERMILION, label=f"sent too much: {split.too_much:.3g}")
        axes.bar(
            places,
            whole - excess,
            bottom=excess,
            color=BLUE,
            label=f"sent too little: {split.too_little:.3g}",
        )
        names = [f"{key:.3g}" if name == "rate" else str(key) for key in parts]
        every = -(-len(names) // _MOST_LABELS)
        crowded = len("".join(names[::every])) > 20
        axes.set_xticks(places[::every], names[::every], parse_math=False, rotation=90 * crowded, fontsize=9)
        axes.set(xlabel=label, ylim=(0, 1.05 * whole.max() or 1))
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("regret")
    total = split.too_much + split.too_little
    figure.suptitle(f"{title}: a regret of {total:.3g}, split three ways", parse_math=False)
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="upper center", bbox_to_anchor=(0.5, 0.93), ncols=2, frameon=False)
    return figure
