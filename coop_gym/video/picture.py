"""Pictures as arrays: 8-bit I420, (height * 3 / 2, width), with the luma rows first."""

import av
import numpy as np

MID_GREY = 128


def to_picture(frame: av.VideoFrame, width: int, height: int) -> np.ndarray:
    """The frame scaled to this size, if it has another, and then cropped to even sides."""
    planes = frame.reformat(width, height, "yuv420p").planes
    rows, columns = height // 2, width // 2
    parts = [
        np.frombuffer(memoryview(plane), np.uint8).reshape(-1, plane.line_size)[: rows * k, : columns * k]
        for plane, k in zip(planes, (2, 1, 1), strict=True)
    ]
    return np.concatenate(parts, axis=None).reshape(3 * rows, 2 * columns)


def to_frame(picture: np.ndarray) -> av.VideoFrame:
    return av.VideoFrame.from_ndarray(picture, format="yuv420p")


def luma(picture: np.ndarray) -> np.ndarray:
    """(height * width,)"""
    return picture.reshape(-1)[: picture.size * 2 // 3]


def grey_picture(width: int, height: int) -> np.ndarray:
    return np.full((height * 3 // 2, width), MID_GREY, np.uint8)
