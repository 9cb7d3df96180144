"""The rates that a link can run at, and the SNR that each needs. Level 0 is an outage."""

import math

import numpy as np

from ...scenario import Phy


class RateLevels:
    """The paper's rule: floor(log2(1 + Gamma |h|^2)), up to the highest rate."""

    def __init__(self, phy: Phy) -> None:
        self.rates = phy.link_rates  # bits per symbol at each level
        self.least_snr = 2.0 ** np.arange(len(self.rates)) - 1  # after the margin

    def margin(self, bep: float) -> float:
        """Gamma / gamma: the share of the SNR that counts toward the rate at this bit error probability."""
        return 1.5 / abs(math.log(bep / 4)) if bep / 4 > 0 else 0.0

    def level(self, snr: np.ndarray) -> np.ndarray:
        """Read exactly from the float's exponent."""
        return np.minimum(((1.0 + snr).view(np.int64) >> 52) - 1023, len(self.rates) - 1)


class _TableLevels(RateLevels):
    """The highest entry of `phy.mcs` whose threshold the SNR meets."""

    def __init__(self, phy: Phy, snr_db: tuple[float, ...]) -> None:
        self.rates = phy.link_rates
        self.least_snr = np.r_[0, 10 ** (np.sort(snr_db) / 10)]

    def margin(self, bep: float) -> float:
        return 1.0

    def level(self, snr: np.ndarray) -> np.ndarray:
        return self.least_snr[1:].searchsorted(snr, "right")


def rate_levels(phy: Phy) -> RateLevels:
    return RateLevels(phy) if phy.mcs is None else _TableLevels(phy, phy.mcs.snr_db)
