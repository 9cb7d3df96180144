"""A user's functions to act and to bid, as a `BiddingPolicy`."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import InputError
from ..traffic.batch import priority_schedules
from .base import BiddingPolicy, Situations
from .function import FunctionPolicy, Spaces

Function = Callable[[np.ndarray, np.ndarray], Any]  # of an observation and a mask


class FunctionBidder(FunctionPolicy, BiddingPolicy):
    """Requests with `act`, and in an auction bids with `bid` for packets in priority order.

    `counts` are the user's spaces with the priority action, whose masks `bid` is given.
    """

    def __init__(self, user_spaces: Spaces, act: Function, counts: Spaces, bid: Function, name: str) -> None:
        super().__init__(user_spaces, act)
        self.params, self._name, self._bid = counts.params, name, bid
        self._bidder = FunctionPolicy(counts, self._padded_bid)  # which remembers answers
        self._counts = counts.mask_size

    def bids(self, now: Situations) -> np.ndarray:
        return np.reshape(self._bidder._ask(now), (-1, self._counts))

    def schedules_for(self, now: Situations, counts: np.ndarray) -> np.ndarray:
        return priority_schedules(self.params, now.states, counts)

    def _padded_bid(self, observation: np.ndarray, mask: np.ndarray) -> np.ndarray:
        padded, allowed = np.full(len(mask), -np.inf), int(mask.sum())
        padded[:allowed] = _checked(self._bid(observation, mask), allowed, self._name)
        return padded


def _checked(answer: Any, allowed: int, name: str) -> np.ndarray:
    bid = np.empty(0, object)
    with suppress(ValueError, TypeError):
        bid = np.asarray(answer)
    if bid.dtype.kind not in "iuf" or bid.ndim != 1:
        raise InputError(f"{name} must return a list of numbers, not {answer!r:.200}")
    if len(bid) != allowed:
        raise InputError(
            f"{name} returned a bid of the wrong length, {len(bid)}: it needs {allowed} numbers here, "
            f"one for each packet count from 0 to {allowed - 1}, as the mask allows"
        )
    if not (finite := np.isfinite(bid)).all():
        count = finite.argmin()
        raise InputError(f"{name} returned a bid that is not finite: {bid[count]} for {count} packets")
    return bid
