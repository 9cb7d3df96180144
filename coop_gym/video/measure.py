"""PSNR-Y of each frame when shown as itself, as an earlier frame, or as mid-grey."""

from collections.abc import Iterator

import numpy as np

from .._kernels.jit import kernel
from .clip import Clip
from .decode import decode
from .encode import Bitstream
from .picture import grey_picture, luma, to_picture
from .profile import MAX_PSNR

BLOCK = 16_384  # pixels: few enough that a 32-bit sum cannot overflow, which makes it vectorise well


@kernel
def _squared_errors(source: np.ndarray, shown: np.ndarray, errors: np.ndarray) -> None:
    for row in range(len(shown)):
        errors[row] = 0
        for start in range(0, len(source), BLOCK):
            ours, theirs = source[start : start + BLOCK], shown[row, start : start + BLOCK]
            total = np.int32(0)
            for i in range(len(ours)):
                difference = np.int32(np.int32(ours[i]) - np.int32(theirs[i]))
                total = np.int32(total + np.int32(difference * difference))
            errors[row] += total


def luma_psnr(source: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Of each row of `shown`, uint8 (n, pixels), against `source`, uint8 (pixels,)."""
    errors = np.empty(len(shown))
    _squared_errors(source, shown, errors)
    with np.errstate(divide="ignore"):
        return np.minimum(10 * np.log10(255**2 * len(source) / errors), MAX_PSNR)


def measure(clip: Clip, stream: Bitstream, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """`Profile.psnr` and `Profile.grey_psnr`, with no more than `lags` pictures in memory."""
    frames = stream.frames
    psnr, grey_psnr = np.full((frames, lags), np.nan), np.empty(frames)
    grey = luma(grey_picture(clip.width, clip.height))[None]
    recent = np.empty((lags, grey.size), np.uint8)  # decoded frame n is in row n % lags
    held = np.empty(lags, np.int64)
    for n, (source, decoded) in enumerate(zip(clip.pictures(frames), _loss_free(clip, stream), strict=True)):
        recent[n % lags], held[n % lags] = luma(decoded), n
        psnr[n, n - held[: n + 1]] = luma_psnr(luma(source), recent[: n + 1])
        grey_psnr[n] = luma_psnr(luma(source), grey)[0]
    # Around the loop, the clip's last frames are shown in place of its first.
    for n, source in enumerate(clip.pictures(lags - 1)):
        for row in np.flatnonzero(frames + n - held < lags):
            psnr[n, frames + n - held[row]] = luma_psnr(luma(source), recent[row : row + 1])[0]
    shape = stream.bits.shape
    return psnr.reshape(*shape, lags), grey_psnr.reshape(shape)


def _loss_free(clip: Clip, stream: Bitstream) -> Iterator[np.ndarray]:
    for n, frame in decode(stream, np.ones(stream.frames + 1, bool)):
        kind = stream.pattern[n % len(stream.pattern)]
        if frame.pict_type != "IPB".index(kind) + 1:  # FFmpeg numbers the types so
            raise RuntimeError(f"x264 did not code frame {n} as {kind}")
        if n < stream.frames:
            yield to_picture(frame, clip.width, clip.height)
