"""The traces that ns-3's UdpTraceClient plays."""

import numpy as np

from ...files.table import TextTable
from .unnamed import ColumnLayout, type_column


def udp_trace(table: TextTable) -> ColumnLayout | None:
    """Index, type, the time shown in ms, and bytes, in coding order."""
    if type_column(table) != 1 or table.width != 4:
        return None
    # Unlike sizes, the times of I and P frames rise, and all times are spaced by a frame's period.
    times = np.array(table.numbers(2, "the time or size", 0))
    parents = np.array([row.cells[1].upper() != "B" for row in table.rows])
    rising, steps = np.diff(times[parents]) > 0, np.diff(np.sort(times))
    if not len(rising) or rising.mean() < 0.9 or np.mean(np.abs(steps - np.median(steps)) <= 1) < 0.5:
        return None
    return ColumnLayout(("frame", "type", "display ms", "bytes"))
