"""An mp4 of pictures side by side: each under its caption, or exactly as they are."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

import av
import numpy as np
from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont

from .picture import luma, to_frame

MIN_WIDTH = 352  # of a panel; smaller pictures are enlarged so that their labels fit
GAP = 8  # pixels between panels
CRF = 12  # low, so that nearly all the damage on show is the network's and not this encoding's

Panel = tuple[np.ndarray, Sequence[str]]  # a picture, and the lines of text above it


def write_movie(
    path: Path, moments: Iterable[Sequence[Panel]], fps: float, comment: str, lossless: bool = False
) -> None:
    """Every moment has the same number of panels and lines, and pictures of one size.

    A `lossless` movie decodes to the very pictures, and has no captions.
    """
    with path.open("wb") as file, av.open(file, "w", format="mp4") as container:
        container.metadata["comment"] = comment
        stream: Any = container.add_stream("libx264", Fraction(fps).limit_denominator(10_000))
        quality = {"qp": "0"} if lossless else {"crf": str(CRF)}
        stream.pix_fmt, stream.options = "yuv420p", quality | {"preset": "veryfast"}
        for n, panels in enumerate(moments):
            frame = _exact(panels) if lossless else _captioned(panels)
            frame.pts = n
            if n == 0:
                stream.width, stream.height = frame.width, frame.height
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))


def _exact(panels: Sequence[Panel]) -> av.VideoFrame:
    """Joined plane by plane, since a conversion to RGB would round."""
    pictures = [picture for picture, _ in panels]
    width, size = pictures[0].shape[1], luma(pictures[0]).size
    lumas = np.hstack([luma(own).reshape(-1, width) for own in pictures])
    chromas = np.hstack([own.ravel()[size:].reshape(-1, width // 2) for own in pictures])
    return to_frame(np.vstack([lumas, chromas.reshape(-1, lumas.shape[1])]))


def _captioned(panels: Sequence[Panel]) -> av.VideoFrame:
    row = np.hstack([np.pad(_drawn(*panel), ((0, 0), (GAP, 0), (0, 0))) for panel in panels])[:, GAP:]
    return av.VideoFrame.from_ndarray(np.ascontiguousarray(row), format="rgb24")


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
