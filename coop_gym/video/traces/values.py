"""A trace has no pictures, so what a lost frame costs is assumed.

That assumption sets the frames' values and nothing else: a profile's `psnr` holds only numbers that
the trace gave.
"""

import numpy as np

from ..profile import frame_values

ASSUMED_PSNR = 38.0  # dB with no loss; about the mean of the three shipped videos
# Mean PSNR-Y in dB between pictures this many frames apart, in Foreman, Coastguard and Mobile at 30 Hz.
FROZEN_PSNR = {1: 23.9, 2: 20.4, 4: 18.2, 8: 16.7, 16: 15.5, 32: 14.5}


def assumed_values(pattern: str, loss_free: np.ndarray, fps: float) -> np.ndarray:
    """The frames' values, if the squared errors of coding and of freezing add up."""
    errors = 10 ** (-np.array([*FROZEN_PSNR.values()]) / 10)
    frozen = np.interp(np.arange(2 * len(pattern)) * 30 / fps, [0, *FROZEN_PSNR], [0, *errors])
    psnr = -10 * np.log10(10 ** (-loss_free[:, None] / 10) + frozen)
    return frame_values(pattern, np.broadcast_to(psnr, (2, *psnr.shape)))
