"""The rates of a user that has no position."""

from typing import NamedTuple

import numpy as np

from ...scenario import Phy, Rates
from .chain import Chain
from .measured import measure_link


class OwnRates(NamedTuple):
    chain: Chain
    measured: np.ndarray | None = None  # a trace's rate in each slot, from where a replay starts

    @property
    def highest(self) -> float:
        return float(self.chain.states[-1] if self.measured is None else self.measured.max())


def own_rates(rates: Rates, phy: Phy) -> OwnRates:
    if rates.trace is not None:
        link = measure_link(rates, phy)
        return OwnRates(link.chain, link.rates)
    levels, index = np.unique(np.array(rates.bits_per_symbol), return_inverse=True)
    start = np.bincount(index, rates.probability).astype(float)
    if rates.transition is None:
        return OwnRates(Chain(levels[start > 0], start[start > 0] / start.sum()))
    order = np.argsort(index)
    transition = np.array(rates.transition)[np.ix_(order, order)]
    chain = Chain(levels, start / start.sum(), transition / transition.sum(axis=1, keepdims=True))
    # With no `probability` the stationary law is unique, so the even start above leads to it.
    return OwnRates(chain._replace(start=chain.long_run()) if rates.probability is None else chain)
