"""A source clip as a constant-rate sequence of 8-bit 4:2:0 pictures, read from disk on each pass."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
import numpy as np

from ..errors import InputError
from ..files.text import read_bytes
from .clip_orientation import Orientation, stated_orientation
from .clip_raw import check_bit_depth
from .picture import to_picture
from .profile import MAX_FPS

DEFAULT_FPS = 30.0
# FFmpeg reports a default rate as if the file had stated it. A default that no file has gives it away.
UNSTATED_FPS = 997
MAX_FRAMES = 200_000
MAX_SIDE = 8192
RAW_SUFFIXES = (".yuv", ".cif", ".qcif")
TEXT_CODECS = ("ansi", "bintext", "xbin", "idf")  # FFmpeg would draw a text file as a video
# Containers whose duration is stored. For others FFmpeg guesses it from the file's size.
STATED_DURATION = ("mov", "matroska", "avi", "flv")
TRANSPORT_PACKET_BYTES = (188, 192, 204)


@dataclass(frozen=True)
class Source:
    path: Path
    raw_size: tuple[int, int] | None = None  # width and height of a headerless file
    raw_format: str = "yuv420p"
    upright: bool = True  # whether to rotate the pictures as the file asks


@dataclass(frozen=True, eq=False)
class Clip:
    source: Source
    width: int
    height: int
    fps: float
    picks: np.ndarray  # for each picture, the frame of the file that it is
    assumptions: tuple[str, ...]
    orientation: Orientation  # from the stored pictures to these

    def pictures(self, count: int) -> Iterator[np.ndarray]:
        """The first `count` pictures."""
        if count == 0:
            return
        with _opened(self.source) as (container, stream):
            # The range comes first so that no frame beyond the last pick is decoded.
            repeats = np.bincount(self.picks[:count])
            size = None
            packets = (
                packet for packet in _packets(container, stream) if packet.stream.index == stream.index
            )
            frames = (frame for packet in packets for frame in packet.decode())
            for times, frame in zip(repeats, frames, strict=False):
                size = size or (frame.width, frame.height)
                if times:
                    yield from [self.orientation.apply(to_picture(frame, *size))] * times


def open_clip(source: Source, fps: float | None = None) -> Clip:
    """Check the whole file, and plan how to play it at `fps`, by default its own rate."""
    if fps is not None and not 0 < fps <= MAX_FPS:
        raise InputError(f"the frame rate is {fps:g}; it must be above 0 and at most {MAX_FPS}")
    with _opened(source) as (container, stream):
        skipped: list[int | None] = []
        first, stamps = _scan(source.path, container, stream, skipped)
        # With no container, only the codec can know the rate.
        bare = UNSTATED_FPS in (stream.average_rate, stream.guessed_rate)
        stated = stream.codec_context.framerate if bare else stream.guessed_rate
    timed = not bare and None not in stamps and len(set(stamps)) == len(stamps) > 1
    times = np.sort(np.array(stamps, float)) if timed else None
    fps, picks, notes = _resample(len(stamps), times, float(stated) if stated else None, fps)
    if skipped:
        notes.append(f"The capture starts within a GOP, so {len(skipped)} frames at its start were left out.")
    width, height = first.width // 2 * 2, first.height // 2 * 2
    if min(width, height) < 2 or max(width, height) > MAX_SIDE:
        raise InputError(f"{source.path} is {first.width}x{first.height}; each side must be 2 to {MAX_SIDE}")
    if (width, height) != (first.width, first.height):
        notes.append(f"{first.width}x{first.height} was cropped to {width}x{height}: 4:2:0 needs even sides.")
    if first.format.name != "yuv420p":
        notes.append(f"{first.format.name} was converted to 8-bit yuv420p; PSNR is against the conversion.")
    orientation = stated_orientation(first) if source.upright else Orientation()
    if orientation.transpose:
        width, height = height, width
    if any(orientation):
        notes.append(
            f"The pictures were {orientation.describe()}, as the file asks, and are {width}x{height}."
        )
    return Clip(source, width, height, fps, picks, tuple(notes), orientation)


@contextmanager
def _opened(source: Source) -> Iterator[tuple[Any, Any]]:
    """The container and its video stream. Any failure of FFmpeg becomes an InputError."""
    path = source.path
    if not path.is_file():
        raise InputError(f"{path} is not a file")
    if not read_bytes(path, 1):
        raise InputError(f"{path} is empty")
    raw = _raw_options(source)
    # A playlist can name URLs, and a file's own name can look like one.
    options = {"protocol_whitelist": "file", "framerate": str(UNSTATED_FPS), **raw}
    try:
        with av.open(
            f"file:{path.resolve()}",
            format="rawvideo" if raw else None,
            container_options=options,
            metadata_errors="ignore",
        ) as container:
            videos = [
                stream
                for stream in container.streams.video
                if stream.codec_context is not None
                and stream.codec_context.name not in TEXT_CODECS
                and not stream.disposition & av.stream.Disposition.attached_pic
            ]
            if not videos:
                raise InputError(f"{path} holds no video, or is truncated")
            videos[0].codec_context.options = {"err_detect": "explode", "flags": "+bitexact"}
            yield container, videos[0]
    except av.FFmpegError as error:
        raise InputError(f"{path} is not a video, or is truncated or damaged: {error.strerror}") from error


def _raw_options(source: Source) -> dict[str, str]:
    if source.raw_size is None:
        if source.path.suffix.lower() in RAW_SUFFIXES:
            raise InputError(f"{source.path} has no header: give its size, such as --size 352x288")
        return {}
    width, height = source.raw_size
    if not 2 <= min(width, height) <= max(width, height) <= MAX_SIDE:
        raise InputError(f"the size is {width}x{height}; each side must be 2 to {MAX_SIDE}")
    check_bit_depth(source.path, source.raw_format)
    return {"video_size": f"{width}x{height}", "pixel_format": source.raw_format}


def _packets(container: Any, stream: Any, skipped: list[int | None] | None = None) -> Iterator[Any]:
    """Those of all streams, but for a capture's first frames, whose parents it lacks. `skipped` gets them."""
    skipped = [] if skipped is None else skipped
    waiting, start = container.format.name == "mpegts", None
    for packet in container.demux():
        if packet.stream.index == stream.index and packet.size:
            if waiting and packet.is_keyframe:
                waiting, start = False, packet.pts
            elif waiting or (start is not None and packet.pts is not None and packet.pts < start):
                skipped.append(packet.pts)  # also the B frames of an open GOP, shown before its I frame
                continue
            else:
                start = None
        yield packet


