"""What the environments whose reward has a price share."""

from ..scenario import Scenario
from ..scenario.network import check_price


class Priced:
    """`price` starts at the scenario's own unless given, and may be set between steps."""

    def _start_price(self, scenario: Scenario, price: float | None) -> None:
        self.given_price = price
        self.price = scenario.price if price is None else price

    @property
    def price(self) -> float:
        return self._price

    @price.setter
    def price(self, price: float) -> None:
        self._price = check_price(price)
