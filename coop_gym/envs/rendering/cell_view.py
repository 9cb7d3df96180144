"""The map of a cell."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from ...palette import BLACK, GREY, colour


def draw_cell(axes: Axes, topology: Any, radius: float, links: Sequence[tuple[int, np.ndarray]]) -> None:
    """`links` pairs each user to show with the nodes that relay for it. A direct link is dashed."""
    positions = topology.positions
    axes.add_patch(Circle((0, 0), radius, fill=False, color=GREY, linewidth=0.8))
    axes.scatter(positions[:, 0], positions[:, 1], s=10, color=GREY)
    for user, relays in links:
        if topology.user_node[user] < 0 or np.isnan(positions[topology.user_node[user], 0]):
            continue
        source, shade = positions[topology.user_node[user]], colour(user)
        if not len(relays):
            axes.plot([source[0], 0], [source[1], 0], color=shade, linewidth=1, linestyle="--")
        for relay in positions[relays]:
            axes.plot([source[0], relay[0], 0], [source[1], relay[1], 0], color=shade, linewidth=1)
            axes.scatter(relay[0], relay[1], s=30, color=shade, zorder=3)
        axes.scatter(source[0], source[1], s=70, marker="s", color=shade, zorder=4)
        axes.annotate(str(user), source, xytext=(6, 6), textcoords="offset points")
    axes.scatter(0, 0, s=100, marker="^", color=BLACK, zorder=5)
    axes.annotate("AP", (0, 0), xytext=(-20, -12), textcoords="offset points")
    shown = [positions]
    if topology.routes:  # The map keeps one scale, which holds the users' whole routes.
        shown = [track.places for track in topology.routes.tracks[topology.relay_count :]]
    reach = 1.05 * max([radius, *(np.abs(places).max(initial=0) for places in shown)])
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="x (m)", ylabel="y (m)")
