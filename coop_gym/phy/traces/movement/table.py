"""Tables of time with x and y, or with latitude and longitude, and perhaps a node."""

import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....files.cells import NO_VALUE, FileRow, Heading, words_of
from ....files.columns import Column, Role, columns_of, may_be_title, only, with_header
from ....files.labels import several_nodes
from ....files.released import as_released
from ....files.stated import check_metres, stated_unit
from ....files.table import TextTable
from ....files.times import read_times, time_columns, unnamed_times
from ....files.units import LENGTH_UNITS, Unit, length_unit
from ..devices import DEVICE, find_devices
from ..logs import read_log, unknown_format
from .tracks import MAX_COORDINATE, PLAIN_TABLE, Tracks, look_like_degrees, unlisted

_DEGREES = dict.fromkeys(["deg", "degree", "degrees"], Unit("degrees", 1.0))
_BESIDE = {"pos", "position", "coord", "coordinate", "location", "gps", "wgs84", "in", *DEVICE.words}
_AXES = {
    "x": Role({"x", "posx", "xpos", "easting"}, {*_BESIDE, *LENGTH_UNITS, "east"}),
    "y": Role({"y", "posy", "ypos", "northing"}, {*_BESIDE, *LENGTH_UNITS, "north"}),
    "latitude": Role({"lat", "latitude"}, {*_BESIDE, *_DEGREES, "decimal", "n"}),
    "longitude": Role({"lon", "lng", "long", "longitude"}, {*_BESIDE, *_DEGREES, "decimal", "e"}),
}
_MOVERS = "name track trip traj trajectory uid car taxi bus person pedestrian agent relay uav drone robot"
_NODE = DEVICE._replace(words={*DEVICE.words, *_MOVERS.split(), "camera", "object"})
_NAME_IT = "a header must name time with x and y, or with latitude and longitude, once each; found"
_TIME_UNIT = 'write it in the heading, as in "time (s)" or "time (ms)"'


def read(path: Path, text: str) -> Tracks:
    table = _one_kind_a_row(read_log(path, text, _is_header, PLAIN_TABLE))
    if table.header and not any(role.find(columns_of(table.header)) for role in _AXES.values()):
        table = with_header(table, []) if may_be_title(table) else table
    if not table.header and table.width == 3:
        table = with_header(table, ["time", "x", "y"])
    columns = columns_of(table.header, table.width)
    axes = _axes(table, columns)
    geographic = "latitude" in axes
    others = [column for column in columns if column not in axes.values()]
    time = only(
        table, time_columns(others) or unnamed_times(table, others, len(others) == 1), "time", _NAME_IT
    )
    others.remove(time)

    # SUMO's CSV lists everyone at each of its steps, and a step with nobody has a row with no place.
    stepped = "timestep" in time.words and not as_released()
    whole, table = table, _with_places(table, list(axes.values()), geographic, quiet=stepped)
    places = [_axis(table, column, name, geographic) for name, column in axes.items()]
    rows = _rows_by_node(table, _node_column(table, others, time, list(axes.values())))
    grouped = all(own[-1] - own[0] < len(own) for own in rows.values())
    restarts = [own[0] for own in rows.values()] if grouped else [0]
    times = read_times(table, time, _TIME_UNIT, restarts=restarts)
    records = np.column_stack([times.seconds, *places])
    nodes = {name: records[own] for name, own in rows.items()}
    if not geographic and look_like_degrees(nodes) and not any(length_unit(a.text) for a in axes.values()):
        raise InputError(
            f"{path}: x and y change by less than 1, so they look like degrees; name the columns latitude "
            'and longitude, or else "x (m)" and "y (m)"'
        )
    if not stepped:
        return Tracks(nodes, geographic)
    steps = read_times(replace(whole, rows=[table.rows[0], *whole.rows]), time, _TIME_UNIT)
    return Tracks(nodes, geographic, unlisted(nodes, steps.seconds))


def _is_header(header: Sequence[Heading]) -> bool:
    columns = columns_of(header)
    found = [role.find(columns) for role in _AXES.values()]
    placed = all(found[:2]) or all(found[2:]) or bool(_kinds(columns))
    # "x and y in metres" is a comment.
    return placed and not {"and", "in", "are"} & {each.text for each in header}


def _axes(table: TextTable, columns: list[Column]) -> dict[str, Column]:
    found = {name: role.find(columns) for name, role in _AXES.items()}
    geographic = bool(found["latitude"] or found["longitude"]) and not (found["x"] and found["y"])
    names = ("latitude", "longitude") if geographic else ("x", "y")
    try:
        return {name: only(table, found[name], name, _NAME_IT) for name in names}
    except InputError as error:
        raise error if any(found.values()) else unknown_format(table.path, error, PLAIN_TABLE) from None


