"""ns-2's movement scripts, as setdest, BonnMotion and SUMO write them. They are matched, and never run."""

import math
import re
import warnings
from collections import defaultdict
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ....files.released import as_released
from .tracks import Tracks, pairs

_ABOUT_A_PLACE = re.compile(r"(?m)^(?![ \t]*#).*(?:\bsetdest\b|\bset[ \t]+[XY]_).*")
_COMMAND = re.compile(
    r'\s*(?:\$ns_?\s+at\s+(?P<time>\S+)\s+(?P<quote>["{])\s*)?\\?\$node_\((?P<node>\w+)\)\s+'
    r'(?:set\s+(?P<axis>[XY])_|setdest\s+(?P<x>\S+)\s+(?P<y>\S+))\s+(?P<value>[^\s"};]+)'
    r'\s*(?(quote)["}])\s*(?:;?\s*#.*|;\s*)?'
)
_JUMP_SECONDS = 1e-3
_MOST = 0.8  # of an export's steps agree; the others are changes of lane, and teleports

Waypoint = tuple[float, float, float]


class _Order(NamedTuple):
    """A jump along `axis` to `value`, or else a setdest to x and y at the speed `value`."""

    time: float
    axis: str | None
    x: float
    y: float
    value: float


def read(path: Path, text: str) -> Tracks:
    """Every node is there from 0 until the last one arrives, except in an export from SUMO."""
    starts: dict[str, dict[str, float]] = defaultdict(dict)
    orders: dict[str, list[_Order]] = defaultdict(list)
    for line in _ABOUT_A_PLACE.finditer(text):
        try:
            if not (command := _COMMAND.fullmatch(line[0])):
                raise ValueError
            time, x, y, value = numbers = [float(command[name] or 0) for name in ("time", "x", "y", "value")]
            if not math.isfinite(sum(numbers)) or time < 0 or (value < 0 and not command["axis"]):
                raise ValueError
        except ValueError:
            number = text.count("\n", 0, line.start()) + 1
            raise InputError(
                f"{path}: line {number}: expected set X_, set Y_ or setdest with plain numbers, and no "
                f"negative time or speed; found {line[0].strip()[:80]!r}"
            ) from None
        start = starts[command["node"]]
        if command["axis"] and not time:
            start[command["axis"]] = value
        else:
            orders[command["node"]].append(_Order(time, command["axis"], x, y, value))
    for node, start in starts.items():
        if len(start) < 2:
            raise InputError(f"{path}: node {node} has no starting place; it needs set X_ and set Y_")
        orders[node].sort(key=lambda order: order.time)
    places = {node: (start["X"], start["Y"]) for node, start in starts.items()}
    if not as_released() and (exported := _exported(path, places, orders)):
        return exported
    routes = {node: _follow((0.0, *place), orders.pop(node)) for node, place in places.items()}
    end = max((route[-1, 0] for route in routes.values()), default=0)
    nodes = {node: np.vstack([route, (end, *route[-1, 1:])]) for node, route in routes.items()}
    return Tracks(nodes, planned=True)


def _exported(
    path: Path, places: dict[str, tuple[float, float]], orders: dict[str, list[_Order]]
) -> Tracks | None:
    """The vehicles of SUMO's traceExporter, or None for any other script.

    In each step that a vehicle is on the road, the exporter writes its place and speed as a setdest. So
    the first one leads to where the node already is, and the others follow evenly, as far as the speed goes.
    """
    for node, own in orders.items():
        if not own or (own[0].x, own[0].y) != places[node] or any(order.axis for order in own):
            return None
    nodes = {node: np.array([(o.time, o.x, o.y, o.value) for o in own]) for node, own in orders.items()}
    if all(len(records) < 2 for records in nodes.values()):
        return None
    seconds, east, north, _ = np.concatenate([np.diff(records, axis=0) for records in nodes.values()]).T
    step = np.median(seconds)
    if not step or np.isclose(seconds, step, rtol=1e-3).mean() < _MOST:
        return None
    metres = seconds * np.concatenate([records[1:, 3] for records in nodes.values()])
    if np.isclose(np.hypot(east, north), metres, rtol=0.3, atol=0.5).mean() < _MOST:
        if len({records[0, 0] for records in nodes.values()}) > 1:
            warnings.warn(
                f"{path}: as in ns-2, every node is there all the time. If SUMO exported this file, give its "
                "--fcd-output instead, in which vehicles depart and arrive",
                stacklevel=1,
            )
        return None
    gaps = {node: pairs(each[:, 0], np.diff(each[:, 0]) > 1.5 * step) for node, each in nodes.items()}
    return Tracks({node: each[:, :3] for node, each in nodes.items()}, gaps=gaps, start=0.0, parks=True)


def _follow(start: Waypoint, orders: list[_Order]) -> np.ndarray:
    """An order takes over from wherever the one before has brought the node."""
    route, ahead = [start], list[Waypoint]()
    goal, velocity = start[1:], (0.0, 0.0)
    for time, together in groupby(orders, lambda order: order.time):
        while ahead and ahead[0][0] <= time:
            route.append(ahead.pop(0))
        if route[-1][0] < time:
            route.append(_on_the_way(route[-1], ahead[0], time) if ahead else (time, *route[-1][1:]))
        for _, axis, x, y, value in together:
            now, here_x, here_y = route[-1]
            if axis:
                if now > time:  # X_ and Y_ of one jump
                    route.pop()
                route.append((time + _JUMP_SECONDS, *((value, here_y) if axis == "X" else (here_x, value))))
                ahead = _after_jump(route[-1], goal, velocity) if ahead else []
            elif value > 0 and (seconds := math.hypot(x - here_x, y - here_y) / value):
                goal, velocity = (x, y), ((x - here_x) / seconds, (y - here_y) / seconds)
                ahead = [(now + seconds, x, y)]
            else:  # A speed of 0 is a pause.
                ahead = []
    return np.array(route + ahead)


def _on_the_way(start: Waypoint, end: Waypoint, time: float) -> Waypoint:
    (t0, x0, y0), (t1, x1, y1) = start, end
    share = (time - t0) / (t1 - t0)
    return time, x0 + share * (x1 - x0), y0 + share * (y1 - y0)


def _after_jump(start: Waypoint, goal: tuple[float, float], velocity: tuple[float, float]) -> list[Waypoint]:
    """ns-2 keeps the velocity, and stops each coordinate where it reaches the goal's or is past it."""
    here, moves = np.array(start[1:]), np.array(velocity) != 0
    way = (np.array(goal) - here) * moves
    seconds = np.maximum(way / np.where(moves, velocity, 1), _JUMP_SECONDS)
    return [(start[0] + s, *(here + way * np.minimum(s / seconds, 1))) for s in np.unique(seconds[moves])]
