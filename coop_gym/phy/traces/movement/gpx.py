"""GPX, in which each track is a node. Waypoints and planned routes are not movement."""

import re
import warnings
from collections import Counter
from datetime import UTC
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....files.text import read_text
from .tracks import Tracks

MAX_GPX_BYTES = 64 * 2**20


def read(path: Path) -> Tracks:
    """A track that has no name of its own is named by its place in the file, from 1."""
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

    names, nodes, untimed = Counter(track.name for track in tracks), {}, 0
    for number, track in enumerate(tracks, 1):
        points = [point for segment in track.segments for point in segment.points]
        records = [
            (time.replace(tzinfo=time.tzinfo or UTC).timestamp(), point.latitude, point.longitude)
            for point in points
            if (time := point.time)
        ]
        untimed += len(points) - len(records)
        name = track.name.strip() if track.name and names[track.name] == 1 else ""
        name = name or str(number)
        while name in nodes:
            name = f"{name} ({number})"
        if records:
            nodes[name] = np.array(records, float)
    if not nodes:
        raise InputError(f"{path} has no track with times; waypoints and planned routes are not movement")
    if untimed:
        warnings.warn(f"{path}: {untimed} track points have no readable time, and are skipped", stacklevel=1)
    return Tracks(nodes, geographic=True)
