"""A slot of the recruitment environment as an RGB image."""

import numpy as np
from matplotlib.figure import Figure

from ...phy.channels.choices import Choices
from .cell_view import draw_cell
from .picture import figure_pixels


def draw_recruitment(choices: Choices, radius: float, relays: np.ndarray, caption: str) -> np.ndarray:
    figure = Figure(figsize=(5.6, 5.6), dpi=100)
    figure.suptitle(caption, fontsize=10)
    axes = figure.add_axes((0.14, 0.09, 0.76, 0.76))
    draw_cell(axes, choices.protocol.topology, radius, [(choices.user, relays)])
    return figure_pixels(figure)
