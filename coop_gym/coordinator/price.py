"""The AP's online price: the paper's subgradient rule on sampled demand.

    price <- max(0, price + step * (sum of X - 1 / (1 - discount)))

X is a user's discounted *requested* airtime from the start state. Granted airtime never sums
above 1, and would drive the price to 0.
"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

from ..errors import InputError
from ..scenario.network import MAX_PRICE

GAIN = 0.5
DECAY = 0.6


class Demand(NamedTuple):
    """Per-slot means in which slot t of an episode has weight discount ** t."""

    airtime: float
    utility: float


class DemandMeter:
    """Gathers a user's `Demand`, slot by slot."""

    def __init__(self) -> None:
        self._weight = self._airtime = self._utility = 0.0

    def add(self, weight: float, airtime: float, utility: float) -> None:
        self._weight += weight
        self._airtime += weight * airtime
        self._utility += weight * utility

    def demand(self) -> Demand:
        return Demand(self._airtime / self._weight, self._utility / self._weight)


@dataclass
class PriceRule:
    """Steps are in units of the utility seen per slot, the natural scale of a slot's price."""

    price: float = 0.0
    rounds: float = 0.0
    utility: float = 0.0

    def update(self, demand: Demand, weight: float = 1.0) -> None:
        """Take in the whole network's demand. The weights of one round of the rule sum to 1."""
        self.rounds += weight
        self.utility += (demand.utility - self.utility) * weight / self.rounds
        step = GAIN * self.utility * weight / (1 + self.rounds) ** DECAY
        self.price = min(max(self.price + step * (demand.airtime - 1), 0.0), MAX_PRICE)


def horizon(discount: float, tail: float) -> int:
    """The slots after which only `tail` of a discounted sum's weight is left."""
    return max(1, math.ceil(math.log(tail) / math.log(discount))) if discount > 0 else 1


def check_price(price: float) -> float:
    if not isinstance(price, Real) or not 0 <= price <= MAX_PRICE:
        raise InputError(f"price must be a number from 0 to {MAX_PRICE:g}, not {price!r}")
    return float(price)
