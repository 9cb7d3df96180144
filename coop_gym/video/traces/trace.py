"""What a frame-size trace says, whichever tool wrote it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from ...errors import InputError

FRAME_TYPES = {"I": "I", "IDR": "I", "H": "I", "P": "P", "B": "B"}
UNTYPED = "?"
# FFmpeg's letters. S is MPEG-4's P frame with global motion.
FFMPEG_TYPES = {**FRAME_TYPES, "S": "P", UNTYPED: UNTYPED}


@dataclass
class Trace:
    """One entry per frame, in the file's order. Whatever the file does not say is None."""

    path: Path
    lines: Sequence[int] | None  # where each frame stands in the file
    types: str  # I, P, B or UNTYPED
    sizes: np.ndarray
    unit: str | None  # "bits" or "bytes"
    order: str | None = None  # "coding" or "display"
    numbers: np.ndarray | None = None  # a count of the rows, or each frame's place when shown
    times: np.ndarray | None = None  # NaN where one is missing
    time_unit: float | None = 1.0  # in seconds
    time_error: InputError | None = None  # why the file's times are of no use, which --fps makes harmless
    clock: Literal["shown", "decoded", "sent"] = "shown"  # what happens to a frame at its time
    fps: float | None = None  # used when there are no times
    psnr: np.ndarray | None = None
    likely_types: tuple[str, str] | None = None  # for UNTYPED frames if the user gives no GOP, and why
    asu: bool = False  # whether the columns are laid out as in ASU's traces, which count bits
    assumptions: list[str] = field(default_factory=list)

    def error(self, row: int, cause: str) -> InputError:
        place = f"frame {row}" if self.lines is None else f"line {self.lines[row]}"
        return InputError(f"{self.path}: {place}: {cause}")

    def check_range(self, values: np.ndarray, low: float, high: float, what: str) -> None:
        for row in np.flatnonzero(~((values >= low) & (values <= high)))[:1]:
            raise self.error(row, f"{what} is {values[row]:g}; it must be from {low:g} to {high:g}")

    def types_of(self, rows: np.ndarray) -> str:
        return "".join(self.types[row] for row in rows.tolist())


def last_encode(counters: Sequence[float]) -> tuple[int, list[str]]:
    """Where the last encode in a log starts, given its frame counters, and a note if it is not the first.

    A second pass follows the first, and some encoders add to a file that exists.
    """
    starts = [row for row, counter in enumerate(counters) if counter == 0 or row == 0]
    return starts[-1], [f"The file holds {len(starts)} encodes; the last was read."] * (len(starts) > 1)


def places_from_poc(types: str, pocs: np.ndarray) -> np.ndarray:
    """Each frame's place when shown, from picture order counts that start again at every IDR frame."""
    starts = [row for row, kind in enumerate(types) if row and kind == "I" and pocs[row] == 0]
    # A count is negative where a frame is shown before its IDR frame.
    periods = zip([0, *starts], np.split(pocs, starts), strict=True)
    return np.concatenate([start + period - period.min() for start, period in periods])
