"""Policies for a user with costs of its own, a battery or a late rate, that look at this slot alone."""

from typing import Any, NamedTuple

import numpy as np

from ..phy.channels.chain import nearest_state
from ..simulation.reward import airtime_cost
from ..traffic.batch import pick_limits, priority_schedules, with_picks
from ..traffic.params import UserParams
from .base import BiddingPolicy, Situations


class Ways(NamedTuple):
    """What a policy believes of each rate that it can pick. A sender that is not late has one: that seen."""

    seen: np.ndarray  # (rates,), ascending
    chance: np.ndarray  # (rates, picks): that the packets get through
    own_costs: np.ndarray  # (rates, picks): of a packet

    @classmethod
    def of(cls, problem: Any) -> "Ways":
        """The truth about a `UserProblem`."""
        costs = problem.own_costs
        return cls(problem.rates, np.broadcast_to(problem.chance, costs.shape), costs)


class WeighingPolicy(BiddingPolicy):
    """Takes the pick and the packet count of the highest expected worth less cost.

    The worths are the bids of `inner`, which knows only the buffer; or else utilities in priority order.
    A late sender has no bids, since an award of packets would not say at what rate.
    """

    def __init__(
        self, params: UserParams, ways: Ways, price: float, inner: BiddingPolicy | None = None
    ) -> None:
        super().__init__(params, price)
        self.ways, self._inner = ways, inner

    def packet_costs(self, now: Situations, price: float) -> np.ndarray:
        """(situations, picks): for airtime at this price, and the user's own costs."""
        rates = self.params.choices["rate"] if len(self.params.choices) else now.rates[:, None]
        own = self.ways.own_costs[nearest_state(self.ways.seen, now.rates)]
        return airtime_cost(self.params, rates, price) + own

    def bids(self, now: Situations) -> np.ndarray:
        worths = self._worths(now)
        return worths - self.packet_costs(now, 0.0) * np.arange(worths.shape[1])

    def schedules_for(self, now: Situations, counts: np.ndarray) -> np.ndarray:
        if self._inner:
            return self._inner.schedules_for(self._buffers(now), counts)
        return priority_schedules(self.params, now.states, counts)

    def chances(self, now: Situations) -> np.ndarray:
        """(situations, picks)"""
        return self.ways.chance[nearest_state(self.ways.seen, now.rates)]

    def schedules(self, now: Situations) -> np.ndarray:
        worths, costs = self._worths(now), self.packet_costs(now, self.price)
        counts, feasible = np.arange(worths.shape[1]), worths > -np.inf
        surplus = (
            self.chances(now)[:, :, None] * np.where(feasible, worths, 0)[:, None]
            - costs[:, :, None] * counts
        )
        allowed = feasible[:, None] & (counts <= pick_limits(self.params, now.states, now.limits)[:, :, None])
        best = np.where(allowed, surplus, -np.inf).reshape(len(worths), -1).argmax(axis=1)
        picks, sent = np.divmod(best, len(counts))
        return with_picks(self.params, self.schedules_for(now, sent), picks)

    def _worths(self, now: Situations) -> np.ndarray:
        if self._inner:
            return self._inner.bids(self._buffers(now))
        return self._or_utilities(np.zeros((len(now.rates), 1)), now, np.ones(len(now.rates), bool))

    def _buffers(self, now: Situations) -> Situations:
        return now._replace(states=np.ascontiguousarray(now.states[:, : 1 + self.params.width]))
