"""Draws docs/images/system.png, a sketch of the system: `python docs/draw_system.py`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from coop_gym.palette import BLACK, GREY, colour

NAMES, FAR = ("near", "middle", "far"), 2
AP, CAMERAS = (1.3, 5.2), ((2.6, 8.4), (4.4, 1.9), (9.2, 5.2))
RELAYS = ((6.2, 7.2), (5.7, 5.4), (6.4, 3.7))
IDLE = ((0.5, 8.9), (0.9, 1.8), (4.6, 9.1), (8.6, 1.3), (8.4, 8.8), (2.2, 1.0))
FRAMES = (("I", 9, 9, "due now"), ("P", 5, 2, "due next slot"), ("B", 3, 0, "due next slot"))  # held, sent
GRANTS = (0.22, 0.30, 0.48)


def arrow(axes: Axes, start: Any, end: Any, shade: str = BLACK, **style: Any) -> None:
    style = {"arrowstyle": "-|>", "color": shade, "shrinkA": 6, "shrinkB": 8, "linewidth": 1.4} | style
    axes.annotate("", end, start, arrowprops=style)


def label(axes: Axes, place: Any, text: str, above: bool) -> None:
    offset, side = ((0, 11), "bottom") if above else ((0, -13), "top")
    axes.annotate(text, place, offset, textcoords="offset points", ha="center", va=side)


def draw_cell(axes: Axes) -> None:
    axes.scatter(*np.transpose(IDLE), s=45, color=GREY)
    label(axes, IDLE[3], "idle node", above=True)
    axes.scatter(*np.transpose(RELAYS), s=70, color=colour(FAR))
    label(axes, RELAYS[0], "relays", above=True)
    for user, place in enumerate(CAMERAS):
        axes.scatter(*place, s=170, marker="s", color=colour(user))
        label(axes, place, f"{NAMES[user]} camera", above=user == 0)
        for hop in RELAYS if user == FAR else [AP]:
            arrow(axes, place, hop, colour(user), shrinkB=7 if user == FAR else 15)
    for relay in RELAYS:
        arrow(axes, relay, AP, colour(FAR), shrinkB=22)
    axes.scatter(*AP, s=380, marker="^", color=BLACK)
    label(axes, AP, "access\npoint (AP)", above=False)
    axes.set(xlim=(0, 10.8), ylim=(0.4, 10.3))
    axes.set_title("Idle nodes relay for distant cameras", fontweight="bold")


def draw_slot(axes: Axes) -> None:
    axes.text(0, 9.4, "Each camera picks the packets to send (filled)")
    for row, (name, held, sent, due) in enumerate(FRAMES):
        y = 8.2 - row
        axes.text(0, y + 0.35, f"{name} frame", va="center")
        for packet in range(held):
            fill = colour(FAR) if packet < sent else "white"
            axes.add_patch(
                Rectangle((1.7 + 0.6 * packet, y), 0.48, 0.7, facecolor=fill, edgecolor=colour(FAR))
            )
        axes.text(7.3, y + 0.35, due, va="center", color="#555555")
    arrow(axes, (3.6, 6.2), (3.6, 2.8))
    axes.text(3.3, 4.6, "a request\nfor airtime", ha="right", va="center")
    arrow(axes, (5.4, 3.0), (5.4, 6.3))
    axes.text(5.7, 4.6, "a grant, and the\nprice of airtime", va="center")
    axes.text(0, 2.4, "The AP divides the slot among the cameras")
    for user, (left, share) in enumerate(zip(np.cumsum([0, *GRANTS]), GRANTS, strict=False)):
        axes.add_patch(
            Rectangle((10 * left, 0.9), 10 * share, 1.1, facecolor=colour(user), edgecolor="white")
        )
        axes.text(10 * (left + share / 2), 1.45, NAMES[user], ha="center", va="center", color="white")
    axes.set(xlim=(0, 10), ylim=(0.4, 10.3))
    axes.set_title("In every slot, they share one channel", fontweight="bold")


if __name__ == "__main__":
    figure = Figure(figsize=(10, 3.3), dpi=130, layout="constrained")
    for axes, draw in zip(
        figure.subplots(1, 2, gridspec_kw={"wspace": 0.08}), (draw_cell, draw_slot), strict=True
    ):
        axes.set_axis_off()
        draw(axes)
    figure.savefig(Path(__file__).parent / "images/system.png")
