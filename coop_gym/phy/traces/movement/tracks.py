"""From the places that a file records to routes in metres around the AP."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ....files.gaps import PAUSE_STEPS

MAX_COORDINATE = 1e8  # metres, which leaves room for UTM
MAX_SECONDS = 1e12
_SAME_PLACE = 100  # metres. A logger with a clock in whole seconds gives nearby places the same time.
_NEAR = 10_000  # metres
_FASTEST = 350  # metres a second
_STANDING = 10  # metres. Over a gap in which a node moves less, a straight line does no harm.
_DEGREE = 111_000  # metres, about
_NO_GAPS = np.empty((0, 2))
PLAIN_TABLE = (
    "Convert it to a table with a row for each node and time, with x and y in metres or with latitude and "
    "longitude in their place:\n  time (s),node,x,y\n  0,car,10,20\n  1,car,15,20"
)


class Tracks(NamedTuple):
    nodes: dict[str, np.ndarray]  # (records, 3): seconds, then x and y, or latitude and longitude
    geographic: bool = False
    gaps: Mapping[str, np.ndarray] = {}  # (gaps, 2): a node is absent between each of these pairs of times
    planned: bool = False  # The records are the corners of a route, and not samples of it.
    start: float | None = None  # of the file's clock; None is its first record
    parks: bool = False  # A user stays where its records end, until the file's do.


class Movement(dict[str, np.ndarray]):
    """Each node's waypoints. `gaps` and `parks_until` are as in `Track`."""

    def __init__(self, nodes: dict[str, np.ndarray], gaps: dict[str, np.ndarray], parks_until: float) -> None:
        super().__init__(nodes)
        self.gaps, self.parks_until = gaps, parks_until


def unlisted(nodes: dict[str, np.ndarray], steps: np.ndarray) -> dict[str, np.ndarray]:
    """Each node's gaps, in a file that lists everyone who is there at each of the times `steps`."""
    steps, gaps = np.unique(steps), {}
    for name, records in nodes.items():
        times = np.unique(records[:, 0])
        gaps[name] = pairs(times, np.diff(steps.searchsorted(times)) > 1)
    return gaps


def pairs(times: np.ndarray, which: np.ndarray) -> np.ndarray:
    """The times before and after these steps."""
    return np.column_stack([times[:-1][which], times[1:][which]])


def around_the_ap(path: Path, tracks: Tracks, ap: tuple[float, float] | None) -> Movement:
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

    start = low[0] if tracks.start is None else tracks.start
    gaps = {name: tracks.gaps.get(name, _NO_GAPS) - start for name in nodes}
    doubts: dict[str, str] = {}  # the first of each kind
    for name, records in nodes.items():
        who = f"{path}: node {name[:40]!r}"
        records[:, 0] -= start
        records[:, 1:] = _metres(records[:, 1:], origin) if tracks.geographic else records[:, 1:] - origin
        nodes[name] = route = _in_order(who, records, doubts)
        route.flags.writeable = False
        if not tracks.planned:
            _doubt_steps(who, route, gaps[name], tracks.geographic, doubts)
    for doubt in doubts.values():
        warnings.warn(doubt, stacklevel=1)
    return Movement(nodes, gaps, high[0] - start if tracks.parks else -math.inf)


def _doubt_steps(
    who: str, route: np.ndarray, gaps: np.ndarray, geographic: bool, doubts: dict[str, str]
) -> None:
    """Notes a step that is too fast to be true, and one that takes too long to be a straight line."""
    travelled = ~np.isin(route[:-1, 0], gaps[:, 0])
    starts, seconds, metres = (
        each[travelled] for each in (route[:-1, 0], np.diff(route[:, 0]), _steps(route))
    )
    if not len(starts):
        return
    if geographic and (fast := metres > _FASTEST * seconds + _SAME_PLACE).any():
        jump = f"jumps {metres[fast][0]:,.0f} m at {starts[fast][0]:g} s"
        doubts.setdefault("jump", f"{who} {jump}, which may be a false fix")
    usual = np.sort(seconds)[(len(seconds) - 1) // 2]
    if (long := (seconds > PAUSE_STEPS * usual) & (metres > _STANDING)).any():
        j = (seconds * long).argmax()
        doubts.setdefault(
            "gap",
            f"{who} has a gap in its records from {starts[j]:g} to {starts[j] + seconds[j]:g} s, and its "
            f"usual step is {usual:.3g} s. It is taken to cross those {metres[j]:,.0f} m in a straight line. "
            "If it was away, give the later records another node's name, or limit a user with active",
        )


def bounds(nodes: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    lows, highs = zip(*((each.min(axis=0), each.max(axis=0)) for each in nodes.values()), strict=True)
    return np.min(lows, axis=0), np.max(highs, axis=0)


def look_like_degrees(nodes: dict[str, np.ndarray]) -> bool:
    """As metres, these places would all be within a step of each other, and not at the origin."""
    low, high = (each[1:] for each in bounds(nodes))
    return bool(0 < max(high - low) < 1 and 2 < max(abs(low)) <= 180)


def could_be_degrees(nodes: dict[str, np.ndarray]) -> bool:
    """As x and y in degrees, these places are on the globe, and most steps are slower than sound."""
    low, high = (each[1:] for each in bounds(nodes))
    if not (np.maximum(-low, high) <= (360, 90)).all():
        return False
    moves = fast = 0
    for records in nodes.values():
        metres = _DEGREE * _steps(records)
        moves += int(np.count_nonzero(metres))
        fast += int(np.count_nonzero(metres > _FASTEST * abs(np.diff(records[:, 0]))))
    return bool(2 * fast < moves if moves else max(high - low) < 1)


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
