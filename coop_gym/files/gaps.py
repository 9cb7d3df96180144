"""Gaps in a recording's times. Averaged in, a pause would lower every rate that the times give."""

import numpy as np

PAUSE_STEPS = 10


def find_pauses(steps: np.ndarray) -> np.ndarray:
    """Which steps between successive times are pauses: over ten times the median step, and rare.

    Long steps that keep recurring are the recording's own rhythm, as when a sender works in bursts.
    """
    forward = steps[steps > 0]
    pauses: np.ndarray = steps > PAUSE_STEPS * (np.median(forward) if len(forward) else np.inf)
    return pauses if pauses.sum() <= max(3, 0.02 * len(steps)) else np.zeros(len(steps), bool)


def describe_pauses(seconds: np.ndarray) -> str:
    """Such as "a gap of 10 minutes" or "3 gaps of 42 s in all"."""
    total = float(np.sum(seconds))
    length = f"{total:.3g} s" if total < 120 else f"{total / 60:,.0f} minutes"
    return f"a gap of {length}" if len(seconds) == 1 else f"{len(seconds)} gaps of {length} in all"
