"""Where the nodes stand. The AP is at the origin and is not counted as a node."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ...scenario import Cell, Scenario
from ...scenario.paths import PRESETS
from ...scenario.relays import read_relays


@dataclass(frozen=True, eq=False)
class Topology:
    positions: np.ndarray  # (nodes, 2) metres: the relays, then the users that have a position
    relay_count: int
    user_node: np.ndarray  # (users,) int: each user's row of `positions`, or -1 without one


def place_nodes(scenario: Scenario) -> Topology:
    relays = _relay_positions(scenario.cell)
    placed = np.array([user.distance is not None for user in scenario.users])
    polar = [(user.distance, user.angle) for user in scenario.users if user.distance is not None]
    distance, degrees = np.reshape(polar, (-1, 2)).T
    positions = np.concatenate([relays, _cartesian(distance, np.radians(degrees))])
    user_node = np.where(placed, len(relays) + np.cumsum(placed) - 1, -1)
    positions.flags.writeable = user_node.flags.writeable = False
    return Topology(positions, len(relays), user_node)


def _relay_positions(cell: Cell) -> np.ndarray:
    if isinstance(cell.relays, int):
        area, turn = np.random.default_rng(cell.seed).random((cell.relays, 2)).T
        return _cartesian(cell.radius * np.sqrt(area), 2 * np.pi * turn)
    return np.reshape(_standard_relays() if cell.relays is None else cell.relays, (-1, 2))


@cache
def _standard_relays() -> tuple[tuple[float, float], ...]:
    return read_relays(PRESETS / "relays.csv")


def _cartesian(distance: np.ndarray, radians: np.ndarray) -> np.ndarray:
    return np.column_stack([distance * np.cos(radians), distance * np.sin(radians)])
