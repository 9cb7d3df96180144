"""A scene as an RGB image."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ...palette import colour
from ...phy import Channel
from ...phy.channels.choices import Choices
from .cell_view import draw_cell
from .scene import Scene, UserScene

MAX_BUFFERS = 4  # more would not be legible


def figure_pixels(figure: Figure) -> np.ndarray:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def draw_scene(scene: Scene) -> np.ndarray:
    figure = Figure(figsize=(9.6, 5.6), dpi=100)
    shown = scene.users[:MAX_BUFFERS]
    hidden = f" (buffers of the first {len(shown)} users)" if len(shown) < len(scene.users) else ""
    figure.suptitle(scene.title + hidden)
    links = [(user.user, user.relays) for user in scene.users]
    cell = figure.add_axes((0.08, 0.26, 0.39, 0.66))
    draw_cell(
        cell, Channel(scene.scenario).topology.at(scene.seconds or 0), scene.scenario.cell.radius, links
    )
    _draw_airtime(figure.add_axes((0.08, 0.09, 0.39, 0.05)), scene.users)
    grid = figure.add_gridspec(len(shown), left=0.55, right=0.98, top=0.88, bottom=0.09, hspace=0.85)
    for row, user in enumerate(shown):
        _draw_buffer(figure.add_subplot(grid[row]), user, scene.is_absent(user))
    return figure_pixels(figure)


def _draw_airtime(axes: Axes, users: list[UserScene]) -> None:
    shares = np.array([user.airtime for user in users])
    axes.barh(0, shares, left=shares.cumsum() - shares, color=[colour(user.user) for user in users])
    axes.set(xlim=(0, max(shares.sum(), 1)), yticks=[], xlabel="airtime in the last slot (share)")


def _draw_buffer(axes: Axes, user: UserScene, absent: bool) -> None:
    places = range(len(user.frames))
    bars = axes.bar(places, [max(frame.packets, 0) for frame in user.frames], color=colour(user.user))
    axes.bar_label(bars, ["" if absent else frame.status for frame in user.frames], fontsize=8)
    crowded = len(user.frames) > 6
    labels = [f"{f.name}\n{f.slots_left if crowded else f.deadline}" for f in user.frames]
    axes.set_xticks(places, labels, fontsize=8, parse_math=False)
    axes.set(
        ylim=(0, 1.3 * user.largest),
        ylabel="packets",
        xlabel="frame, and slots left after this one" if crowded else "",
    )
    link = "absent" if absent else f"{user.rate:.2f} bits/symbol, {len(user.relays)} relays"
    axes.set_title(f"user {user.user}: {link}", fontsize=10)


def draw_recruitment(choices: Choices, radius: float, relays: np.ndarray, caption: str) -> np.ndarray:
    figure = Figure(figsize=(5.6, 5.6), dpi=100)
    figure.suptitle(caption, fontsize=10)
    axes = figure.add_axes((0.14, 0.09, 0.76, 0.76))
    draw_cell(axes, choices.protocol.topology, radius, [(choices.user, relays)])
    return figure_pixels(figure)
