"""Where each node of a scenario is at any time, and whether it is there at all."""

import math
import os
import reprlib
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, TooLargeError
from ...files.released import as_released
from ...scenario import Scenario
from ...scenario.routes import Route, each_route
from .loss import reach
from .mobility import MODEL_SECONDS, model_route

MODEL_RELAYS = 50  # that follow a model, unless `cell.relays` counts them
MODEL_STARTS = 120.0  # seconds of a model's route in which an episode may start
MAX_MOVING_RELAYS = 50_000
SLACK = 1e-7  # seconds; a slot's time is rounded, and must not miss the instant at which a node comes
_RELAY_STREAM, _USER_STREAM = 2, 3  # of `cell.seed`
_NOWHERE = complex(math.nan, math.nan)


class Track(NamedTuple):
    """One node's straight lines between waypoints. It holds its first and last place while it is present."""

    times: np.ndarray
    places: np.ndarray  # x + iy, in metres from the AP
    comes: float = -math.inf
    goes: float = math.inf
    endless: bool = False  # A model's route is retraced, back and forth, which keeps its law.
    gaps: np.ndarray = np.empty((0, 2))  # It is absent between each of these pairs of its times.
    parks_until: float = -math.inf  # As a user, it stays at its last place until then.

    @classmethod
    def standing(cls, x: float, y: float) -> "Track":
        return cls(np.zeros(1), np.array([complex(x, y)]))

    @property
    def settles(self) -> float:
        """The time up to which an episode may start, for this node's sake."""
        return MODEL_STARTS if self.endless else self.times[-1]

    def at(self, seconds: np.ndarray) -> np.ndarray:
        return np.interp(_retraced(seconds) if self.endless else seconds, self.times, self.places)

    def in_gap(self, seconds: np.ndarray) -> np.ndarray:
        begun = self.gaps[:, 0].searchsorted(seconds - SLACK)
        return begun > self.gaps[:, 1].searchsorted(seconds + SLACK, "right")

    def nearest(self) -> float:
        """Metres from the AP, at its closest."""
        start, step = self.places, np.diff(self.places, append=self.places[-1])
        step[np.isin(self.times, self.gaps[:, 0])] = 0
        along = -(start * step.conj()).real / np.maximum(abs(step) ** 2, 1e-300)
        return abs(start + along.clip(0, 1) * step).min()


class Routes:
    """The tracks of all nodes, in the order of `Topology.positions`.

    All waypoints are in one sorted array, so that `places` makes no call for each node. The protocol asks
    for places more often where there are more nodes, and such calls would make its time quadratic.
    """

    def __init__(self, tracks: list[Track]) -> None:
        self.tracks = tracks
        self._comes, self._goes = np.array([(track.comes, track.goes) for track in tracks]).reshape(-1, 2).T
        self._endless = np.array([track.endless for track in tracks], bool)
        self._first_time = np.array([track.times[0] for track in tracks], float)
        # NumPy sorts complex numbers by their real part first, so these are sorted by node and then by time.
        self._keys = _joined([node + 1j * track.times for node, track in enumerate(tracks)], complex)
        self._places = _joined([track.places for track in tracks], complex)
        self._starts_gap = _joined([np.isin(track.times, track.gaps[:, 0]) for track in tracks], bool)

    def places(self, seconds: np.ndarray) -> np.ndarray:
        """(times, nodes, 2), and NaN where a node is absent."""
        node, moment = is_present(self._comes[:, None], self._goes[:, None], seconds).nonzero()
        time = np.where(self._endless[node], _retraced(seconds)[moment], seconds[moment])
        time = np.maximum(time, self._first_time[node])
        last = self._keys.searchsorted(node + 1j * time, "right") - 1
        following = np.minimum(last + 1, len(self._keys) - 1)
        start, end, here = self._keys[last], self._keys[following], self._places[last]
        under_way = (end.real == node) & (following > last)
        pace = np.divide(1, end.imag - start.imag, out=np.zeros(len(time)), where=under_way)
        here += (self._places[following] - here) * pace * (time - start.imag)
        here[self._starts_gap[last] & (start.imag + SLACK < time) & (time < end.imag - SLACK)] = _NOWHERE
        places = np.full((len(seconds), len(self.tracks)), _NOWHERE)
        places[moment, node] = here
        return places.view(float).reshape(len(seconds), -1, 2)


def _joined(arrays: list[np.ndarray], kind: type) -> np.ndarray:
    return np.concatenate([np.empty(0, kind), *arrays])


def _retraced(seconds: np.ndarray) -> np.ndarray:
    return MODEL_SECONDS - abs(seconds % (2 * MODEL_SECONDS) - MODEL_SECONDS)


def is_present(comes: Any, goes: Any, seconds: Any) -> Any:
    return (comes - SLACK <= seconds) & (seconds <= goes + SLACK)


def user_track(scenario: Scenario, user: int) -> Track:
    """Of a user with a route, whatever its `active` span."""
    route, field = scenario.users[user].route, f"users[{user}].route"
    tracks = _tracks(scenario, route, field, [(_USER_STREAM, user)])
    if len(tracks) > 1:
        raise InputError(f"{field}.node: is required, since the trace has the nodes {_names(tracks)}")
    (track,) = _within_reach(scenario, list(tracks.values()), route, field)
    active = scenario.users[user].active
    if min(track.parks_until, active[1] if active else math.inf) <= track.goes:
        return track
    warnings.warn(
        f"{field}: its vehicle arrives at {track.goes:g} s. As in ns-2, the user then stays there until "
        f"{track.parks_until:g} s. To have it leave, set active = [{track.comes:g}, {track.goes:g}]",
        stacklevel=1,
    )
    return track._replace(goes=track.parks_until)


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
        nodes = _read(route.trace, cell.ap, _stamp(route.trace), as_released())
    except InputError as error:
        raise InputError(f"{field}.trace: {error}") from None
    if route.node is None:
        return nodes
    if route.node not in nodes:
        raise InputError(f"{field}.node: {route.trace} has no node {route.node!r}, but {_names(nodes)}")
    return {route.node: nodes[route.node]}


def trace_paths(scenario: Scenario) -> list[str]:
    routes = [*each_route(scenario.cell.routes), *(user.route for user in scenario.users)]
    return [route.trace for route in routes if isinstance(route, Route) and route.trace]


def trace_stamps(scenario: Scenario) -> tuple[object, ...]:
    """Changes when one of the routes' files does."""
    return tuple(map(_stamp, trace_paths(scenario)))


def _stamp(path: str) -> tuple[int, int] | None:
    status = os.stat(path) if os.path.isfile(path) else None
    return status and (status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=4)
def _read(path: str, ap: tuple[float, float] | None, *version: object) -> dict[str, Track]:
    from ..traces.movement import read_movement  # late, since it loads libraries that few runs need

    nodes = read_movement(path, ap)
    return {
        name: _through(rows)._replace(
            comes=rows[0, 0], goes=rows[-1, 0], gaps=nodes.gaps[name], parks_until=nodes.parks_until
        )
        for name, rows in nodes.items()
    }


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
