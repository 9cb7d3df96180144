"""Rate control: the quantiser of each layer of each GOP.

Every GOP gets about the same bits. PSNR grows with the logarithm of the rate, so that is close to the
best for its mean, and the few sizes that result keep a user's model small.
"""

from collections.abc import Sequence

import numpy as np

from ..clip import Clip
from ..encode import BITRATE_TOLERANCE
from .codec import BEST_QP, WORST_QP, encode_gop, frame_qps, gops_of

_SMALLEST_BASE = 1 / 8  # of the whole bitrate, by default
_QP_PER_HALVING = 5.0  # of the rate
_GOP_TOLERANCE = 0.06  # in log2 of the rate: about 4%
_TRIES, _FIRST_TRIES = 5, 12  # A later GOP starts from the quantisers of the one before.
_LOWEST_QP = BEST_QP - 8  # at which even a frame with the largest offset is at its best


def layer_targets(bitrate: float, layers: int, base_bitrate: float | None) -> np.ndarray:
    """The bitrate up to each layer. Equal ratios make the steps in PSNR about equal."""
    return np.geomspace(base_bitrate or bitrate * max(0.5 ** (layers - 1), _SMALLEST_BASE), bitrate, layers)


def search_qps(clip: Clip, pattern: str, targets: np.ndarray) -> tuple[tuple[float, ...], ...]:
    """(gops, layers): the quantisers that come nearest to those bitrates."""
    asked, found = targets, {}
    for _ in range(3):  # Again only if the last GOPs could not make up the difference, as when black.
        qps, reached = _one_pass(clip, pattern, asked)
        repeated, found[qps] = qps in found, abs(reached / targets[-1] - 1)
        if repeated or found[qps] <= BITRATE_TOLERANCE:
            break
        asked = asked * targets[-1] / reached
    return min(found, key=found.__getitem__)


def _one_pass(clip: Clip, pattern: str, targets: np.ndarray) -> tuple[tuple[tuple[float, ...], ...], float]:
    """The quantisers, and the whole bitrate that they give."""
    gops = len(clip.picks) // len(pattern)
    qps = 20 + _QP_PER_HALVING * np.log2(targets[-1] / targets)
    spent, chosen = np.zeros(len(targets)), []
    for done, pictures in enumerate(gops_of(clip, pattern)):
        share = np.maximum((gops * targets - spent) / (gops - done), targets / 2)
        qps, rates = _fit_gop(clip, pattern, pictures, share, qps, _TRIES if done else _FIRST_TRIES)
        spent += rates
        chosen.append(tuple(qps.tolist()))
    return tuple(chosen), spent[-1] / gops


def _fit_gop(
    clip: Clip, pattern: str, pictures: Sequence[np.ndarray], targets: np.ndarray, qps: np.ndarray, tries: int
) -> tuple[np.ndarray, np.ndarray]:
    """The best quantisers tried, and the bitrate up to each layer. All layers move at once."""
    tried: list[tuple[float, np.ndarray, np.ndarray]] = []
    for _ in range(tries):
        # A layer that was coarser than the one below would make the picture worse.
        qps = np.minimum.accumulate(qps.clip(_LOWEST_QP, WORST_QP)).round(2)
        if any((qps == before).all() for _, before, _ in tried):
            break
        sizes = [len(packet) for packet in encode_gop(clip, pattern, pictures, frame_qps(pattern, [*qps]))]
        rates = 8 * clip.fps * np.reshape(sizes, (len(qps), -1)).mean(axis=1).cumsum()
        errors = np.log2(rates / targets)
        # The whole rate counts most: it is the one that was promised.
        tried.append((np.abs(errors).mean() + abs(errors[-1]), qps, rates))
        if np.abs(errors).max() <= _GOP_TOLERANCE:
            break
        qps = qps + _QP_PER_HALVING * errors
    return min(tried, key=lambda each: each[0])[1:]
