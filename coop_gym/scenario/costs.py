"""The table of a user's own costs. Every engine, solver and policy charges what it lists, or refuses by name.

The AP's price of airtime is not among them, since it only moves utility between a user and the AP.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

from .network import User

Unit = Literal["packet", "airtime", "energy"]  # a packet sent; a whole slot of data; a unit of energy


class Cost(NamedTuple):
    per: Unit
    price: Callable[[User], float]  # in units of utility; 0 for a user that does not have this cost


COSTS = {  # by the name of the setting
    "energy_price": Cost("energy", lambda user: user.energy_price),
}


def price_per(unit: Unit, user: User) -> float:
    """What all its costs take from a user for one such unit."""
    return float(sum(cost.price(user) for cost in COSTS.values() if cost.per == unit))
