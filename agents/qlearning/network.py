"""Q-learning from real grants, in many copies of the network at once.

The entry that a slot updates is that of the packets really sent, so the table does not depend on
how the others behave. A request is worth the mean of the entries that it may be cut to.
"""

from typing import NamedTuple

import numpy as np

from coop_gym._kernels.jit import inline_kernel, kernel, row_kernel
from coop_gym.policies.base import Situations
from coop_gym.simulation.reward import airtime_cost
from coop_gym.traffic.airtime import packet_airtime
from coop_gym.traffic.index import ABSENT
from coop_gym.traffic.params import UserParams
from coop_gym.traffic.schedule import buffered

from ..contention import request_worth
from .table import QTable, Settings, epsilon_greedy, nudge, visit

_GREEDY = -1


class Market(NamedTuple):
    """What turns the worth of sending into the Q of requesting."""

    params: UserParams
    price: float
    others: np.ndarray  # `Contention.quantiles`


@inline_kernel
def _most(market: Market, now: Situations, i: int) -> int:
    return min(buffered(market.params, now.states[i]), now.limits[i])


@kernel
def _best_request(table: QTable, row: int, market: Market, now: Situations, i: int) -> tuple[int, float]:
    """The best count to ask for in situation `i`, and its Q. A state outside the table asks for none."""
    if row == ABSENT:
        return 0, 0.0
    worth, others = table.worth[row], market.others[now.states[i, 0]]
    unit = packet_airtime(market.params, now.rates[i])
    best, surplus = 0, -np.inf
    for count in range(min(_most(market, now, i) + 1, len(worth))):
        value = request_worth(worth, count, unit / market.params.data_share, others)
        value -= airtime_cost(market.params, now.rates[i], market.price) * count
        if value > surplus:
            best, surplus = count, value
    return best, surplus


@row_kernel
def best_requests(
    table: QTable, rows: np.ndarray, market: Market, now: Situations, counts: np.ndarray
) -> None:
    for i in range(len(rows)):
        counts[i], _ = _best_request(table, rows[i], market, now, i)


@kernel
def exploring_requests(
    table: QTable, settings: Settings, market: Market, now: Situations, stream: np.ndarray, counts: np.ndarray
) -> None:
    """One copy in `greedy_every` explores nothing."""
    for i in range(len(counts)):
        counts[i] = _GREEDY
        if i % settings.greedy_every:
            counts[i] = epsilon_greedy(counts[i], _most(market, now, i), settings.epsilon, stream)
        if counts[i] == _GREEDY:
            row = visit(table, settings, now.states[i], now.rates[i])
            counts[i], _ = _best_request(table, row, market, now, i)


@kernel
def learn_from_grants(
    table: QTable,
    settings: Settings,
    market: Market,
    before: Situations,
    facts: np.ndarray,
    after: Situations,
) -> None:
    for i in range(len(facts)):
        left = visit(table, settings, before.states[i], before.rates[i])
        row = visit(table, settings, after.states[i], after.rates[i])
        _, future = _best_request(table, row, market, after, i)
        following = after.states[i, 0], after.rates[i]
        nudge(table, settings, (left, facts[i].sent), facts[i].utility, future, following)
