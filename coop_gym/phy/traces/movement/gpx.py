"""GPX, in which each track is a node. Waypoints and planned routes are not movement."""

import re
import warnings
from collections import Counter
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import InputError
from ....files.released import as_released
from ....files.text import read_text
from .tracks import Tracks

MAX_GPX_BYTES = 64 * 2**20


def read(path: Path) -> Tracks:
    """A track that has no name of its own is named by its place in the file, from 1.

    GPX starts a new segment where reception was lost, so a node is absent between its segments.
    """
    import gpxpy
    import gpxpy.gpx

    text = re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path, MAX_GPX_BYTES))  # It is decoded already.
    if "<!ENTITY" in text:
        raise InputError(f"{path} declares XML entities, which are not read")
    # gpxpy registers each namespace in double quotes for the whole process, which is not ours to change.
    text = re.sub(r"""(\sxmlns(?::[\w.-]+)?)="([^"']*)\"""", r"\1='\2'", text)
    try:
        tracks = gpxpy.parse(text).tracks
    except (gpxpy.gpx.GPXException, ValueError) as error:
        raise InputError(f"{path} is not valid GPX, or is cut short: {str(error)[:200]}") from None

    names, nodes, gaps, untimed = Counter(track.name for track in tracks), {}, {}, 0
    for number, track in enumerate(tracks, 1):
        segments = [_records(segment.points) for segment in track.segments]
        untimed += track.get_points_no() - sum(map(len, segments))
        name = track.name.strip() if track.name and names[track.name] == 1 else ""
        name = name or str(number)
        while name in nodes:
            name = f"{name} ({number})"
        if segments := [records for records in segments if len(records)]:
            nodes[name], gaps[name] = np.concatenate(segments), _between(segments)
    if not nodes:
        raise InputError(f"{path} has no track with times; waypoints and planned routes are not movement")
    if untimed:
        warnings.warn(f"{path}: {untimed} track points have no readable time, and are skipped", stacklevel=1)
    return Tracks(nodes, geographic=True, gaps={} if as_released() else gaps)


def _records(points: list[Any]) -> np.ndarray:
    rows = [
        (time.replace(tzinfo=time.tzinfo or UTC).timestamp(), point.latitude, point.longitude)
        for point in points
        if (time := point.time)
    ]
    return np.array(rows, float)


def _between(segments: list[np.ndarray]) -> np.ndarray:
    """The stretches of time that no segment covers."""
    first, last = np.array(sorted((each[:, 0].min(), each[:, 0].max()) for each in segments)).T
    gaps = np.column_stack([np.maximum.accumulate(last)[:-1], first[1:]])
    return gaps[gaps[:, 0] < gaps[:, 1]]
