"""Really decoding a bitstream from which frames were removed."""

from collections.abc import Iterator
from typing import Any

import av
import numpy as np

from .encode import Bitstream
from .picture import grey_picture, to_picture
from .playback import decodable_frames


def decode(stream: Bitstream, kept: np.ndarray) -> Iterator[tuple[int, av.VideoFrame]]:
    """The kept frames with their display indices, in that order. `kept` is bool (frames + 1,)."""
    due = iter(np.flatnonzero(kept).tolist())
    for frame in _decoded(stream, kept):
        if frame.pts != next(due, None) or frame.is_corrupt:
            raise RuntimeError(f"FFmpeg returned frame {frame.pts} damaged or out of turn")
        yield frame.pts, frame
    if (missing := next(due, None)) is not None:
        raise RuntimeError(f"FFmpeg did not return frame {missing}")


def _decoded(stream: Bitstream, kept: np.ndarray) -> Iterator[Any]:
    # After a missing reference FFmpeg misjudges the order of frames and holds some back, so a new
    # decoder joins the stream at the next I frame.
    decoder: Any = None
    for index, offset, size in stream.packets.tolist():
        if kept[index]:
            decoder = decoder or av.CodecContext.create("h264", "r")
            packet = av.Packet(stream.read(offset, size))
            packet.pts = index
            yield from decoder.decode(packet)
        elif decoder and stream.pattern[index % len(stream.pattern)] != "B":
            yield from decoder.decode(None)
            decoder = None
    if decoder:
        yield from decoder.decode(None)


def received_pictures(
    stream: Bitstream, delivered: np.ndarray, first_gop: int, width: int, height: int
) -> Iterator[np.ndarray]:
    """What the receiver shows, playing in a loop. `delivered` is bool (n_gops + 1, gop_length)."""
    length = len(stream.pattern)
    start = first_gop * length % stream.frames
    end = start + (len(delivered) - 1) * length
    kept = np.zeros(end + length + stream.frames, bool)
    kept[start : end + length] = decodable_frames(stream.pattern, delivered[None]).ravel()
    picture = grey_picture(width, height)
    moment = start
    for origin in range(0, end, stream.frames):
        for index, frame in decode(stream, kept[origin : origin + stream.frames + 1]):
            if index < stream.frames and origin + index < end:
                yield from [picture] * (origin + index - moment)
                picture, moment = to_picture(frame, width, height), origin + index
    yield from [picture] * (end - moment)
