"""When value iteration may stop, and how wrong it can then be."""

from .._kernels.jit import inline_kernel


@inline_kernel
def macqueen(
    beta: float, low: float, high: float, noise: float, tolerance: float
) -> tuple[float, float, bool]:
    """What to add to the new values, a bound on their error after that, and whether to stop.

    If a sweep with modulus `beta` changed the values by between `low` and `high`, the fixed point
    lies between beta / (1 - beta) times each above them (MacQueen's bounds). The shift leads to the
    midpoint. `noise` is the sweep's rounding error, beyond which it cannot improve.
    """
    error_bound = (beta * (high - low) / 2 + noise) / (1 - beta)
    return beta / (1 - beta) * (low + high) / 2, error_bound, error_bound <= tolerance or high - low <= noise
