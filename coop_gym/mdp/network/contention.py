"""Plans for the paper's AP when a short grant cuts the schedule.

A request for a share x of the slot yields x / max(1, x + others). Each user plans against the law of the
others' total request in each GOP phase, as if it were drawn afresh in every slot. Users replan in turn.

First each pays a price for what it *requests*, or it would always ask for the whole slot, and the price
moves until the mean total request is 1. Then each pays instead the worth that its request takes from the
others, so that what is best for one is best for the network. That is a local search, not an optimum.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...errors import TooLargeError
from ...scenario.support import refuse_sending
from ...traffic.airtime import TOLERANCE
from ..exact.model import UserModel
from .cycle import GopCycle
from .dual import minimise_dual
from .grants import GrantDemand, GrantTerms, Requester

BINS = 2520  # in a slot: halves, thirds and so on to tenths add up to exactly 1
QUICK_WORK = 500_000_000  # a few seconds in all
MAX_WORK = 2_000_000_000  # operations a round
ROUNDS, MOST_PRICE_ROUNDS = 12, 20
_STEP = 0.5  # Others see a plan change by halves, or users would trade places in every round.
_SETTLED = 2e-3  # a relative step of the price


class GrantPlan(NamedTuple):
    price: float
    choices: list[np.ndarray]  # per user, (traffic states, rates): the choice to request
    values: list[np.ndarray]  # per user, (post-decision states, rates)


class _Group(NamedTuple):
    """Some users taken together: Fourier transforms over the bins of a request, for each step."""

    law: np.ndarray  # of their total request
    worth: np.ndarray  # their mean worth, against the total request of everyone else

    def joined(self, other: "_Group") -> "_Group":
        return _Group(self.law * other.law, self.worth * other.law.conj() + other.worth * self.law.conj())


class _Contender:
    """A user, with its requests on the grid of shares."""

    def __init__(self, model: UserModel, cycle: GopCycle) -> None:
        self.requester = Requester(model)
        counts = np.arange(model.most_packets + 1)[:, None]
        self._fits, self._airtime = counts <= model.limits, counts * model.packet_airtime
        self._share = np.where(self._fits, self._airtime / model.params.data_share, 0)
        self.bins = np.rint(self._share * BINS).astype(np.int64)  # (counts, rates)
        self._phase = np.array([model.phase_at(step) for step in cycle.steps])
        visits = (self._phase == np.arange(len(model.layout.phases))[:, None]) * cycle.visits
        self._time = visits.sum(axis=1) * (1 - cycle.discount)  # the discounted share of each phase
        self._mix = visits / np.maximum(visits.sum(axis=1, keepdims=True), 1e-300)  # (phases, steps)
        # At least g of n packets are granted while the total request is at most n / g.
        total = np.floor(BINS * counts / np.maximum(counts.T - TOLERANCE, 1e-6)).astype(np.int64)
        total[:, 0], total[counts < counts.T] = 10**12, -1  # always, and never
        # (n, g, rates): the others' least request that prevents it.
        self._crowded = total[:, :, None] - self.bins[:, None] + 1
        phases = len(self._time)
        self.demand = GrantDemand(
            np.zeros((phases, *self.bins.shape)), np.zeros((phases, *self._crowded.shape)), 0.0
        )
        self.demand.requests[:, 0, 0] = 1

    @property
    def mean_request(self) -> float:
        return float(self._time @ (self.demand.requests * self._share).sum(axis=(1, 2)))

    def group(self, length: int) -> _Group:
        laws = [np.bincount(self.bins.ravel(), own.ravel(), length) for own in self.demand.requests]
        lost_at = self._crowded[:, 1:].clip(0, length).ravel()
        losses = [np.bincount(lost_at, own.ravel(), length + 1) for own in np.diff(self.demand.worth, axis=2)]
        worth = np.cumsum(np.array(losses)[:, :0:-1], axis=1)[:, ::-1]
        return _Group(fft.rfft(laws)[self._phase], fft.rfft(worth)[self._phase])

    def replan(self, others: _Group, length: int, price: float | None) -> None:
        """Without a `price`, it pays what the others lose."""
        laws, worths = (self._mix @ fft.irfft(own, length) for own in others)
        terms = []
        for law, worth in zip(laws, worths, strict=True):
            below = np.append(0, law.cumsum())
            granted = -np.diff(below[self._crowded.clip(0, length)], axis=1, append=0)
            granted[granted < 1e-12] = 0  # the transform's rounding
            charge = worth[0] - worth[self.bins] if price is None else price * self._airtime
            # Among requests that are worth the same, the shortest wins.
            charge = charge + 1e-9 * abs(worth[0]) * self._share
            terms.append(GrantTerms(granted, np.where(self._fits, charge, np.inf)))
        old, new = self.demand, self.requester.replan(terms)
        step = _STEP if old.utility else 1.0  # A first plan replaces silence whole.
        self.demand = GrantDemand(
            old.requests + step * (new.requests - old.requests),
            old.worth + step * (new.worth - old.worth),
            new.utility,
        )


@lru_cache(maxsize=4)
def plan_grants(models: tuple[UserModel, ...], price: float | None = None, refine: bool = True) -> GrantPlan:
    """With no `price`, finds its own. `refine` adds the rounds in which users pay what the others lose."""
    cycle = GopCycle.of(models)
    check_work(models, MAX_WORK)
    users = [_Contender(model, cycle) for model in models]
    if price is None:
        price = _clearing_price(users, models)
    else:
        for _ in range(ROUNDS):
            _round(users, price)
    for _ in range(ROUNDS if refine else 0):
        _round(users, None)
    return GrantPlan(
        price, [user.requester.choices for user in users], [user.requester.values for user in users]
    )


def _clearing_price(users: Sequence[_Contender], models: Sequence[UserModel]) -> float:
    optimum = minimise_dual(models)
    least = optimum.value * (1 - models[0].discount) / 10  # the scale of a step from a price near 0
    price, gain, excess = 0.7 * optimum.price, 1.0, 0.0  # Cuts ration too, so it is below the paper's.
    for turn in range(MOST_PRICE_ROUNDS):
        _round(users, price)
        before, excess = excess, sum(user.mean_request for user in users) - 1
        gain *= 0.6 if turn > 2 and excess * before < 0 else 1
        step = max(gain * max(price, least) * min(excess, 1), -price)
        if turn == MOST_PRICE_ROUNDS - 1 or (turn > 2 and abs(step) <= _SETTLED * price):
            break
        price += step
    return price


def _round(users: Sequence[_Contender], price: float | None) -> None:
    """Each user replans against the others' latest plans."""
    # So long that a total request which wraps around is impossible or, with many users, very rare.
    asked = sum(user.mean_request for user in users)
    length = fft.next_fast_len(min(len(users), math.ceil(3 * asked) + 16) * BINS + 1, real=True)
    groups = [user.group(length) for user in users]
    earlier = _Group(np.ones_like(groups[0].law), np.zeros_like(groups[0].law))
    later = [earlier]
    for group in groups[:0:-1]:
        later.append(later[-1].joined(group))
    for user in users:
        user.replan(earlier.joined(later.pop()), length, price)
        earlier = earlier.joined(user.group(length))


def check_work(models: Sequence[UserModel], limit: int) -> None:
    for model in models:
        refuse_sending(model.scenario, "planning for grants", model.user)
    work, cycle = 0, GopCycle.of(models)
    for model in models:
        graph, table = model.graph, len(model.layout.phases) * (model.most_packets + 1) ** 2
        work += len(model.rates) * (int(graph.packets.sum()) + len(graph.outcome_post) + 100 * table)
        work += 100 * len(cycle.steps) * min(len(models), 20) * BINS
        if work > limit:
            raise TooLargeError(
                f"planning for grants needs over {limit:,} operations a round, which is the limit, for "
                f"{len(models)} users and {len(cycle.steps)} joint phases; `--agent vi` and `--agent mpc` "
                "plan for each user alone"
            )
