"""What a viewer sees of a video: its quality, its freezes, and how long its frames took to arrive."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .playback import decoded_layers, shown_psnr
from .profile import Profile

VIEWER_FIGURES = (
    "psnr_db",
    "psnr_db_se",
    "psnr_db_interval",
    "psnr_db_p5",
    "frozen_share",
    "freezes_per_minute",
    "freeze_seconds",
    "delay_seconds",
)
PERCENTILES = np.arange(101)


class Viewing(NamedTuple):
    """One user's video, as it was shown in each of several episodes."""

    fps: float
    delivered: np.ndarray  # bool (episodes, GOPs + 1, data units): as `decoded_layers` takes it
    delay: np.ndarray  # (episodes, GOPs, data units): in seconds, and NaN for one that did not arrive
    layers: np.ndarray  # (episodes, frames): those that can be decoded, so 0 for a frozen frame
    psnr: np.ndarray  # (episodes, frames): NaN where it was not measured

    @classmethod
    def of(cls, profile: Profile, delay: np.ndarray, first_gop: Any = 0) -> "Viewing":
        """`delay` has one more GOP than is shown, since the last B frames need the next I frame."""
        delivered = ~np.isnan(delay)
        layers, psnr = decoded_layers(profile, delivered), shown_psnr(profile, delivered, first_gop)
        return cls(profile.fps, delivered, delay[:, :-1], layers, psnr)

    @property
    def measured(self) -> bool:
        """Whether every frame has a PSNR. A mean over only those that do would flatter the policy."""
        return not np.isnan(self.psnr).any()


def viewer_figures(viewing: Viewing | None) -> dict[str, Any]:
    """`VIEWER_FIGURES`, over the frames of all episodes. A figure that is not known is None.

    One episode gives no figures, since nothing would say how far they are off.
    """
    from scipy.special import stdtrit  # Late, since an exact solve does without it.

    figures: dict[str, Any] = dict.fromkeys(VIEWER_FIGURES)
    if viewing is None or len(viewing.layers) < 2:
        return figures
    frozen = viewing.layers == 0
    freezes = np.count_nonzero(frozen[:, 0]) + np.count_nonzero(frozen[:, 1:] & ~frozen[:, :-1])
    delays = viewing.delay[viewing.delivered[:, :-1]]
    figures |= {
        "frozen_share": float(frozen.mean()),
        "freezes_per_minute": float(60 * freezes * viewing.fps / frozen.size),
        "freeze_seconds": float(frozen.sum() / viewing.fps / max(freezes, 1)),
        "delay_seconds": float(delays.mean()) if len(delays) else None,
    }
    if viewing.measured:
        means = viewing.psnr.mean(axis=1)  # Episodes are independent, and the frames of one are not.
        mean, error = float(means.mean()), float(means.std(ddof=1) / np.sqrt(len(means)))
        reach = error * float(stdtrit(len(means) - 1, 0.975))
        figures |= {
            "psnr_db": mean,
            "psnr_db_se": error,
            "psnr_db_interval": [mean - reach, mean + reach],
            "psnr_db_p5": float(np.percentile(viewing.psnr, 5)),
        }
    return figures


def psnr_percentiles(viewings: Sequence[Viewing | None]) -> list[float] | None:
    """The PSNR at each of `PERCENTILES`, over all frames of all users. None unless every user has one."""
    measured = [viewing.psnr.ravel() for viewing in viewings if viewing and viewing.measured]
    if len(measured) < len(viewings):
        return None
    ordered = np.sort(np.concatenate(measured))  # Several times quicker than `np.percentile` at 101 places.
    places = PERCENTILES / 100 * (len(ordered) - 1)
    return np.interp(places, np.arange(len(ordered)), ordered).round(3).tolist()
