"""BonnMotion's .movements: one node a line, as time, x and y again and again, or with z as well."""

import re
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....files.released import as_released
from .tracks import PLAIN_TABLE, Tracks

_LINE = re.compile(r"(?m)^[ \t]*[^#\s].*")
_NUMBERS = re.compile(r"[\d\s.eE+-]+")


def recognises(text: str) -> bool:
    """Its lines hold several waypoints. A table's rows are all of one length, and follow the time."""
    lines = [line[0] for line in islice(_LINE.finditer(text), 50)]
    if not lines or not _NUMBERS.fullmatch(lines[0]):
        return False
    rows = [line.split() for line in lines]
    if max(map(len, rows)) < 6:
        return False
    # Short rows at several times, below one long line, are a table with a line of settings above it.
    if max(map(len, rows[1:]), default=0) < 6 and len({row[0] for row in rows[1:]}) > 1 and not as_released():
        return False
    try:
        rising = len(rows) > 1 and all(float(a[0]) <= float(b[0]) for a, b in pairwise(rows))
        timed = rising and (float(rows[0][0]) > 1e9 or len({row[0] for row in rows}) > 2)
    except ValueError:
        timed = False
    return len({len(row) for row in rows[:-1] or rows}) > 1 or not timed


def read(path: Path, text: str) -> Tracks:
    """Nodes are numbered from 0. One with a single waypoint stands there to the end."""
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        try:
            if _LINE.match(line):
                lines.append((number, np.array(line.split(), float)))
        except ValueError as error:
            raise InputError(f"{path}: line {number}: {str(error)[:80]}") from None
    faults = {
        width: next((n for n, each in lines if len(each) % width or (np.diff(each[::width]) < 0).any()), 0)
        for width in ((4,) if re.match(r"\s*#\s*3D\b", text) else (3, 4))
    }
    width = next((width for width, line in faults.items() if not line), None)
    if width is None:
        raise InputError(
            f"{path}: line {max(faults.values())} is not BonnMotion's time, x and y again and again, "
            "in order of time; it may be cut short, or be in another format. " + PLAIN_TABLE
        )
    routes = [values.reshape(-1, width)[:, :3] for _, values in lines]
    end = max(route[-1, 0] for route in routes)
    routes = [route if len(route) > 1 else np.vstack([route, (end, *route[0, 1:])]) for route in routes]
    return Tracks({str(node): route for node, route in enumerate(routes)}, planned=True)
