"""What a receiver shows, given the frames that reached it, and the PSNR of that."""

import numpy as np

from ..errors import InputError
from .gop import dependency_order, parents
from .profile import Profile

GREY = -1  # shown before the first decodable frame


def decodable_frames(pattern: str, delivered: np.ndarray) -> np.ndarray:
    """The frames that were delivered with all their ancestors, shaped like `delivered`.

    `delivered` is bool (episodes, n_gops + 1, gop_length). Of its last GOP only the I frame counts.

    >>> import numpy as np
    >>> delivered = np.ones((1, 2, 4), bool)
    >>> delivered[0, 0, 2] = False  # the first P frame
    >>> decodable_frames("IBPB", delivered)[0, 0].tolist()
    [True, False, False, False]
    """
    length = len(pattern)
    decodable = _checked(delivered, length)
    decodable[:, -1, 1:] = False
    links = parents(pattern)
    for j in dependency_order(pattern):
        for parent in links[j]:
            decodable[:, :-1, j] &= decodable[:, 1:, 0] if parent == length else decodable[:, :-1, parent]
    return decodable


def decoded_layers(profile: Profile, delivered: np.ndarray) -> np.ndarray:
    """How many layers of each frame can be decoded: int (episodes, n_gops * gop_length).

    `delivered` is bool (episodes, n_gops + 1, data units), and the last GOP is not played.

    >>> import numpy as np
    >>> from coop_gym.video import load_profile
    >>> delivered = np.ones((1, 2, 5), bool)
    >>> delivered[0, 0, 2] = False  # the third layer
    >>> decoded_layers(load_profile("foreman-layered"), delivered).tolist()
    [[2, 2, 2, 2, 2, 2, 2, 2]]
    """
    if profile.layers == 1:
        return decodable_frames(profile.pattern, delivered)[:, :-1].reshape(len(delivered), -1).astype(int)
    usable = np.logical_and.accumulate(_checked(delivered, profile.layers)[:, :-1], axis=2)
    return usable.sum(axis=2).repeat(profile.gop_length, axis=1)


def last_decoded(decoded: np.ndarray) -> np.ndarray:
    """At each moment of (episodes, frames), the last frame that is not 0, or GREY."""
    return np.maximum.accumulate(np.where(decoded, np.arange(decoded.shape[1]), GREY), axis=1)


def shown_frames(pattern: str, delivered: np.ndarray) -> np.ndarray:
    """The last decodable frame at each moment, or GREY: int (episodes, n_gops * gop_length).

    >>> import numpy as np
    >>> delivered = np.ones((1, 2, 4), bool)
    >>> delivered[0, 0, 2] = False  # the first P frame
    >>> shown_frames("IBPB", delivered).tolist()
    [[0, 0, 0, 0]]
    """
    return last_decoded(decodable_frames(pattern, delivered)[:, :-1].reshape(len(delivered), -1))


def shown_psnr(profile: Profile, delivered: np.ndarray, first_gop: int = 0) -> np.ndarray:
    """PSNR-Y of each frame as shown, playing in a loop from `first_gop`: (episodes, n_gops * gop_length).

    `delivered` is as for `decoded_layers`. A PSNR that was not measured is NaN, never a guess.
    That is any stand-in frame of a trace, and a freeze that outlasts the lags measured in a long
    clip, so check `np.isnan` before reporting a mean. The shipped profiles never give NaN.

    >>> import numpy as np
    >>> from coop_gym.video import load_profile
    >>> profile = load_profile("foreman")
    >>> delivered = np.ones((1, profile.gops + 1, profile.gop_length), bool)
    >>> round(float(shown_psnr(profile, delivered).mean()), 1)
    40.7
    """
    layers = decoded_layers(profile, delivered)
    shown = last_decoded(layers)
    moment = np.arange(shown.shape[1])
    frame = (first_gop % profile.gops * profile.gop_length + moment) % profile.frames
    psnr = np.full(shown.shape, np.nan)
    if profile.layer_psnr is not None:
        age = moment // profile.gop_length - shown // profile.gop_length
        lag = np.where(age, (age - 1) % profile.gops + 1, 0)
        entry = lag * profile.layers + np.take_along_axis(layers, shown, axis=1) - 1
        psnr = _look_up(profile.layer_psnr.reshape(profile.frames, -1), frame, entry)
    elif profile.psnr is not None:
        psnr = _look_up(profile.psnr.reshape(profile.frames, -1), frame, (moment - shown) % profile.frames)
    return np.where(
        shown == GREY, np.nan if profile.grey_psnr is None else profile.grey_psnr.flat[frame], psnr
    )


def _look_up(table: np.ndarray, frame: np.ndarray, entry: np.ndarray) -> np.ndarray:
    return np.where(entry < table.shape[1], table[frame, np.minimum(entry, table.shape[1] - 1)], np.nan)


def _checked(delivered: np.ndarray, units: int) -> np.ndarray:
    """A copy."""
    copy = np.array(delivered)
    if copy.dtype != bool or copy.ndim != 3 or copy.shape[2] != units or not copy.size:
        raise InputError(
            f"delivered must be bool (episodes, GOPs + 1, {units}), not {copy.dtype} {copy.shape}"
        )
    return copy
