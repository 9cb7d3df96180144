"""ns-2's movement scripts, as setdest, BonnMotion and SUMO write them. They are matched, and never run."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ....errors import InputError
from .tracks import Tracks

_ABOUT_A_PLACE = re.compile(r"(?m)^(?![ \t]*#).*(?:\bsetdest\b|\bset[ \t]+[XY]_).*")
_COMMAND = re.compile(
    r'\s*(?:\$ns_?\s+at\s+(?P<time>\S+)\s+(?P<quote>["{])\s*)?\\?\$node_\((?P<node>\w+)\)\s+'
    r'(?:set\s+(?P<axis>[XY])_|setdest\s+(?P<x>\S+)\s+(?P<y>\S+))\s+(?P<value>[^\s"};]+)'
    r'\s*(?(quote)["}])\s*(?:;?\s*#.*|;\s*)?'
)
_JUMP_SECONDS = 1e-3

Waypoint = tuple[float, float, float]
Order = tuple[
    float, str | None, float, float, float
]  # the time, then an axis and its value, or x, y and speed


def read(path: Path, text: str) -> Tracks:
    """Every node is there from 0 until the last one arrives."""
    starts: dict[str, dict[str, float]] = defaultdict(dict)
    orders: dict[str, list[Order]] = defaultdict(list)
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
            orders[command["node"]].append((time, command["axis"], x, y, value))
    routes = {}
    for node, start in starts.items():
        if len(start) < 2:
            raise InputError(f"{path}: node {node} has no starting place; it needs set X_ and set Y_")
        routes[node] = _follow((0.0, start["X"], start["Y"]), orders.pop(node, []))
    end = max((route[-1, 0] for route in routes.values()), default=0)
    return Tracks({node: np.vstack([route, (end, *route[-1, 1:])]) for node, route in routes.items()})


def _follow(start: Waypoint, orders: list[Order]) -> np.ndarray:
    """An order takes over from wherever the one before has brought the node."""
    route = [start]
    for time, axis, x, y, value in sorted(orders, key=lambda order: order[0]):
        if len(route) > 1 and route[-1][0] > time >= route[-2][0] and not _jumps(route, time):
            (t0, x0, y0), (t1, x1, y1) = route[-2], route.pop()
            share = (time - t0) / (t1 - t0)
            route.append((time, x0 + share * (x1 - x0), y0 + share * (y1 - y0)))
        elif route[-1][0] < time:
            route.append((time, *route[-1][1:]))
        now, here_x, here_y = route[-1]
        if axis:
            if now > time:  # X_ and Y_ of one jump
                route.pop()
            route.append((time + _JUMP_SECONDS, *((value, here_y) if axis == "X" else (here_x, value))))
        elif value > 0:  # A speed of 0 is a pause.
            route.append((now + math.hypot(x - here_x, y - here_y) / value, x, y))
    return np.array(route)


def _jumps(route: list[Waypoint], time: float) -> bool:
    return route[-1][0] == time + _JUMP_SECONDS