def _scan(
    path: Path, container: Any, stream: Any, skipped: list[int | None]
) -> tuple[av.VideoFrame, list[float | None]]:
    """The first frame and each frame's time. FFmpeg ends a truncated file quietly, so look for that."""
    first = None
    stamps: list[float | None] = []
    start = end = 0.0  # seconds, over all streams
    bytes_read = 0
    for packet in _packets(container, stream, skipped):
        if packet.pts is not None:
            start = min(start, float(packet.pts * packet.time_base))
            end = max(end, float((packet.pts + (packet.duration or 0)) * packet.time_base))
        if packet.stream.index != stream.index:
            continue
        if packet.is_corrupt and container.format.name == "rawvideo":
            raise InputError(
                f"{path} is not a whole number of {stream.width}x{stream.height} frames: "
                "it is truncated, or needs another --size or --pixel-format"
            )
        bytes_read = max(bytes_read, (packet.pos or 0) + packet.size)
        frames = packet.decode()
        if packet.is_corrupt or any(frame.is_corrupt for frame in frames):
            raise InputError(f"{path} is truncated or damaged near frame {len(stamps)}")
        for frame in frames:
            first = first or frame
            stamps.append(None if frame.pts is None else float(frame.pts * stream.time_base))
        _check_length(len(stamps))
    if first is None:
        raise InputError(f"{path} holds no frame that can be decoded")
    kind, stated = container.format.name, (container.duration or 0) / av.time_base
    slack = 0.05 + 2 * (end - start) / len(stamps)
    if kind.startswith(STATED_DURATION) and end - start < stated - slack:
        raise InputError(f"{path} is truncated: it ends after {end - start:.2f} s of {stated:.2f} s")
    size = path.stat().st_size
    cut_frame = kind == "yuv4mpegpipe" and bytes_read < size
    if cut_frame or (kind == "mpegts" and all(size % packet for packet in TRANSPORT_PACKET_BYTES)):
        raise InputError(f"{path} is truncated after frame {len(stamps)}")
    return first, stamps


def _resample(
    count: int, times: np.ndarray | None, own_fps: float | None, fps: float | None
) -> tuple[float, np.ndarray, list[str]]:
    """The rate to play at, the file's frame for each picture, and what that assumed."""
    notes = []
    if times is None:
        if own_fps is None and fps is None:
            notes.append(f"The file gives no frame rate, so {DEFAULT_FPS:g} Hz was assumed.")
        own_fps = own_fps or fps or DEFAULT_FPS
    else:
        times = times - times[0]
        if own_fps and np.abs(times * own_fps - np.arange(count)).max() < 0.5:
            times = None  # constant, but for the rounding of its timestamps
        else:
            own_fps = (count - 1) / float(times[-1])
            notes.append(f"The file's frame rate varies, with a mean of {own_fps:.5g} Hz.")
    if times is None:
        times = np.arange(count) / own_fps
    fps = fps or own_fps
    if fps > MAX_FPS:
        raise InputError(f"the file's frame rate is {fps:g} Hz and the limit is {MAX_FPS}: give --fps")
    pictures = math.floor(count / own_fps * fps + 0.5)
    _check_length(pictures)
    picks = np.searchsorted(times * fps, np.arange(pictures) + 0.499) - 1
    used = len(np.unique(picks))
    if used < max(count, pictures):
        notes.append(
            f"To play at a constant {fps:.5g} Hz, {count - used} frames were dropped "
            f"and {pictures - used} repeated."
        )
    return fps, picks, notes


def _check_length(frames: int) -> None:
    if frames > MAX_FRAMES:
        raise InputError(f"the clip has more than {MAX_FRAMES} frames, which is the limit")
