"""Routes from the files that people have. Each format has a small reader that gives `Tracks`."""

import os
import re
from copy import copy
from functools import lru_cache
from pathlib import Path

from ....errors import InputError
from ....files.released import as_released
from ....files.text import read_start, read_text
from . import bonnmotion, gpx, ns2, sumo, table
from .tracks import Movement, Tracks, around_the_ap

__all__ = ["read_movement"]

MAX_TEXT_BYTES = 256 * 2**20


def read_movement(path: str | Path, ap: tuple[float, float] | None = None) -> Movement:
    """Each node's read-only (waypoints, 3): seconds from the file's first record, and x and y from the AP.

    Times rise strictly. A node is absent outside its own times, and in the result's `gaps`. `ap` is in the
    file's coordinates, as x and y or as latitude and longitude. By default it is the middle of the box
    around all routes. Places are in metres; on the globe, x points east and y north.
    """
    try:
        status = os.stat(path)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    place = None if ap is None else (float(ap[0]), float(ap[1]))
    return copy(_read(Path(path), place, (status.st_ino, status.st_mtime_ns, status.st_size, as_released())))


@lru_cache(maxsize=32)
def _read(path: Path, ap: tuple[float, float] | None, version: object) -> Movement:
    """`version` makes an edited file be read again."""
    return around_the_ap(path, _tracks(path), ap)


def _tracks(path: Path) -> Tracks:
    """The content tells the format."""
    start = read_start(path, 2**16)
    if start.lstrip().startswith("<"):
        return gpx.read(path) if re.search(r"<gpx\b", start) else sumo.read(path, start)
    text = read_text(path, MAX_TEXT_BYTES)
    if "$node_(" in text:
        return ns2.read(path, text)
    return bonnmotion.read(path, text) if bonnmotion.recognises(text) else table.read(path, text)
