"""A video as numbers: the size of each frame, what it is worth, and the PSNR of what is shown."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from ..errors import InputError
from ..scenario.base import Settings
from .gop import check_pattern, dependency_order

MAX_FPS = 1000
MAX_LAYERS = 8
MAX_PSNR = 100.0  # dB; stands for the infinite PSNR of identical pictures


class Encoding(Settings):
    """What it takes to rebuild a profile's bitstream from its clip, and to check the result."""

    clip: str  # the file's name, without its folder
    width: int = Field(ge=2)
    height: int = Field(ge=2)
    raw_size: tuple[int, int] | None = None  # of a headerless file: width, height
    raw_format: str = "yuv420p"  # likewise
    upright: bool = False  # whether the pictures were rotated or mirrored, as the file asks
    # Found by searching for the bitrate: x264's quality setting, or each GOP's quantiser for each layer.
    crf: float | None = Field(default=None, ge=0, le=51)
    layer_qps: tuple[tuple[Annotated[float, Field(ge=-51, le=51)], ...], ...] = ()
    source_digest: str  # of the pictures that were encoded
    stream_digest: str  # of the bitstream


@dataclass(frozen=True, eq=False)
class Profile:
    """A sequence of whole GOPs in display order, played in a loop. The arrays are read-only.

    A trace gives `pattern`, `fps`, `bits`, `values`, `assumptions`, and perhaps `psnr` with one lag.
    To get `values`, pass an assumed table to `frame_values`; `psnr` holds only what was measured.

    A GOP is sent as data units, each of which arrives whole or not at all. They are its frames, or in a
    layered video its layers, each of which spans all the frames.

    >>> from coop_gym.video import load_profile
    >>> profile = load_profile("foreman-layered")
    >>> profile.gops, profile.gop_length, profile.layers
    (37, 8, 5)
    >>> profile.layer_mean_psnr.round(1).tolist()
    [30.9, 34.1, 36.5, 38.2, 39.6]
    """

    pattern: str  # frame types of one GOP, such as "IBPB"
    fps: float
    bits: np.ndarray  # (gops, data units) int64: coded sizes
    values: np.ndarray  # (data units,) float64: dB of PSNR-Y that each whole one adds to its GOP
    # (gops, gop_length, lags) float64: PSNR-Y when the frame `lag` earlier, around the loop, is
    # shown in this one's place. Lag 0 is the frame itself, and a layered video has no other.
    psnr: np.ndarray | None = None
    grey_psnr: np.ndarray | None = None  # (gops, gop_length) float64: when mid-grey is shown
    assumptions: tuple[str, ...] = ()  # in plain language, for the user
    encoding: Encoding | None = None  # None for a trace
    # (gops, gop_length, 1 + lags, layers) float64, for a layered video: PSNR-Y with the layers up to that
    # one. Lag 0 is the frame itself, and lag n the last frame of the GOP n earlier, around the loop.
    layer_psnr: np.ndarray | None = None

    def __post_init__(self) -> None:
        check_pattern(self.pattern)
        if not 0 < self.fps <= MAX_FPS:
            raise InputError(f"the frame rate is {self.fps:g}; it must be above 0 and at most {MAX_FPS}")
        object.__setattr__(self, "assumptions", tuple(self.assumptions))
        self._keep("bits", np.int64, (None, self.gop_length if self.layer_psnr is None else None), 1, 2**40)
        self._keep("values", np.float64, self.bits.shape[1:], 0, MAX_PSNR * self.gop_length)
        frames = (self.gops, self.gop_length)
        if self.layer_psnr is not None:
            self._keep("layer_psnr", np.float64, (*frames, None, self.bits.shape[1]), 0, MAX_PSNR)
            if not 2 <= self.layers <= MAX_LAYERS:
                raise InputError(f"a layered video has 2 to {MAX_LAYERS} layers, not {self.layers}")
            object.__setattr__(self, "psnr", self.layer_psnr[:, :, :1, -1])
        if self.encoding:
            counts = [len(qps) for qps in self.encoding.layer_qps]
            layered = self.layers > 1
            if (self.encoding.crf is None) != layered or counts != [self.layers] * self.gops * layered:
                raise InputError("the encoder's settings do not match the video's GOPs and layers")
        if self.psnr is not None:
            self._keep("psnr", np.float64, (*frames, None), 0, MAX_PSNR)
            if self.psnr.shape[2] > self.frames:
                raise InputError("psnr has more lags than the video has frames")
        if self.grey_psnr is not None:
            self._keep("grey_psnr", np.float64, frames, 0, MAX_PSNR)

    def _keep(self, name: str, dtype: type, shape: tuple[int | None, ...], low: float, high: float) -> None:
        """Check a field, where None is any length from 1, and replace it with a read-only copy."""
        given = np.asarray(getattr(self, name))
        fits = given.ndim == len(shape) and all(
            wanted in (None, length) for wanted, length in zip(shape, given.shape, strict=True)
        )
        if not fits or given.size == 0:
            raise InputError(f"{name} has shape {given.shape}, not {str(shape).replace('None', 'n')}")
        if not np.can_cast(given.dtype, dtype, "same_kind") or not np.all((given >= low) & (given <= high)):
            raise InputError(f"{name} must hold {dtype.__name__} numbers from {low:g} to {high:g}")
        kept: np.ndarray = given.astype(dtype, order="C")
        kept.flags.writeable = False
        object.__setattr__(self, name, kept)

    @property
    def gops(self) -> int:
        return len(self.bits)

    @property
    def gop_length(self) -> int:
        return len(self.pattern)

    @property
    def frames(self) -> int:
        return self.gops * self.gop_length

    @property
    def layers(self) -> int:
        return 1 if self.layer_psnr is None else self.layer_psnr.shape[3]

    @property
    def bitrate(self) -> float:
        """Bits per second."""
        return float(self.bits.sum() / self.frames * self.fps)

    @property
    def layer_bitrates(self) -> np.ndarray:
        """(layers,): bits per second of each layer with those below it."""
        return (
            self.bits.reshape(self.gops, self.layers, -1).sum(axis=(0, 2)).cumsum() / self.frames * self.fps
        )

    @property
    def layer_mean_psnr(self) -> np.ndarray | None:
        """(layers,): the mean PSNR-Y when every GOP arrives up to that layer, if it is known."""
        if self.layer_psnr is not None:
            return self.layer_psnr[:, :, 0].mean(axis=(0, 1))
        return None if self.psnr is None else self.psnr[..., :1].mean(axis=(0, 1))

    @property
    def measured(self) -> bool:
        """Whether the PSNR of frames shown in place of lost ones was measured. False for a trace."""
        return self.psnr is not None and self.grey_psnr is not None


