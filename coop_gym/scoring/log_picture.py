"""One picture of an episode: each user's rate, airtime, frames and PSNR, for one policy or side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from ..files.spreadsheet import printable
from ..palette import BLACK, BLUE, GREEN, GREY, SKY, VERMILION
from ..simulation.tables import Columns

MOST_USERS, MOST_SLOTS = 4, 450  # More would be too small to read.
_MOST_TYPES = 6  # of frame, beyond which they share one row
_AREAS = {"direct rate": "#C4C4C4", "added by relays": GREEN, "requested": SKY, "granted of that": BLUE}
# A mark's height tells a frame's fate too, for those who cannot see its colour.
_FATES = {
    "frame decodable": (GREY, 0.3),
    "arrived, parent lost": (BLACK, 0.6),
    "not arrived": (VERMILION, 0.9),
}
_ROWS = {"bits per\nsymbol": 0.62, "share of\nthe slot": 0.62, "frames": 0.5, "PSNR\n(dB)": 0.75}  # inches
_LEFT, _RIGHT, _TOP, _BOTTOM, _TITLE, _GAP = 0.85, 0.15, 0.3, 0.5, 0.3, 0.07  # inches


def episode_figure(
    logs: Mapping[str, tuple[Columns, Columns]],
    slot_seconds: float,
    episode: int = 0,
    users: Sequence[int] | None = None,
) -> Figure:
    """`logs` maps the title of each column to its tables of slots and of frames."""
    first = next(iter(logs.values()))[0]
    there = np.unique(first["user"][first["episode"] == episode]).tolist()
    users = there[:MOST_USERS] if users is None else users
    if not len(users) or set(users) - set(there):
        raise InputError(f"cannot draw users {list(users)}: in episode {episode}, the log has users {there}")
    width = 9 if len(logs) == 1 else 6.2 * len(logs)
    height = _TOP + _BOTTOM + len(users) * (_TITLE + sum(_ROWS.values()) + _GAP * len(_ROWS))
    # Placed by hand: an automatic layout takes longer than all the rest.
    figure, across = Figure(figsize=(width, height), dpi=100), (width - _LEFT) / len(logs)
    end = min(max(slots["slot"].max(initial=0) for slots, _ in logs.values()) + 1, MOST_SLOTS)
    top = height - _TOP
    for user in users:
        rows, top = [], top - _TITLE
        for label, inches in _ROWS.items():
            boxes = [(_LEFT + n * across, top - inches, across - _RIGHT, inches) for n in range(len(logs))]
            row = [figure.add_axes(tuple(np.divide(box, [width, height] * 2))) for box in boxes]
            for axes in row:
                axes.set(xlim=(0, end * slot_seconds), xticks=[])
                axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
                axes.tick_params(labelsize=8, labelleft=axes is row[0])
            for axes in row[1:]:
                axes.sharey(row[0])
            row[0].set_ylabel(label, fontsize=8)
            rows.append(row)
            top -= inches + _GAP
        for (title, (slots, frames)), panels in zip(logs.items(), zip(*rows, strict=True), strict=True):
            slots = _rows(slots, episode, user, slots["slot"] < end)
            frames = _rows(frames, episode, user, frames["deadline"] < end)
            _draw_slots(panels[0], panels[1], slots, end, slot_seconds)
            _draw_frames(panels[2], panels[3], frames, slot_seconds)
            panels[0].set_title(
                _title(title, user, frames), loc="left", fontsize=9, y=1, pad=3, parse_math=False
            )
    for axes in rows[-1]:
        axes.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10]))
        axes.set_xlabel("time (s)", fontsize=9)
    handles: list[Any] = [Patch(color=colour, label=label) for label, colour in _AREAS.items()]
    for label, (colour, size) in _FATES.items():
        handles.append(Line2D([], [], color=colour, marker="|", mew=2, ms=13 * size, ls="", label=label))
    figure.legend(handles=handles, loc="upper center", ncols=7, frameon=False, fontsize=8, columnspacing=1)
    return figure


def _rows(table: Columns, episode: int, user: int, shown: np.ndarray) -> Columns:
    chosen = shown & (table["episode"] == episode) & (table["user"] == user)
    return {name: values[chosen] for name, values in table.items()}


def _title(name: str, user: int, frames: Columns) -> str:
    psnr = frames["psnr_db"]
    mean = f": mean {psnr.mean():.1f} dB" if len(psnr) and not np.isnan(psnr).any() else ""
    return f"User {user}{f', {printable(name)}' if name else ''}{mean}"


def _draw_slots(rate: Axes, airtime: Axes, slots: Columns, end: int, slot_seconds: float) -> None:
    layers = [
        (rate, slots["rate"], "added by relays"),
        (rate, slots["direct_rate"], "direct rate"),
        (airtime, slots["requested"], "requested"),
        (airtime, np.minimum(slots["granted"], slots["requested"]), "granted of that"),
    ]
    for axes, column, label in layers:
        values = np.zeros(end + 1)  # and so nothing while the user is absent
        values[slots["slot"]] = column
        axes.fill_between(np.arange(end + 1) * slot_seconds, values, step="post", color=_AREAS[label], lw=0)
    rate.set_ylim(0, max(1.05 * slots["rate"].max(initial=0), rate.get_ylim()[1]))
    airtime.set_ylim(0, 1.05)


def _draw_frames(strip: Axes, quality: Axes, frames: Columns, slot_seconds: float) -> None:
    """Frames stand side by side within the slot of their deadline."""
    order = np.argsort(frames["deadline"], kind="stable")
    frames = {name: values[order] for name, values in frames.items()}
    first, last = (
        np.searchsorted(frames["deadline"], frames["deadline"], side) for side in ("left", "right")
    )
    seconds = (frames["deadline"] + (np.arange(len(order)) - first + 0.5) / (last - first)) * slot_seconds
    kinds = list(dict.fromkeys(frames["type"]))
    kinds = sorted(kinds, key="IPB".index) if set(kinds) <= set("IPB") else kinds
    kinds = kinds if len(kinds) <= _MOST_TYPES else []
    row = np.array([kinds.index(kind) if kinds else 0 for kind in frames["type"]])
    fate = np.where(frames["decodable"], 0, np.where(np.isnan(frames["completed"]), 2, 1))
    for number, (colour, size) in enumerate(_FATES.values()):
        own = fate == number
        strip.vlines(seconds[own], row[own] - size / 2, row[own] + size / 2, color=colour, lw=1.3)
    strip.set_yticks(
        range(len(kinds)), [printable(kind)[:6] for kind in kinds], fontsize=6.5, parse_math=False
    )
    strip.set_ylim(max(len(kinds), 1) - 0.5, -0.5)
    if np.isnan(frames["psnr_db"]).all():
        quality.text(0.5, 0.5, "no PSNR", color=GREY, ha="center", va="center", transform=quality.transAxes)
        quality.set_yticks([])
        return
    for stay in np.split(np.arange(len(order)), np.flatnonzero(frames["frame"] == 0)[1:]):
        quality.plot(seconds[stay], frames["psnr_db"][stay], color=BLACK, lw=0.8, drawstyle="steps-pre")
    quality.grid(axis="y", alpha=0.3)
