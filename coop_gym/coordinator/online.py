"""The AP's price in a running environment."""

from .price import Demand, PriceRule, horizon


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
