"""The AP's price in a running environment."""

from typing import Any

import numpy as np

from ..scenario.network import MAX_PRICE
from .price import Demand, PriceRule, horizon

TRACKING_GAIN = 0.03
_SCALE_SLOTS = 200  # over which the mean utility is taken


class OnlinePrice:
    """Slot t of an episode has weight `discount ** t`, so one episode makes one step of the paper's rule.

    In a very long episode the weights start again once they have faded.
    """

    def __init__(self, price: float) -> None:
        self._first_price = price
        self.forget()

    @property
    def price(self) -> float:
        return self._rule.price

    def forget(self) -> None:
        self._rule = PriceRule(self._first_price)

    def start_episode(self, discount: float, price: float | None = None) -> float:
        """Returns the first slot's price: `price`, or else the last episode's."""
        self._discount, self._slot, self._round_slots = discount, 0, horizon(discount, 1e-5)
        if price is not None:
            self._rule.price = price
        return self.price

    def after_slot(self, requested_airtime: float, utility: float) -> float:
        """Takes the totals over all users, and returns the next slot's price."""
        weight = (1 - self._discount) * self._discount**self._slot
        self._rule.update(Demand(float(requested_airtime), float(utility)), weight)
        self._slot = (self._slot + 1) % self._round_slots
        return self._rule.price


class TrackingPrice(OnlinePrice):
    """For a load that never settles, as when nodes move: the same rule, with a step that does not shrink.

        price <- max(0, price + gain * mean utility of a slot * (requested airtime - 1))

    It takes numbers, or arrays with an entry for each of many episodes.
    """

    def __init__(self, price: float, gain: float = TRACKING_GAIN) -> None:
        super().__init__(price)
        self._gain = gain

    def after_slot(self, requested_airtime: Any, utility: Any) -> Any:
        rule = self._rule
        rule.rounds = min(rule.rounds + 1, _SCALE_SLOTS)
        rule.utility = rule.utility + (utility - rule.utility) / rule.rounds
        # A price that has silenced everyone must still fall, though the utility has faded.
        rule.ceiling = np.maximum(rule.ceiling, np.maximum(rule.utility, self._first_price))
        step = self._gain * np.maximum(rule.utility, np.minimum(rule.price, rule.ceiling))
        rule.price = np.minimum(np.maximum(rule.price + step * (requested_airtime - 1), 0.0), MAX_PRICE)
        return rule.price
