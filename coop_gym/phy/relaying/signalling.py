"""The protocol's control frames, and the airtime that they take."""

import numpy as np

from ...errors import InputError
from ...scenario import Scenario

DIRECT_FRAMES = ("RTS", "CTS", "ACK")
COOPERATIVE_FRAMES = ("RTS", "CRS", "HTS", "CTS", "ACK")


def count_messages(cooperation: bool, relays: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Frames really sent. The relays send one HTS in unison, if there are any; an outage has no ACK."""
    frames = len(COOPERATIVE_FRAMES if cooperation else DIRECT_FRAMES)
    return np.int64(frames) - (cooperation & (relays == 0)) - (rate == 0)


def control_airtime(scenario: Scenario) -> float:
    """The share of every slot that the AP reserves for one user's control frames, sent or not."""
    phy = scenario.phy
    if not phy.signalling:
        return 0.0
    frames = len(COOPERATIVE_FRAMES if phy.cooperation else DIRECT_FRAMES)
    share = frames * phy.control_bits / (phy.symbol_rate * phy.slot_seconds)
    if share * len(scenario.users) >= 1 - 1e-12:
        raise InputError(
            f"phy.signalling: the control frames of {len(scenario.users)} users take "
            f"{share * len(scenario.users):.0%} of each slot and leave no time for video; "
            "lower phy.control_bits, or raise phy.symbol_rate or phy.slot_seconds"
        )
    return share