def _kinds(columns: list[Column]) -> dict[str, dict[str, Column]]:
    """Each kind of node that has columns of its own, such as vehicle_x or person_x, with those columns."""
    kinds: dict[str, dict[str, Column]] = defaultdict(dict)
    for column in columns:
        if len(column.words) > 1 and column.words[0] in _NODE.words - {"id"}:
            rest = column._replace(text=re.sub(r"^\W*[^\W_]+", "", column.text), words=column.words[1:])
            for name, role in {**_AXES, "node": Role({"id", "name"}, set())}.items():
                if role.find([rest]):
                    kinds[column.words[0]][name] = rest
    pairs = ({"x", "y"}, {"latitude", "longitude"})
    return {kind: own for kind, own in kinds.items() if any(pair <= own.keys() for pair in pairs)}


def _one_kind_a_row(table: TextTable) -> TextTable:
    """Stacks the columns of several kinds of node. A kind with no column of names is one node."""
    columns = columns_of(table.header, table.width)
    kinds = _kinds(columns)
    times = time_columns(columns) or unnamed_times(table, columns, False)
    taken = {column.index for own in kinds.values() for column in own.values()}
    placed = [column.index for role in _AXES.values() for column in role.find(columns)]
    if len(kinds) == 1 and not placed:  # The kind's word stays only in the heading of its names.
        axes_only = (column for own in kinds.values() for name, column in own.items() if name != "node")
        texts = {column.index: column.text for column in axes_only}
        return with_header(table, [texts.get(column.index, column.text) for column in columns])
    if len(kinds) < 2 or len(times) != 1 or not set(placed) <= taken or as_released():
        return table
    first = next(iter(kinds.values()))
    axes = ("x", "y") if {"x", "y"} <= first.keys() else ("latitude", "longitude")
    for kind, own in kinds.items():
        if any(axis not in own or own[axis].words != first[axis].words for axis in axes):
            raise table.error(table.header_line, f"the places of {kind} are headed unlike the others")
    rows, owners = [], dict[str, str]()
    for line, cells in table.rows:
        listed = []
        for kind, own in kinds.items():
            if any(place := [cells[own[axis].index] for axis in axes]):
                name = cells[own["node"].index] if "node" in own else kind
                name = name if owners.setdefault(name, kind) == kind else f"{kind} {name}"
                listed.append([name, *place])
        rows += [FileRow(line, [cells[times[0].index], *each]) for each in listed or [["", "", ""]]]
    return with_header(replace(table, rows=rows), [times[0].text, "node", *(first[a].text for a in axes)])


def _node_column(table: TextTable, others: list[Column], time: Column, axes: list[Column]) -> Column | None:
    lone = (each for each in _NODE.find(others) if len({row.cells[each.index] for row in table.rows}) == 1)
    return (
        find_devices(table, others, time, _NODE)
        or several_nodes(table, others, time, axes)
        or next(lone, None)
    )


def _rows_by_node(table: TextTable, node: Column | None) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for j, (line, cells) in enumerate(table.rows):
        if node and not cells[node.index] and cells[node.index] != table.rows[0].cells[node.index]:
            raise table.error(line, f"the node in {node} is missing")
        rows[(node and cells[node.index].removesuffix(".0")) or "0"].append(j)
    spellings: dict[str, str] = {}
    for name in rows:
        other = spellings.setdefault(unicodedata.normalize("NFKC", name).lower().strip("."), name)
        if other != name:
            warnings.warn(
                f"{table.path}: {other[:40]!r} and {name[:40]!r} are read as two nodes", stacklevel=1
            )
            break
    return rows


def _with_places(table: TextTable, axes: list[Column], geographic: bool, quiet: bool) -> TextTable:
    """A receiver with no fix writes nothing, or 0 for both."""

    def blank(cell: str) -> bool:
        return cell.lower() in NO_VALUE or (geographic and not cell.strip("+-0.,"))

    rows = [row for row in table.rows if not all(blank(row.cells[axis.index]) for axis in axes)]
    if not rows:
        raise InputError(f"{table.path}: no row has a place")
    if (missing := len(table.rows) - len(rows)) and not quiet:
        message = f"{table.path}: {missing} of {len(table.rows)} rows have no place, and are skipped"
        warnings.warn(message, stacklevel=1)
    return replace(table, rows=rows)


def _axis(table: TextTable, column: Column, name: str, geographic: bool) -> np.ndarray:
    role = _AXES[name]._replace(words={*_AXES[name].words, "x", "y", "position", "coordinate", "length"})
    if geographic:
        unit = stated_unit(table, column, role, _degrees, "it must be degrees")
    else:
        unit = stated_unit(table, column, role, length_unit, "use m, km, cm, mm or ft")
        if not unit and not as_released():  # A comment that does not name x and y may mean a height.
            check_metres(table, f'write the unit of {name} in its heading, as in "{name} (km)"')
    values = table.numbers(column.index, f"the {name}", 360 if geographic else MAX_COORDINATE)
    return np.array(values) * (unit.scale if unit else 1)


def _degrees(text: str) -> Unit | None:
    return next((_DEGREES[word] for word in words_of(text) if word in _DEGREES), None)
