"""Where each node of a scenario is at any time, and whether it is there at all."""

import math
import os
import reprlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, TooLargeError
from ...scenario import Scenario
from ...scenario.routes import Route, each_route
from .loss import reach
from .mobility import MODEL_SECONDS, model_route

MODEL_RELAYS = 50  # that follow a model, unless `cell.relays` counts them
MODEL_STARTS = 120.0  # seconds of a model's route in which an episode may start
MAX_MOVING_RELAYS = 50_000
SLACK = 1e-7  # seconds; a slot's time is rounded, and must not miss the instant at which a node comes
_RELAY_STREAM, _USER_STREAM = 2, 3  # of `cell.seed`


class Track(NamedTuple):
    """One node's straight lines between waypoints. It holds its first and last place while it is present."""

    times: np.ndarray
    places: np.ndarray  # x + iy, in metres from the AP
    comes: float = -math.inf
    goes: float = math.inf
    endless: bool = False  # A model's route is retraced, back and forth, which keeps its law.

    @classmethod
    def standing(cls, x: float, y: float) -> "Track":
        return cls(np.zeros(1), np.array([complex(x, y)]))

    @property
    def settles(self) -> float:
        """The time up to which an episode may start, for this node's sake."""
        return MODEL_STARTS if self.endless else self.times[-1]

    def at(self, seconds: np.ndarray) -> np.ndarray:
        if self.endless:
            seconds = MODEL_SECONDS - abs(seconds % (2 * MODEL_SECONDS) - MODEL_SECONDS)
        return np.interp(seconds, self.times, self.places)

    def nearest(self) -> float:
        """Metres from the AP, at its closest."""
        start, step = self.places, np.diff(self.places, append=self.places[-1])
        along = -(start * step.conj()).real / np.maximum(abs(step) ** 2, 1e-300)
        return abs(start + along.clip(0, 1) * step).min()


class Routes:
    """The tracks of all nodes, in the order of `Topology.positions`."""

    def __init__(self, tracks: list[Track]) -> None:
        self.tracks = tracks
        self._comes, self._goes = np.array([(track.comes, track.goes) for track in tracks]).reshape(-1, 2).T
        self._first = np.array([track.places[0] for track in tracks], complex)
        self._moves = np.array([len(track.times) > 1 for track in tracks], bool)

    def places(self, seconds: np.ndarray) -> np.ndarray:
        """(times, nodes, 2), and NaN where a node is absent."""
        present = is_present(self._comes, self._goes, seconds[:, None])
        places = np.tile(self._first, (len(seconds), 1))
        for node in np.flatnonzero(self._moves & present.any(axis=0)):
            places[:, node] = self.tracks[node].at(seconds)
        places[~present] = complex(math.nan, math.nan)
        return places.view(float).reshape(len(seconds), -1, 2)


def is_present(comes: Any, goes: Any, seconds: Any) -> Any:
    return (comes - SLACK <= seconds) & (seconds <= goes + SLACK)


def user_track(scenario: Scenario, user: int) -> Track:
    """Of a user with a route, whatever its `active` span."""
    route, field = scenario.users[user].route, f"users[{user}].route"
    tracks = _tracks(scenario, route, field, [(_USER_STREAM, user)])
    if len(tracks) > 1:
        raise InputError(f"{field}.node: is required, since the trace has the nodes {_names(tracks)}")
    return _within_reach(scenario, list(tracks.values()), route, field)[0]


def relay_tracks(scenario: Scenario) -> list[Track]:
    """Of `cell.routes`. A whole trace gives each node that no user takes and that comes within reach."""
    cell, found = scenario.cell, list[Track]()
    for number, route in enumerate(each_route(cell.routes)):
        field = "cell.routes" if route is cell.routes else f"cell.routes[{number}]"
        count = (MODEL_RELAYS if cell.relays is None else cell.relays) if cell.is_one_model else 1
        tracks = _tracks(scenario, route, field, [(_RELAY_STREAM, number + i) for i in range(count)])  # type: ignore[arg-type]
        if isinstance(route, Route) and route.trace and route.node is None:
            for own in (user.route for user in scenario.users):
                if isinstance(own, Route) and own.trace == route.trace:
                    tracks = {name: track for name, track in tracks.items() if own.node not in (name, None)}
        found += _within_reach(scenario, list(tracks.values()), route, field)
    if len(found) > MAX_MOVING_RELAYS:
        raise TooLargeError(
            f"cell.routes: {len(found):,} nodes come within reach; the limit is {MAX_MOVING_RELAYS:,}"
        )
    return found


def _tracks(scenario: Scenario, route: Any, field: str, streams: list[tuple[int, int]]) -> dict[str, Track]:
    """By name. A model gives one for each of the `streams`."""
    cell = scenario.cell
    if not isinstance(route, Route):
        return {"": _through(np.array(route))}
    if route.trace is None:
        rngs = (np.random.default_rng(np.random.SeedSequence(cell.seed, spawn_key=key)) for key in streams)
        return {
            str(i): Track(*model_route(route, cell.radius, rng), endless=True) for i, rng in enumerate(rngs)
        }
    try:
        nodes = _read(route.trace, cell.ap, _stamp(route.trace))
    except InputError as error:
        raise InputError(f"{field}.trace: {error}") from None
    if route.node is None:
        return nodes
    if route.node not in nodes:
        raise InputError(f"{field}.node: {route.trace} has no node {route.node!r}, but {_names(nodes)}")
    return {route.node: nodes[route.node]}


def trace_stamps(scenario: Scenario) -> tuple[object, ...]:
    """Changes when one of the routes' files does."""
    routes = [*each_route(scenario.cell.routes), *(user.route for user in scenario.users)]
    return tuple(_stamp(route.trace) for route in routes if isinstance(route, Route) and route.trace)


def _stamp(path: str) -> tuple[int, int] | None:
    status = os.stat(path) if os.path.isfile(path) else None
    return status and (status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=4)
def _read(path: str, ap: tuple[float, float] | None, stamp: object) -> dict[str, Track]:
    from ..traces.movement import read_movement  # late, since it loads libraries that few runs need

    nodes = read_movement(path, ap)
    return {name: _through(rows)._replace(comes=rows[0, 0], goes=rows[-1, 0]) for name, rows in nodes.items()}


def _through(rows: np.ndarray) -> Track:
    return Track(rows[:, 0].copy(), rows[:, 1] + 1j * rows[:, 2])


def _within_reach(scenario: Scenario, tracks: list[Track], route: Any, field: str) -> list[Track]:
    if not tracks or tracks[0].endless:
        return tracks
    nearest, limit = np.array([track.nearest() for track in tracks]), reach(scenario.phy)
    if nearest.min() > limit:
        advice = "x and y are metres from the AP"
        if isinstance(route, Route):
            advice = "set cell.ap to the AP's place in the trace, as [x, y] or [latitude, longitude]"
        raise InputError(
            f"{field}: never comes within reach of the AP: its closest is {nearest.min():,.0f} m, and "
            f"no link works beyond {limit:,.0f} m; {advice}"
        )
    return [track for track, metres in zip(tracks, nearest, strict=True) if metres <= limit]


def _names(nodes: dict[str, Track]) -> str:
    return reprlib.repr(list(nodes))[1:-1] + (f" ({len(nodes):,} in all)" if len(nodes) > 6 else "")
