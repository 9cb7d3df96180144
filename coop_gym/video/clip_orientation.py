"""Phones store pictures as the sensor saw them, with a matrix that says how to show them."""

from typing import NamedTuple

import av
import numpy as np


class Orientation(NamedTuple):
    """What to do to a stored picture, in this order. The eight cases are all quarter turns and mirrors."""

    transpose: bool = False
    flip_rows: bool = False
    flip_columns: bool = False

    def apply(self, picture: np.ndarray) -> np.ndarray:
        """Move the samples of an I420 picture. Nothing is interpolated."""
        if not any(self):
            return picture
        height, width = picture.shape[0] * 2 // 3, picture.shape[1]
        planes = [picture[:height], *picture[height:].reshape(2, height // 2, width // 2)]
        if self.transpose:
            planes, width = [plane.T for plane in planes], height
        rows, columns = (-1 if flip else 1 for flip in (self.flip_rows, self.flip_columns))
        return np.concatenate([plane[::rows, ::columns] for plane in planes], axis=None).reshape(-1, width)

    def describe(self) -> str:
        if sum(self) % 2:
            return "mirrored"
        degrees = 180 if not self.transpose else 90 if self.flip_columns else 270
        return f"rotated by {degrees} degrees clockwise"


def stated_orientation(frame: av.VideoFrame) -> Orientation:
    """From the frame's display matrix, to the nearest quarter turn."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return Orientation()
    # The sample at column x and row y is shown at (a x + c y, b x + d y).
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    return Orientation(True, b < 0, c < 0) if abs(b) > abs(a) else Orientation(False, d < 0, a < 0)
