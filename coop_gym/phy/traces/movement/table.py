"""Tables of time with x and y, or with latitude and longitude, and perhaps a node."""

import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....files.cells import NO_VALUE, Heading, words_of
from ....files.columns import Column, Role, columns_of, may_be_title, only, stated_unit, with_header
from ....files.table import TextTable
from ....files.times import read_times, time_columns, unnamed_times
from ....files.units import Unit
from ..devices import DEVICE, find_devices
from ..logs import read_log
from .tracks import MAX_COORDINATE, Tracks, look_like_degrees

_METRES = {
    word: Unit(words.split()[0], scale)
    for words, scale in [
        ("m metre metres meter meters", 1.0),
        ("km kilometres kilometers", 1e3),
        ("cm", 1e-2),
        ("mm", 1e-3),
        ("ft feet", 0.3048),
    ]
    for word in words.split()
}
_DEGREES = dict.fromkeys(["deg", "degree", "degrees"], Unit("degrees", 1.0))
_BESIDE = {"pos", "position", "coord", "coordinate", "location", "gps", "wgs84", "in", *DEVICE.words}
_AXES = {
    "x": Role({"x", "posx", "xpos", "easting"}, {*_BESIDE, *_METRES, "east"}),
    "y": Role({"y", "posy", "ypos", "northing"}, {*_BESIDE, *_METRES, "north"}),
    "latitude": Role({"lat", "latitude"}, {*_BESIDE, *_DEGREES, "decimal", "n"}),
    "longitude": Role({"lon", "lng", "long", "longitude"}, {*_BESIDE, *_DEGREES, "decimal", "e"}),
}
_MOVERS = "name track trip traj trajectory uid car taxi bus person pedestrian agent relay uav drone robot"
_NODE = DEVICE._replace(words={*DEVICE.words, *_MOVERS.split(), "camera", "object"})
_NAME_IT = "a header must name time with x and y, or with latitude and longitude, once each; found"


def read(path: Path, text: str) -> Tracks:
    table = read_log(path, text, _is_header)
    if table.header and not any(role.find(columns_of(table.header)) for role in _AXES.values()):
        table = with_header(table, []) if may_be_title(table) else table
    if not table.header and table.width == 3:
        table = with_header(table, ["time", "x", "y"])
    columns = columns_of(table.header, table.width)
    found = {name: role.find(columns) for name, role in _AXES.items()}
    geographic = bool(found["latitude"] or found["longitude"]) and not (found["x"] and found["y"])
    names = ("latitude", "longitude") if geographic else ("x", "y")
    axes = {name: only(table, found[name], name, _NAME_IT) for name in names}
    others = [column for column in columns if column not in axes.values()]
    time = only(
        table, time_columns(others) or unnamed_times(table, others, len(others) == 1), "time", _NAME_IT
    )
    others.remove(time)

    table = _with_places(table, list(axes.values()), geographic)
    places = [_axis(table, column, name, geographic) for name, column in axes.items()]
    lone = (each for each in _NODE.find(others) if len({row.cells[each.index] for row in table.rows}) == 1)
    node = find_devices(table, others, time, _NODE) or next(lone, None)
    rows = defaultdict(list)
    for j, (line, cells) in enumerate(table.rows):
        if node and not cells[node.index] and cells[node.index] != table.rows[0].cells[node.index]:
            raise table.error(line, f"the node in {node} is missing")
        rows[(node and cells[node.index].removesuffix(".0")) or "0"].append(j)
    spellings: dict[str, str] = {}
    for name in rows:
        if (
            other := spellings.setdefault(unicodedata.normalize("NFKC", name).lower().strip("."), name)
        ) != name:
            warnings.warn(f"{path}: {other[:40]!r} and {name[:40]!r} are read as two nodes", stacklevel=1)
            break
    grouped = all(own[-1] - own[0] < len(own) for own in rows.values())
    restarts = [own[0] for own in rows.values()] if grouped else [0]
    remedy = 'write it in the heading, as in "time (s)" or "time (ms)"'
    times = read_times(table, time, remedy, restarts=restarts)
    records = np.column_stack([times.seconds, *places])
    nodes = {name: records[own] for name, own in rows.items()}
    if (
        not geographic
        and look_like_degrees(nodes)
        and not any(map(_reader(_METRES), (a.text for a in axes.values())))
    ):
        raise InputError(
            f"{path}: x and y change by less than 1, so they look like degrees; name the columns latitude "
            'and longitude, or else "x (m)" and "y (m)"'
        )
    return Tracks(nodes, geographic)


def _is_header(header: Sequence[Heading]) -> bool:
    found = [role.find(columns_of(header)) for role in _AXES.values()]
    # "x and y in metres" is a comment.
    return (all(found[:2]) or all(found[2:])) and not {"and", "in", "are"} & {each.text for each in header}


def _with_places(table: TextTable, axes: list[Column], geographic: bool) -> TextTable:
    """A receiver with no fix writes nothing, or 0 for both."""

    def blank(cell: str) -> bool:
        return cell.lower() in NO_VALUE or (geographic and not cell.strip("+-0.,"))

    rows = [row for row in table.rows if not all(blank(row.cells[axis.index]) for axis in axes)]
    if not rows:
        raise InputError(f"{table.path}: no row has a place")
    if missing := len(table.rows) - len(rows):
        message = f"{table.path}: {missing} of {len(table.rows)} rows have no place, and are skipped"
        warnings.warn(message, stacklevel=1)
    return replace(table, rows=rows)


def _axis(table: TextTable, column: Column, name: str, geographic: bool) -> np.ndarray:
    units, remedy = (_DEGREES, "it must be degrees") if geographic else (_METRES, "use m, km, cm, mm or ft")
    role = _AXES[name]._replace(words={*_AXES[name].words, "x", "y", "position", "coordinate"})
    unit = stated_unit(table, column, role, _reader(units), remedy)
    values = table.numbers(column.index, f"the {name}", 360 if geographic else MAX_COORDINATE)
    return np.array(values) * (unit.scale if unit else 1)


def _reader(units: dict[str, Unit]) -> Callable[[str], Unit | None]:
    return lambda text: next((units[word] for word in words_of(text) if word in units), None)
