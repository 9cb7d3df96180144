"""Where the nodes are. The AP is at the origin and is not counted as a node."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...errors import InputError
from ...files.released import or_as_released
from ...scenario import Cell, Scenario
from ...scenario.paths import PRESETS
from ...scenario.relays import read_relays
from .routes import Routes, Track, relay_tracks, trace_paths, user_track


@dataclass(frozen=True, eq=False)
class Topology:
    positions: np.ndarray  # (nodes, 2) metres: the relays, then the users that have a position
    relay_count: int
    user_node: np.ndarray  # (users,) int: each user's row of `positions`, or -1 without one
    routes: Routes | None = None  # if any node moves, comes or goes; `positions` are then those at 0 s

    def at(self, seconds: float) -> "Topology":
        """With the positions of that time. An absent node's are NaN."""
        return replace(self, positions=self.routes.places(np.array([seconds]))[0]) if self.routes else self


def place_nodes(scenario: Scenario) -> Topology:
    relays = _relay_positions(scenario.cell)
    placed = np.array([user.rates is None for user in scenario.users])
    polar = [(user.distance or 0, user.angle) for user in scenario.users if user.rates is None]
    distance, degrees = np.reshape(polar, (-1, 2)).T
    positions = np.concatenate([relays, _cartesian(distance, np.radians(degrees))])
    user_node = np.where(placed, len(relays) + np.cumsum(placed) - 1, -1)
    positions.flags.writeable = user_node.flags.writeable = False
    standing = Topology(positions, len(relays), user_node)
    if not scenario.movement:
        return standing
    return or_as_released(lambda: _set_moving(standing, scenario), trace_paths(scenario))


def _set_moving(standing: Topology, scenario: Scenario) -> Topology:
    tracks, moving = [Track.standing(x, y) for x, y in standing.positions], relay_tracks(scenario)
    for user, (own, node) in enumerate(zip(scenario.users, standing.user_node, strict=True)):
        if own.route:
            tracks[node] = user_track(scenario, user)
        if own.active and node >= 0:
            tracks[node] = _while_active(tracks[node], own.active, f"users[{user}].active")
    user_node = np.where(standing.user_node < 0, -1, standing.user_node + len(moving))
    routes = Routes(moving + tracks)
    return Topology(standing.positions, standing.relay_count + len(moving), user_node, routes).at(0)


def _while_active(track: Track, active: tuple[float, float], field: str) -> Track:
    """The user comes and goes at times when its node is there."""
    comes, goes = max(track.comes, active[0]), min(track.goes, active[1])
    cause = f"misses its records, from {track.comes:g} to {track.goes:g} s"
    for start, end in track.gaps.tolist():
        if start < active[0] and active[1] < end:
            cause = f"lies in a gap in its records, from {start:g} to {end:g} s"
        comes, goes = end if start < comes < end else comes, start if start < goes < end else goes
    if comes > goes:
        raise InputError(f"{field}: {cause}")
    within = (comes <= track.gaps[:, 0]) & (track.gaps[:, 1] <= goes)
    return track._replace(comes=comes, goes=goes, gaps=track.gaps[within])


def _relay_positions(cell: Cell) -> np.ndarray:
    if cell.is_one_model or (cell.routes and cell.relays is None):
        return np.empty((0, 2))
    if isinstance(cell.relays, int):
        area, turn = np.random.default_rng(cell.seed).random((cell.relays, 2)).T
        return _cartesian(cell.radius * np.sqrt(area), 2 * np.pi * turn)
    return np.reshape(_standard_relays() if cell.relays is None else cell.relays, (-1, 2))


@cache
def _standard_relays() -> tuple[tuple[float, float], ...]:
    return read_relays(PRESETS / "relays.csv")


def _cartesian(distance: np.ndarray, radians: np.ndarray) -> np.ndarray:
    return np.column_stack([distance * np.cos(radians), distance * np.sin(radians)])
