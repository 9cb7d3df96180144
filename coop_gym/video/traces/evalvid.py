"""EvalVid's sender traces."""

import numpy as np

from ...files.table import TextTable
from .unnamed import Layout, type_column


def sender(table: TextTable) -> Layout | None:
    """Id, type, bytes, packets and the time sent in seconds, in coding order."""
    if type_column(table) != 1 or table.width != 5:
        return None
    times, packets = table.numbers(4, "the time"), table.numbers(3, "the packet count")
    if not all(count.is_integer() for count in packets) or np.any(np.diff(times) < 0):
        return None
    return Layout(("frame", "type", "bytes", "packets", "seconds"), order="coding")
