"""What a receiver shows, given the frames that reached it, and the PSNR of that."""

import numpy as np

from ..errors import InputError
from .gop import dependency_order, parents
from .profile import Profile

GREY = -1  # shown before the first decodable frame


def decodable_frames(pattern: str, delivered: np.ndarray) -> np.ndarray:
    """The frames that were delivered with all their ancestors, shaped like `delivered`.

    `delivered` is bool (episodes, n_gops + 1, gop_length). Of its last GOP only the I frame counts.
    """
    length = len(pattern)
    decodable = np.array(delivered)
    if decodable.dtype != bool or decodable.ndim != 3 or decodable.shape[2] != length or not decodable.size:
        raise InputError(
            f"delivered must be bool (episodes, GOPs + 1, {length}), not {decodable.dtype} {decodable.shape}"
        )
    decodable[:, -1, 1:] = False
    links = parents(pattern)
    for j in dependency_order(pattern):
        for parent in links[j]:
            decodable[:, :-1, j] &= decodable[:, 1:, 0] if parent == length else decodable[:, :-1, parent]
    return decodable


def shown_frames(pattern: str, delivered: np.ndarray) -> np.ndarray:
    """The last decodable frame at each moment, or GREY: int (episodes, n_gops * gop_length)."""
    decodable = decodable_frames(pattern, delivered)[:, :-1].reshape(len(delivered), -1)
    return np.maximum.accumulate(np.where(decodable, np.arange(decodable.shape[1]), GREY), axis=1)


def shown_psnr(profile: Profile, delivered: np.ndarray, first_gop: int = 0) -> np.ndarray:
    """PSNR-Y of each frame as shown, playing in a loop from `first_gop`: (episodes, n_gops * gop_length).

    `delivered` is as for `decodable_frames`. A PSNR that was not measured is NaN, never a guess.
    That is any stand-in frame of a trace, and a freeze that outlasts the lags measured in a long
    clip, so check `np.isnan` before reporting a mean. The shipped profiles never give NaN.
    """
    shown = shown_frames(profile.pattern, delivered)
    moment = np.arange(shown.shape[1])
    frame = (first_gop % profile.gops * profile.gop_length + moment) % profile.frames
    psnr = np.full(shown.shape, np.nan)
    if profile.psnr is not None:
        table = profile.psnr.reshape(profile.frames, -1)
        lag = (moment - shown) % profile.frames
        psnr = np.where(lag < table.shape[1], table[frame, np.minimum(lag, table.shape[1] - 1)], np.nan)
    return np.where(
        shown == GREY, np.nan if profile.grey_psnr is None else profile.grey_psnr.flat[frame], psnr
    )
