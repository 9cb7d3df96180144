"""A link's mean SNR, from where its two ends are: path loss and shadowing."""

import numpy as np

from ...scenario import Phy, Scenario
from ...scenario.curves import loss_curve
from .levels import rate_levels

REFERENCE_METRES = 100.0  # where the mean SNR is `phy.snr_db`
NEAREST_METRES = 1e-3  # keeps the gain between coincident nodes finite
SHADOWING_METRES = 10.0  # 3GPP TR 38.901's urban street, in line of sight

_WAVES = 64
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_AT_ONCE = 2048  # points, whose waves stay in cache
_SHADOWING_STREAM = 1  # of `cell.seed`


def unshadowed_snr(phy: Phy, metres: np.ndarray) -> np.ndarray:
    metres = np.maximum(metres, NEAREST_METRES)
    if phy.path_loss is None:
        return 10 ** (phy.snr_db / 10) * (metres / REFERENCE_METRES) ** -phy.path_loss_exponent
    knots, loss, (near, far) = loss_curve(phy.path_loss)

    def loss_at(x: np.ndarray) -> np.ndarray:
        outside = near * np.minimum(x - knots[0], 0) + far * np.maximum(x - knots[-1], 0)
        return np.interp(x, knots, loss) + outside

    excess = loss_at(np.log(metres)) - loss_at(np.log(REFERENCE_METRES))
    return 10 ** (np.clip(phy.snr_db - excess, -1000, 1000) / 10)


def reach(phy: Phy) -> float:
    """The metres beyond which no link works: even in the best shadow, fading would have to add 20 dB."""
    levels, metres = rate_levels(phy), np.geomspace(1, 1e7, 3000)
    best = unshadowed_snr(phy, metres) * levels.margin(phy.bep) * 10 ** (2 + 0.3 * (phy.shadowing_db or 0))
    return float(metres[best >= levels.least_snr[1]].max(initial=1))


class Shadowing:
    """A fixed field of loss in dB over both ends of a link, nearly Gaussian and the same in both directions.

    It is a sum over waves of cos(a.p + b.q + phase) + cos(a.q + b.p + phase), for ends p and q. The wave
    vectors a and b cover the spectrum of exp(-metres / scale) evenly, so one field has that correlation.
    """

    def __init__(self, deviation_db: float, scale: float, seed: int) -> None:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_SHADOWING_STREAM,)))
        count = np.arange(2 * _WAVES)
        beyond = 1 - (count + rng.random()) / len(count)  # the spectrum's share past each wave number
        angle = _GOLDEN_ANGLE * count + rng.uniform(0, 2 * np.pi)
        vectors = np.sqrt(beyond**-2.0 - 1) / scale * np.array([np.cos(angle), np.sin(angle)])
        self._vectors = rng.permutation(vectors, axis=1)  # every a, then every b
        self._half_phase = np.tile(rng.uniform(0, np.pi, _WAVES), 2)
        self.deviation, self._scale = deviation_db, scale

    def loss_db(self, ends: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(moments, ends, points), between `ends` (moments, ends, 2) and `points` (moments, points, 2)."""
        total = np.empty((len(ends), ends.shape[1], points.shape[1]))
        size = max(1, _AT_ONCE // points.shape[1])
        for start in range(0, len(ends), size):
            some = slice(start, start + size)
            cosines, sines = (np.roll(part, _WAVES, axis=2) for part in self._waves(ends[some]))
            other_cosines, other_sines = (part.swapaxes(1, 2) for part in self._waves(points[some]))
            total[some] = cosines @ other_cosines - sines @ other_sines
        # A wave's two terms are correlated on a short link, which would raise its deviation.
        alike = np.exp(-2 * _metres(ends, points) / self._scale)
        return self.deviation * total / np.sqrt(_WAVES * (1 + alike))

    def _waves(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        phase = (points @ self._vectors + self._half_phase).astype(np.float32)  # ten times as fast
        return np.cos(phase).astype(float), np.sin(phase).astype(float)


def shadowing_of(scenario: Scenario) -> Shadowing | None:
    phy = scenario.phy
    if not phy.shadowing_db:
        return None
    return Shadowing(phy.shadowing_db, phy.shadowing_distance or SHADOWING_METRES, scenario.cell.seed)


def mean_snr(phy: Phy, shadowing: Shadowing | None, ends: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Shaped as `Shadowing.loss_db`. It is the mean over fading, and 0 to or from a point of NaN."""
    snr = unshadowed_snr(phy, _metres(ends, points))
    if shadowing:
        seen = ~np.isnan(points[:, :, 0]).all(axis=0)
        snr[:, :, seen] *= 10 ** (-shadowing.loss_db(ends, points[:, seen]) / 10)
    return np.where(np.isnan(snr), 0.0, snr)


def _metres(ends: np.ndarray, points: np.ndarray) -> np.ndarray:
    offset = points[:, None] - ends[:, :, None]
    return np.hypot(offset[..., 0], offset[..., 1])
