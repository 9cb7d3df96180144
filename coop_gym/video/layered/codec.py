"""Quality layers as one ordinary H.264 stream.

Each GOP is given to x264 once for each layer, more finely quantised every time:

    frame    0 1 2 3 4 5 6 7   0 1 2 3 4 5 6 7   0 1 ...
    type     I B B B P B B P   P B B B P B B P   P B ...
             base layer        second layer      third layer

The reference list reaches back to the same frame in the layer below, so a layer codes only what that
one left over, or predicts from its own earlier frames where those are closer. The stream cut after any
layer is still valid, and no GOP refers to another, so a loss never drifts.
"""

import hashlib
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import IO, Any

import av
import numpy as np
from av.video.frame import PictureType

from ...errors import InputError
from ..clip import Clip
from ..encode import BANNER, new_encoder, whole_frames
from ..picture import grey_picture, to_frame, to_picture

MAX_REFERENCES = 16  # H.264's limit
BEST_QP, WORST_QP = 1, 51
# A frame that others are predicted from deserves a finer quantiser. "b" is a B frame that none is.
_QP_OFFSETS = {"I": 0, "P": 3, "B": 5, "b": 7}
_GOLDEN = 0.618  # Its multiples spread evenly over any number of frames.


@dataclass(frozen=True, eq=False)
class LayeredBitstream:
    """One pass through a clip, kept on disk."""

    clip: Clip
    file: IO[bytes]
    sizes: np.ndarray  # (gops, layers, gop_length): bytes of each coded frame, in coding order
    source_digest: str
    stream_digest: str

    @property
    def bits(self) -> np.ndarray:
        """(gops, layers)"""
        return 8 * self.sizes.sum(axis=2)

    def packets(self, gop: int, layers: int) -> list[bytes]:
        """The coded frames of a GOP's first so many layers."""
        self.file.seek(int(self.sizes[:gop].sum()))
        return [self.file.read(size) for size in self.sizes[gop, :layers].ravel().tolist()]

    def decode(self, gop: int, layers: int) -> list[list[np.ndarray]]:
        """The pictures of each of those layers, from a decoder that is given nothing else."""
        decoder: Any = av.CodecContext.create("h264", "r")
        packets = [*map(av.Packet, self.packets(gop, layers)), None]
        frames = [frame for packet in packets for frame in decoder.decode(packet)]
        length = self.sizes.shape[2]
        if len(frames) != layers * length or any(frame.is_corrupt for frame in frames):
            raise RuntimeError(f"FFmpeg did not decode {layers} layers of GOP {gop} whole")
        pictures = [to_picture(frame, self.clip.width, self.clip.height) for frame in frames]
        return [pictures[start : start + length] for start in range(0, len(pictures), length)]

    def received_pictures(self, layers: Sequence[int], first_gop: int) -> Iterator[np.ndarray]:
        """What the receiver shows, playing in a loop, when it has so many layers of each GOP."""
        gops, _, length = self.sizes.shape
        shown = [grey_picture(self.clip.width, self.clip.height)]
        for gop, count in enumerate(layers, first_gop):
            shown = self.decode(gop % gops, count)[-1] if count else shown[-1:] * length
            yield from shown


def _roles(pattern: str) -> str:
    """The pattern with "b" for the B frames that x264 predicts nothing from: all but a run's middle."""

    def pyramid(run: re.Match[str]) -> str:
        count = len(run[0])
        return "b" if count == 1 else "b" * ((count - 1) // 2) + "B" + "b" * (count // 2)

    return re.sub("B+", pyramid, pattern)


def _references(pattern: str) -> int:
    """How long a reference list must be to hold the same frame of the layer below."""
    return len(pattern) - _roles(pattern).count("b") + 1


def check_layerable(pattern: str) -> None:
    if _references(pattern) > MAX_REFERENCES:
        raise InputError(
            f"the GOP has {_references(pattern) - 1} frames that others are predicted from, and with layers "
            f"the limit is {MAX_REFERENCES - 1}: shorten it, or use more B frames"
        )


def frame_qps(pattern: str, layer_qps: Sequence[float]) -> list[int]:
    """Each coded frame's quantiser, which must be whole.

    A layer's first frame holds about half of its bits. The others make up for that frame's rounding and
    share out the fraction, so that the layer's size follows its quantiser smoothly.
    """
    wanted = np.array(layer_qps)
    dither = _GOLDEN * np.arange(len(pattern)) % 1
    qps = np.add.outer(2 * wanted - wanted.round(), dither + [_QP_OFFSETS[role] for role in _roles(pattern)])
    qps[:, 0] = wanted.round()
    return qps.clip(BEST_QP, WORST_QP).astype(int).ravel().tolist()


def encode_gop(clip: Clip, pattern: str, pictures: Sequence[np.ndarray], qps: Sequence[int]) -> list[bytes]:
    """The coded frames of all layers, in coding order. `qps` is as from `frame_qps`."""
    settings = {
        # Zones fix each frame's quantiser but the first, which follows crf. The rest keeps x264 to them.
        "zones": "/".join(f"{n},{n},q={qp}" for n, qp in enumerate(qps)),
        "crf": qps[0],
        "qcomp": 1,
        "ipratio": 1,
        "pbratio": 1,
        "mbtree": 0,
        "aq-mode": 0,
        "keyint": "infinite",
        "ref": _references(pattern),
        "b-pyramid": "normal",
        # Decide for the least error, since that is what a layer's value measures.
        "psy": 0,
        "trellis": 2,
        "subme": 9,
        "direct": "auto",
        "threads": 1,
    }
    encoder = new_encoder(clip, pattern, settings)
    packets = []
    for n in range(len(qps)):
        layer, position = divmod(n, len(pattern))
        frame = to_frame(pictures[position])
        frame.pts = n
        frame.pict_type = PictureType["P" if layer and not position else pattern[position]]
        packets += encoder.encode(frame)
    first, *rest = map(bytes, packets + encoder.encode(None))
    return [BANNER.sub(b"", first, 1), *rest]


def gops_of(clip: Clip, pattern: str) -> Iterator[list[np.ndarray]]:
    pictures = clip.pictures(whole_frames(clip, pattern))
    while gop := list(islice(pictures, len(pattern))):
        yield gop


@contextmanager
def encoded_layers(clip: Clip, pattern: str, qps: Sequence[Sequence[float]]) -> Iterator[LayeredBitstream]:
    """`qps` is (gops, layers)."""
    source_hash, stream_hash, sizes = hashlib.sha256(), hashlib.sha256(), []
    with tempfile.TemporaryFile() as file:
        for pictures, layer_qps in zip(gops_of(clip, pattern), qps, strict=True):
            for picture in pictures:
                source_hash.update(picture.data)
            for packet in encode_gop(clip, pattern, pictures, frame_qps(pattern, layer_qps)):
                stream_hash.update(packet)
                sizes.append(file.write(packet))
        shaped = np.reshape(sizes, (len(qps), -1, len(pattern)))
        yield LayeredBitstream(clip, file, shaped, source_hash.hexdigest(), stream_hash.hexdigest())
