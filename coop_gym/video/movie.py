"""An mp4 of pictures side by side, each under its label."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

import av
import numpy as np
from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont

from .picture import to_frame

MIN_WIDTH = 352  # of a panel; smaller pictures are enlarged so that their labels fit
GAP = 8  # pixels between panels
CRF = 12  # low, so that the damage on show is the network's and not this encoding's

Panel = tuple[np.ndarray, Sequence[str]]  # a picture, and the lines of text above it


def write_movie(path: Path, moments: Iterable[Sequence[Panel]], fps: float, comment: str) -> None:
    """Every moment has the same number of panels and lines, and pictures of one size."""
    with path.open("wb") as file, av.open(file, "w", format="mp4") as container:
        container.metadata["comment"] = comment
        stream: Any = container.add_stream("libx264", Fraction(fps).limit_denominator(10_000))
        stream.pix_fmt, stream.options = "yuv420p", {"crf": str(CRF), "preset": "veryfast"}
        for n, panels in enumerate(moments):
            drawn = [_drawn(*panel) for panel in panels]
            row = np.hstack([np.pad(panel, ((0, 0), (GAP, 0), (0, 0))) for panel in drawn])[:, GAP:]
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(row), format="rgb24")
            frame.pts = n
            if n == 0:
                stream.width, stream.height = frame.width, frame.height
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))


def _drawn(picture: np.ndarray, lines: Sequence[str]) -> np.ndarray:
    zoom = -(-MIN_WIDTH // picture.shape[1])
    rgb = to_frame(picture).to_ndarray(format="rgb24").repeat(zoom, axis=0).repeat(zoom, axis=1)
    width = rgb.shape[1]
    line_height = width // 36 * 2  # even, as 4:2:0 needs
    banner = Image.new("RGB", (width, line_height * len(lines) + 4))
    font = _font(0.75 * line_height)
    for row, line in enumerate(lines):
        while font.getlength(line) > width - 8:
            line = line[:-2] + "…"
        ImageDraw.Draw(banner).text((4, 2 + row * line_height), line, "white", font)
    return np.vstack([np.asarray(banner), rgb])


@cache
def _font(size: float) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(font_manager.findfont("DejaVu Sans"), size)  # Matplotlib ships it.
