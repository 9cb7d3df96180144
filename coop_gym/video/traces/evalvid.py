"""EvalVid's sender traces."""

import numpy as np

from ...files.table import TextTable
from .unnamed import ColumnLayout, type_column


def sender(table: TextTable) -> ColumnLayout | None:
    """Id, type, bytes, packets and the time sent in seconds, in coding order."""
    if type_column(table) != 1 or table.width != 5:
        return None
    times, packets = table.numbers(4, "the time"), table.numbers(3, "the packet count")
    if not all(count.is_integer() for count in packets) or np.any(np.diff(times) < 0):
        return None
    return ColumnLayout(("frame", "type", "bytes", "packets", "seconds"), order="coding")


def notes(types: str) -> list[str]:
    """What EvalVid's mp4trace does to the frames that it lists."""
    found = ["EvalVid's mp4trace counts 12 bytes of RTP header for each packet, and the sizes keep them."]
    if "B" not in types:
        found.append(
            "For H.264, mp4trace labels every slice but an IDR one P. Any B frames and other I frames "
            "were therefore read as P frames; ffprobe's listing of the video has their true types."
        )
    return found
