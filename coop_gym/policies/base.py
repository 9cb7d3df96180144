"""What the exact evaluator and the network simulator ask of a stationary policy."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import allocating_kernel, kernel, row_kernel
from .._kernels.lanes import int64
from ..errors import InputError
from ..simulation.reward import airtime_cost
from ..traffic.batch import buffered_packets, highest_limits
from ..traffic.dynamics import expected_utility
from ..traffic.params import UserParams
from ..traffic.schedule import best_count, first_packets


class Situations(NamedTuple):
    """A batch of decisions for one user."""

    states: np.ndarray  # int16 (n, 1 + columns), and the charge if it has a battery
    rates: np.ndarray  # float64 (n,), bits per symbol, as it sees them
    limits: np.ndarray  # int64 (n,): the most packets allowed, by the slot, the charge or the AP's grant

    @classmethod
    def whole_slot(cls, params: UserParams, states: np.ndarray, rates: np.ndarray) -> "Situations":
        return cls(states, rates, highest_limits(params, states, rates, np.ones(len(rates))))

    def only(self, which: np.ndarray | slice) -> "Situations":
        return Situations(self.states[which], self.rates[which], self.limits[which])


class Policy(ABC):
    short_grant = "replan"  # how it meets one unless told: it chooses again, or is "cut"
    elsewhere = False  # set when it plays on another scenario than it learned on
    remembers = False  # if so, each call continues the same episodes, and it has no exact score

    @abstractmethod
    def schedules(self, now: Situations) -> np.ndarray:
        """int16 (n, window columns), and a late sender's pick. The caller repairs them to the limits."""

    def mixture(self, now: Situations) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """(probabilities, schedules) pairs whose probabilities sum to 1 in each situation."""
        yield np.ones(len(now.states)), self.schedules(now)

    def sample(self, now: Situations, rng: np.random.Generator) -> np.ndarray:
        """One draw from `mixture`."""
        return self.schedules(now)

    def restart(self) -> None:  # noqa: B027
        """Before new episodes."""

    def unmet(self, now: Situations) -> np.ndarray:
        """bool (n,): the buffers for which it has learned nothing, and falls back on a rule."""
        return np.zeros(len(now.states), bool)


class CentralPolicy(Policy):
    """One user's handle on a controller that sees the whole network, and keeps within the slot."""

    @abstractmethod
    def plan_network(self, now: Sequence[Situations], slot: int) -> list[np.ndarray]:
        """Every user's schedules, from every user's situations."""

    def schedules(self, now: Situations) -> np.ndarray:
        raise InputError("this agent plans for all users at once, so it has no policy for one user alone")


class BiddingPolicy(Policy):
    """A policy that values each packet count, and so can take part in an auction."""

    def __init__(self, params: UserParams, price: float) -> None:
        self.params = params
        self.price = price

    @abstractmethod
    def bids(self, now: Situations) -> np.ndarray:
        """float64 (n, counts): the best utility plus discounted continuation value for each packet
        count from 0, less the user's own costs but before paying for airtime. -inf where not feasible."""

    @abstractmethod
    def schedules_for(self, now: Situations, counts: np.ndarray) -> np.ndarray:
        """The schedules behind the bids for `counts`."""

    def schedules(self, now: Situations) -> np.ndarray:
        return self._schedules_at(now, self.price)

    def _schedules_at(self, now: Situations, price: Any) -> np.ndarray:
        """At one price, or one for each situation."""
        costs = airtime_cost(self.params, now.rates, price)
        return self.schedules_for(now, _best_counts(self.bids(now), costs))

    def _or_utilities(self, bids: np.ndarray, now: Situations, unmet: np.ndarray) -> np.ndarray:
        """`bids`, but an `unmet` buffer values only this slot's utility of its packets in priority order."""
        if unmet.any():
            most = np.minimum(now.limits, buffered_packets(self.params, now.states))[unmet]
            room = (0, 0), (0, max(most.max() + 1 - bids.shape[1], 0))
            bids = np.pad(bids, room, constant_values=-np.inf)
            bids[unmet] = _priority_utilities(self.params, now.states[unmet], most, bids.shape[1])
        return bids


@allocating_kernel
def _priority_utilities(params: UserParams, states: np.ndarray, most: np.ndarray, counts: int) -> np.ndarray:
    """Of each state's first 0, 1, 2, ... packets in priority order."""
    utilities, sent = np.full((len(states), counts), -np.inf), np.empty(params.window, np.int16)
    for i, state in enumerate(states):
        for count in range(most[i] + 1):
            first_packets(params, state, count, sent)
            utilities[i, count] = 0.0
            for k in range(params.window):
                value = params.columns[state[0], k].value
                utilities[i, count] += expected_utility(params, value, state[1 + k], sent[k])
    return utilities


@row_kernel
def _best_counts(bids: np.ndarray, costs: np.ndarray, counts: np.ndarray) -> None:
    for i in range(len(bids)):
        counts[i], _ = best_count(bids[i], int64(0), bids.shape[1] - 1, costs[i])


def bids_from_table(table: np.ndarray, rows: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Rows of a table of bids, with -inf beyond each limit."""
    bids = np.full((len(rows), min(limits.max(initial=0) + 1, table.shape[1])), -np.inf)
    _copy_rows(table, rows, limits, bids)
    return bids


@kernel
def _copy_rows(table: np.ndarray, rows: np.ndarray, limits: np.ndarray, bids: np.ndarray) -> None:
    for i in range(len(rows)):
        row = table[rows[i]]
        for count in range(min(limits[i] + 1, bids.shape[1])):
            bids[i, count] = row[count]
