"""Repeatable H.264 encoding with a fixed GOP, and the search for a bitrate."""

import hashlib
import math
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from typing import IO, Any

import av
import numpy as np
from av.video.frame import PictureType

from ..errors import InputError
from .clip import Clip
from .gop import check_pattern
from .picture import to_frame

MAX_B_RUN = 16  # x264's limit
BITRATE_TOLERANCE = 0.02
BEST_CRF, WORST_CRF = 1.0, 51.0  # below 1, x264 turns lossless and drops B frames
# x264 writes its version and settings into the first frame, as an SEI message of type 5.
BANNER = re.compile(rb"\x00\x00\x01\x06\x05.*?(?=\x00?\x00\x00\x01)", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Bitstream:
    """One pass through a clip, kept on disk.

    It ends with one frame more than the clip: the first picture coded again as an I frame, which
    stands for the next pass's first frame and is what the last B frames are predicted from.
    """

    pattern: str
    file: IO[bytes]
    packets: np.ndarray  # (frames + 1, 3) in coding order: display index, offset and size in bytes
    source_digest: str
    stream_digest: str

    @property
    def frames(self) -> int:
        return len(self.packets) - 1

    @property
    def bits(self) -> np.ndarray:
        """(gops, gop_length), in display order."""
        return 8 * self.packets[np.argsort(self.packets[:, 0])[:-1], 2].reshape(-1, len(self.pattern))

    def read(self, offset: int, size: int) -> bytes:
        self.file.seek(offset)
        return self.file.read(size)


def check_encodable(pattern: str) -> None:
    check_pattern(pattern)
    if "B" * (MAX_B_RUN + 1) in pattern:
        raise InputError(f"the GOP has more than {MAX_B_RUN} B frames in a row, which x264 cannot encode")


def whole_frames(clip: Clip, pattern: str) -> int:
    """How many of the clip's pictures fill whole GOPs."""
    if len(clip.picks) < len(pattern):
        raise InputError(
            f"{clip.source.path} has {len(clip.picks)} frames, fewer than one GOP of {len(pattern)}"
        )
    return len(clip.picks) // len(pattern) * len(pattern)


@contextmanager
def encoded(clip: Clip, pattern: str, crf: float) -> Iterator[Bitstream]:
    frames = whole_frames(clip, pattern)
    source_hash, stream_hash = hashlib.sha256(), hashlib.sha256()
    encoder = _encoder(clip, pattern, crf)

    def coded() -> Iterator[Any]:
        # x264 gives an I frame the quality that its descendants justify, so the extra one needs its GOP.
        for n, picture in enumerate(chain(clip.pictures(frames), clip.pictures(len(pattern)))):
            source_hash.update(picture.data)
            frame = to_frame(picture)
            frame.pts = n
            last = n == frames + len(pattern) - 1 and n > frames
            frame.pict_type = PictureType["P" if last else pattern[n % len(pattern)]]
            yield from encoder.encode(frame)
        yield from encoder.encode(None)

    with tempfile.TemporaryFile() as file:
        packets = []
        for packet in coded():
            if packet.pts <= frames:
                data = BANNER.sub(b"", bytes(packet), 1) if packet.pts == 0 else bytes(packet)
                packets.append((packet.pts, file.tell(), len(data)))
                file.write(data)
                stream_hash.update(data)
        yield Bitstream(pattern, file, np.array(packets), source_hash.hexdigest(), stream_hash.hexdigest())


def _encoder(clip: Clip, pattern: str, crf: float) -> Any:
    settings = {
        "crf": crf,
        "keyint": len(pattern),
        "min-keyint": 1,
        "open-gop": int(pattern.endswith("B")),
        # One reference each way and none to a B frame: the real dependencies are those of gop.parents.
        "ref": 1,
        "b-pyramid": "none",
        "threads": 2,
    }
    return new_encoder(clip, pattern, settings)


def new_encoder(clip: Clip, pattern: str, settings: dict[str, Any]) -> Any:
    """x264, to be told each frame's type. Its output depends on "threads", so `settings` must fix that."""
    settings = settings | {
        "scenecut": 0,
        "bframes": max(map(len, re.split("[IP]", pattern))),
        "b-adapt": 0,
        # The output depends on these too, so they must not follow the machine.
        "sliced-threads": 0,
        "cpu-independent": 1,
    }
    encoder: Any = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height, encoder.pix_fmt = clip.width, clip.height, "yuv420p"
    encoder.framerate = Fraction(clip.fps).limit_denominator(10_000)
    encoder.time_base = 1 / encoder.framerate
    encoder.options = {"x264-params": ":".join(f"{key}={value}" for key, value in settings.items())}
    return encoder


def search_crf(clip: Clip, pattern: str, bitrate: float) -> float:
    """The quality setting whose bitrate is nearest the target. It stops within 0.5%, or at 16 tries."""
    errors: dict[float, float] = {}  # log2 of the bitrate over the target
    low, high = BEST_CRF, WORST_CRF
    crf, slope = 20.0, -1 / 6  # six steps roughly halve the bitrate
    while crf not in errors and len(errors) < 16:
        with encoded(clip, pattern, crf) as stream:
            error = math.log2(stream.bits.mean() * clip.fps / bitrate)
        if errors:
            previous = next(reversed(errors))
            slope = min((error - errors[previous]) / (crf - previous), -0.01)
        errors[crf] = error
        if abs(2**error - 1) <= 0.005:
            break
        low, high = (crf, high) if error > 0 else (low, crf)
        crf = round(min(max(crf - error / slope, low), high), 3)
        if crf in errors:
            crf = round((low + high) / 2, 3)
    return min(errors, key=lambda tried: abs(errors[tried]))