def frame_values(pattern: str, psnr: np.ndarray) -> np.ndarray:
    """The PSNR-Y that each frame adds, summed over its GOP and averaged over GOPs; never below 0.

    The GOP is built up in dependency order from a picture frozen at the previous I frame.
    `psnr` is laid out like `Profile.psnr`. Its lags must span two GOPs, or else the whole video.
    """
    gops, length, lags = psnr.shape
    if lags < min(2, gops) * length:
        raise InputError(f"values need the PSNR at {min(2, gops) * length} lags, not {lags}")
    mean = psnr.mean(axis=0)
    position = np.arange(length)
    shown = np.full(length, -length)

    def total() -> float:
        return float(mean[position, (position - shown) % lags].sum())

    values = np.zeros(length)
    for j in dependency_order(pattern):
        before = total()
        shown[j:] = np.maximum(shown[j:], j)
        values[j] = max(total() - before, 0.0)
    return values


def layer_values(layer_psnr: np.ndarray) -> np.ndarray:
    """The PSNR-Y that each layer adds, summed over its GOP and averaged over GOPs; never below 0.

    The GOP is built up from a picture frozen at the previous GOP's base layer.
    """
    total = layer_psnr.sum(axis=1).mean(axis=0)
    return np.maximum(np.diff(total[0], prepend=total[1, 0]), 0)
