"""What each action is worth to one user, and so what a worse one costs.

    gap(s, y) = max Q*(s, .) - Q*(s, y),   with Q* as in modes.py

The expected discounted sum of any policy's gaps is its regret. Q* is worked out from the solution's W when
it is asked for, so no table of it is kept.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import fixed_types, inline_kernel, kernel
from ..._kernels.lanes import int64
from ...errors import InputError
from ...phy.channels.chain import nearest_state
from ...policies.base import BiddingPolicy, Situations
from ...traffic.batch import with_picks
from ...traffic.index import ABSENT, find
from .evaluate import Evaluation, find_choice
from .model import UserModel
from .modes import ValueTables, action_value
from .route import RouteModel
from .route_policy import RoutePlanner
from .solve import Solution, solve_user


class _Table(NamedTuple):
    plan: ValueTables
    costs: np.ndarray  # (rates, picks): of a packet
    edges: np.ndarray  # between the rates


class ActionGaps(NamedTuple):
    """An entry for each situation."""

    values: np.ndarray  # Q* of its schedule
    gaps: np.ndarray
    best: np.ndarray  # an optimal schedule
    widest: np.ndarray  # the gap of the worst schedule


class Optimum:
    """One user's optimal values at a price, standing or moving.

    Schedules must be feasible, and int16 as a `Policy` gives them. On a route, situations come `with_motion`.
    """

    def __init__(self, solved: Solution | RoutePlanner) -> None:
        self.solved, self.price, self.model = solved, solved.price, (model := solved.model)
        self.idle, edges = model.idle_value(solved.price), (model.rates[1:] + model.rates[:-1]) / 2
        if isinstance(solved, Solution):
            plan = solved.plan
        else:  # Its values depend on the time, so `judge` looks them up.
            plan = ValueTables(model.graph, model.modes, np.empty((0, 0)), model.discount)
        self._table = _Table(plan, model.pick_costs(solved.price), edges)

    def policy(self) -> BiddingPolicy:
        return self.solved.policy() if isinstance(self.solved, Solution) else self.solved

    def gains(self, now: Any) -> np.ndarray:
        """The optimal value, less the idle one, of the episodes whose first slot is `now`."""
        if isinstance(self.solved, RoutePlanner):
            return self.solved.gains(now.seconds, ahead=True)
        gain = self.solved.value - self.idle
        return np.full(len(now.rates), gain * (gain > 2 * self.solved.error_bound))

    def gap(self, state: np.ndarray, rate: float, schedule: np.ndarray) -> float:
        """Of one slot that a standing model's own environment played. It is quicker than `judge`."""
        return _gap(self._table, state, rate, schedule)

    def judge(self, now: Any, schedules: np.ndarray) -> ActionGaps:
        count, table = len(schedules), self._table
        rows, absent = np.zeros(count, np.int64), np.zeros(count, bool)
        if isinstance(self.solved, RoutePlanner):
            (values, rows), absent = self.solved.tables(now.seconds), now.sensed[:, 0] != 0
            table = table._replace(plan=table.plan._replace(values=values))
        found, choices = np.empty((3, count)), np.empty((count, 2), np.int64)
        asked = np.ascontiguousarray(now.states), np.array(now.rates), schedules.copy(), rows
        _judge_all(table, asked, found, choices)
        if absent.any():  # Whatever an absent user does, it is worth its fresh buffer when it comes.
            found[:, absent], choices[absent] = self.solved.gains(now.seconds[absent]), 0  # type: ignore[union-attr]
        if (choices == ABSENT).any():
            raise InputError("the exact model has no such buffer; a replayed video can have other sizes")
        (own, best, worst), model = found, self.model
        optimal = with_picks(model.params, model.graph.schedule[choices[:, 0]], choices[:, 1])
        return ActionGaps(own + self.idle, best - own, optimal, best - worst)

    def exactly(self, now: Situations) -> Situations:
        """With the model's own rates, for those that an observation has rounded."""
        model = self.model
        rates = model.rates[nearest_state(model.rates, now.rates)]
        if not np.allclose(rates, now.rates, rtol=1e-5, atol=0):
            raise InputError("the exact model has no such rate; a live or replayed link can have others")
        return now._replace(rates=rates, limits=Situations.whole_slot(model.params, now.states, rates).limits)


def solve(model: UserModel, price: float) -> Optimum:
    """A route is solved only as far as it is asked about."""
    return Optimum(RoutePlanner(model, price) if isinstance(model, RouteModel) else solve_user(model, price))


def visited(evaluation: Evaluation) -> Iterator[tuple[Situations, np.ndarray]]:
    """The states that a policy meets, in batches, with their expected discounted visits."""
    model = evaluation.model
    for group, visits in zip(model.rate_groups, evaluation.visits, strict=True):
        if len(met := np.flatnonzero(visits > 0)):
            for rate in np.flatnonzero(group).tolist():
                yield model.situations(rate).only(met), group[rate] * visits[met]


@inline_kernel
def _judge(table: _Table, row: np.ndarray, rate: float, schedule: np.ndarray) -> tuple:
    """Q* of the schedule, of the best choice and of the worst, less the idle value; and the best choice."""
    plan, graph, width = table.plan, table.plan.graph, table.plan.graph.traffic.rows.shape[1]
    state, charge, at = find(graph.traffic, row[:width]), row[width] if len(row) > width else 0, int64(0)
    while at < len(table.edges) and table.edges[at] < rate:
        at += 1
    own, best, worst, chosen = np.nan, -np.inf, np.inf, (int64(ABSENT), int64(0))
    if state != ABSENT:
        played = find_choice(graph, state, schedule), schedule[len(schedule) - 1] * plan.modes.late
        for pick in range(table.costs.shape[1] - 1, -1, -1):
            for choice in range(graph.choice_start[state], graph.choice_start[state + 1]):
                cost = graph.packets[np.uint64(choice)] * table.costs[at, pick]
                value = action_value(plan, state, charge, choice, at, pick) - cost
                own = value if (choice, pick) == played else own
                worst = value if -np.inf < value < worst else worst
                if value >= best:  # Ties go to the lower rate, and to the earlier frames in priority order.
                    best, chosen = value, (int64(choice), pick)
    return own, best, worst, chosen


@fixed_types
@kernel
def _gap(table: _Table, row: np.ndarray, rate: float, schedule: np.ndarray) -> float:
    own, best, _, _ = _judge(table, row, rate, schedule)
    return best - own


@fixed_types
@kernel
def _judge_all(table: _Table, asked: tuple, found: np.ndarray, chosen: np.ndarray) -> None:
    """Each situation's values start at its own row of the table's, which on a route is its time's."""
    (states, rates, schedules, rows), (graph, modes, values, discount) = asked, table.plan
    for i in range(len(states)):
        own = _Table(ValueTables(graph, modes, values[rows[i] :], discount), table.costs, table.edges)
        found[0, i], found[1, i], found[2, i], best = _judge(own, states[i], rates[i], schedules[i])
        chosen[i, 0], chosen[i, 1] = best
