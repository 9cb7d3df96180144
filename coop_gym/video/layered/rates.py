"""Rate control: the quantiser of each layer of each GOP.

Every GOP gets about the same bits. PSNR grows with the logarithm of the rate, so that is close to the
best for its mean, and the few sizes that result keep a user's model small.
"""

from collections.abc import Sequence

import numpy as np

from ..clip import Clip
from ..encode import BITRATE_TOLERANCE
from .codec import BEST_QP, WORST_QP, encode_gop, frame_qps, gops_of

_SMALLEST_BASE = 1 / 10  # of the whole bitrate, by default
_QP_PER_HALVING = 5.0  # of the rate
_LAYER_TOLERANCE = 0.012  # on one layer's bits in one GOP, as a share of all layers'
_NEAR = 0.1  # likewise, on all layers' bits
_TRIES, _FIRST_TRIES = 7, 12  # A later GOP starts from the quantisers of the one before.
_LOWEST_QP = BEST_QP - 8  # at which even a frame with the largest offset is at its best


def layer_targets(bitrate: float, layers: int, base_bitrate: float | None) -> np.ndarray:
    """The bitrate up to each layer, in equal steps of its square root.

    Equal ratios would put a large share in the top layer, all of which is wasted when its end is lost.
    """
    base = base_bitrate or bitrate * max(1 / layers**2, _SMALLEST_BASE)
    return np.linspace(base**0.5, bitrate**0.5, layers) ** 2


def search_qps(clip: Clip, pattern: str, targets: np.ndarray) -> tuple[tuple[float, ...], ...]:
    """(gops, layers): the quantisers that come nearest to those bitrates."""
    asked, found = targets, {}
    # Later GOPs make up for earlier ones' errors. Another pass is needed only if they are black, or few.
    for _ in range(max(3, 16 * len(pattern) // len(clip.picks))):
        qps, reached = _one_pass(clip, pattern, asked)
        repeated, found[qps] = qps in found, abs(reached / targets[-1] - 1)
        if found[qps] <= BITRATE_TOLERANCE or (repeated and found[qps] > _NEAR):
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
    """The best quantisers tried, and the bitrate up to each layer.

    All layers move at once. A layer does not depend on those above, so they settle from the base up.
    """
    own_targets = np.diff(targets, prepend=0)
    tried: list[tuple[tuple[float, float], np.ndarray, np.ndarray]] = []
    for attempt in range(tries):
        # A layer that was coarser than the one below would make the picture worse.
        qps = np.minimum.accumulate(qps.clip(_LOWEST_QP, WORST_QP)).round(2)
        if any((qps == before).all() for _, before, _ in tried):
            break
        sizes = [len(packet) for packet in encode_gop(clip, pattern, pictures, frame_qps(pattern, [*qps]))]
        own = 8 * clip.fps * np.reshape(sizes, (len(qps), -1)).mean(axis=1)
        rates, misses = own.cumsum(), np.abs(own - own_targets) / targets[-1]
        # A GOP that cannot reach its bitrate, being still or black, should at least come near it.
        out_of_reach = max(abs(rates[-1] / targets[-1] - 1), _NEAR)
        tried.append(((out_of_reach, misses.max()), qps, rates))
        settled = np.logical_and.accumulate(misses <= _LAYER_TOLERANCE)
        if settled.all():
            break
        # Aim from where the settled layers really end. Later steps are shorter, or they would overshoot.
        aims = np.where(settled, own, own_targets).cumsum()
        qps = qps + _QP_PER_HALVING * np.log2(rates / aims) * (1 if attempt < tries - 4 else 0.7)
    return min(tried, key=lambda each: each[0])[1:]
