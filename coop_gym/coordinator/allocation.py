"""How the AP divides a slot among the users' requests.

Requests and grants are shares of the time left for data, shaped (networks, users).
"""

from collections.abc import Callable

import numpy as np

from .._kernels.jit import inline_kernel
from ..errors import InputError

AUCTION = "auction"  # needs bids, not requests: see knapsack.py
# (requested shares, rates) of one slot, each (users,) -> granted shares
AllocationRule = Callable[[np.ndarray, np.ndarray], np.ndarray]


def proportional(requested: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The paper's rule: requests that sum above 1 are scaled down."""
    return requested / np.maximum(requested.sum(axis=1, keepdims=True), 1.0)


@inline_kernel
def scale_down(shares: np.ndarray) -> None:
    """`proportional`, in place, for one network."""
    total = 0.0
    for share in shares:
        total += share
    for user in range(len(shares)):
        shares[user] /= max(total, 1.0)


def equal_shares(requested: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Fixed TDMA: time that one user leaves goes to no other."""
    return np.full(requested.shape, 1 / requested.shape[1])


class ProportionalFair:
    """Serves requests whole, in order of rate over recent throughput, until the slot is full."""

    MEMORY = 0.95  # throughput is averaged over about 20 slots

    def __init__(self) -> None:
        self._throughput: np.ndarray | float = 0.0

    def __call__(self, requested: np.ndarray, rates: np.ndarray) -> np.ndarray:
        order = np.argsort(-rates / (self._throughput + 1e-9), axis=1, kind="stable")
        queue = np.take_along_axis(requested, order, axis=1)
        granted = np.empty_like(requested)
        np.put_along_axis(granted, order, np.clip(1 - (queue.cumsum(axis=1) - queue), 0, queue), axis=1)
        self._throughput = self.MEMORY * self._throughput + (1 - self.MEMORY) * granted * rates
        return granted


class _OwnRule:
    """Applies a user's rule to each network, and holds it to the airtime constraint."""

    def __init__(self, rule: AllocationRule) -> None:
        self._rule = rule

    def __call__(self, requested: np.ndarray, rates: np.ndarray) -> np.ndarray:
        granted = np.empty_like(requested)
        for i in range(len(requested)):
            shares = np.asarray(self._rule(requested[i].copy(), rates[i].copy()), dtype=float)
            if shares.shape != granted[i].shape or not (shares >= 0).all() or shares.sum() > 1 + 1e-12:
                raise InputError(
                    "an allocation rule must return one share per user, each 0 or more and "
                    f"together at most 1, not {shares}"
                )
            granted[i] = shares
        return granted


_RULES: dict[str, Callable[[], AllocationRule]] = {
    "proportional": lambda: proportional,
    "equal": lambda: equal_shares,
    "proportional-fair": ProportionalFair,
}
ALLOCATIONS = (*_RULES, AUCTION)


def check_allocation(rule: str | AllocationRule) -> None:
    if not callable(rule) and rule not in ALLOCATIONS:
        raise InputError(f"unknown allocation {rule!r}; choose from {', '.join(ALLOCATIONS)}")


def request_allocation(allocation: str) -> str:
    """The rule that answers requests. The auction takes none, so the paper's stands in for it."""
    return "proportional" if allocation == AUCTION else allocation


def new_allocator(rule: str | AllocationRule) -> AllocationRule:
    """A rule over batches of networks, with no memory of earlier episodes."""
    check_allocation(rule)
    if rule == AUCTION:
        raise InputError(
            "the auction needs each user's bids, and an environment receives only actions; "
            "use `coop-gym train --allocation auction`"
        )
    return _OwnRule(rule) if callable(rule) else _RULES[rule]()
