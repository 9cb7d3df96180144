"""From the places that a file records to routes in metres around the AP."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....errors import InputError

MAX_COORDINATE = 1e8  # metres, which leaves room for UTM
MAX_SECONDS = 1e12
_SAME_PLACE = 100  # metres. A logger with a clock in whole seconds gives nearby places the same time.
_NEAR = 10_000  # metres
_FASTEST = 350  # metres a second


class Tracks(NamedTuple):
    nodes: dict[str, np.ndarray]  # (records, 3): seconds, then x and y, or latitude and longitude
    geographic: bool = False


def around_the_ap(path: Path, tracks: Tracks, ap: tuple[float, float] | None) -> dict[str, np.ndarray]:
    nodes = tracks.nodes
    if not nodes:
        raise InputError(f"{path} holds no node with a time and a place")
    for name, records in nodes.items():
        _check_range(f"{path}: node {name[:40]!r}", records, tracks.geographic)
    if tracks.geographic:
        east = next(iter(nodes.values()))[0, 2]
        for records in nodes.values():  # A route may cross the date line.
            records[:, 2] += 360 * np.round((east - records[:, 2]) / 360)
    low, high = bounds(nodes)
    if low[0] == high[0]:
        raise InputError(f"{path}: all its records have one time, so it holds no movement")
    middle = (low[1:] + high[1:]) / 2
    origin = middle if ap is None else np.array(ap)
    if ap is not None and tracks.geographic:
        _check_ap(path, origin, middle)

    doubts: dict[str, str] = {}  # the first of each kind
    for name, records in nodes.items():
        records[:, 0] -= low[0]
        records[:, 1:] = _metres(records[:, 1:], origin) if tracks.geographic else records[:, 1:] - origin
        nodes[name] = route = _in_order(f"{path}: node {name[:40]!r}", records, doubts)
        route.flags.writeable = False
        if (
            tracks.geographic
            and (fast := _steps(route) > _FASTEST * np.diff(route[:, 0]) + _SAME_PLACE).any()
        ):
            jump = f"jumps {_steps(route)[fast][0]:,.0f} m at {route[fast.argmax(), 0]:g} s"
            doubts.setdefault("jump", f"{path}: node {name[:40]!r} {jump}, which may be a false fix")
    for doubt in doubts.values():
        warnings.warn(doubt, stacklevel=1)
    return nodes


def bounds(nodes: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    lows, highs = zip(*((each.min(axis=0), each.max(axis=0)) for each in nodes.values()), strict=True)
    return np.min(lows, axis=0), np.max(highs, axis=0)


def look_like_degrees(nodes: dict[str, np.ndarray]) -> bool:
    """As metres, these places would all be within a step of each other, and not at the origin."""
    low, high = (each[1:] for each in bounds(nodes))
    return bool(0 < max(high - low) < 1 and 2 < max(abs(low)) <= 180)


def _check_range(who: str, records: np.ndarray, geographic: bool) -> None:
    limits = (MAX_SECONDS, 90, 360) if geographic else (MAX_SECONDS, MAX_COORDINATE, MAX_COORDINATE)
    if (inside := abs(records) <= limits).all():
        return
    row, column = np.argwhere(~inside)[0]
    what = (("time", "latitude", "longitude") if geographic else ("time", "x", "y"))[column]
    cause = f"{who} has the {what} {records[row, column]:.9g}, which is not within {limits[column]:g} of 0"
    if what == "latitude" and (abs(records[:, 1:]) <= (180, 90)).all():
        raise InputError(f"{cause}; latitude and longitude seem to be swapped")
    raise InputError(
        f"{cause}; it must be in {'seconds' if column == 0 else 'degrees' if geographic else 'metres'}"
    )


def _check_ap(path: Path, ap: np.ndarray, middle: np.ndarray) -> None:
    def distance(place: np.ndarray) -> float:
        valid = (abs(place) <= (90, 360)).all()
        return float(np.hypot(*_metres(middle[None], place)[0])) if valid else np.inf

    given = f"ap is {ap[0]:.9g}, {ap[1]:.9g}, and the middle of {path} is at {middle[0]:.6f}, {middle[1]:.6f}"
    if distance(ap) > max(_NEAR, 10 * distance(ap[::-1])) and distance(ap[::-1]) < 10 * _NEAR:
        raise InputError(f"{given}; latitude and longitude are swapped in one of them. Latitude comes first")
    if distance(ap) == np.inf:
        raise InputError(f"{given}; for this file ap must be a latitude and a longitude, in degrees")


def _metres(degrees: np.ndarray, origin: np.ndarray) -> np.ndarray:
    from pymap3d import geodetic2enu

    east, north, up = geodetic2enu(degrees[:, 0], degrees[:, 1], np.zeros(len(degrees)), *origin, 0)
    # Keeping the drop below the horizon stops the far side of the globe from landing on the AP.
    distance, bearing = np.sqrt(east**2 + north**2 + up**2), np.arctan2(north, east)
    return np.column_stack([distance * np.cos(bearing), distance * np.sin(bearing)])


def _steps(route: np.ndarray) -> np.ndarray:
    return np.hypot(*np.diff(route[:, 1:], axis=0).T)


def _in_order(who: str, records: np.ndarray, doubts: dict[str, str]) -> np.ndarray:
    """Sorted by time, with one mean place for each time."""
    steps = np.diff(records[:, 0])
    if (steps > 0).all():
        return records
    several = "if the rows are of several nodes, name them in a column called node"
    times, moment, counts = np.unique(records[:, 0], return_inverse=True, return_counts=True)
    route = np.column_stack([times, *(np.bincount(moment, records[:, j]) / counts for j in (1, 2))])
    apart = 2 * np.hypot(*(records - route[moment])[:, 1:].T)
    twice = f"{who} is in places {apart.max():,.0f} m apart at {records[apart.argmax(), 0]:g} s"
    if apart.max() > _SAME_PLACE:
        raise InputError(f"{twice}; {several}")
    if apart.max() > 1:
        doubts.setdefault("twice", f"{twice}, and their mean is used; {several}")
    if steps.min() < 0 < steps.max():
        doubts.setdefault("order", f"{who} goes back in time, so its records were sorted; {several}")
    return route
