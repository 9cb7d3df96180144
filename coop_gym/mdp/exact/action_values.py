"""What each action is worth to one user, and so what a worse one costs.

    gap(s, y) = max Q*(s, .) - Q*(s, y),   with Q* as in modes.py

The expected discounted sum of any policy's gaps is its regret. Q* is worked out from the solution's W when
it is asked for, so no table of it is kept.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import fixed_types, inline_kernel, kernel
from ..._kernels.lanes import int64
from ...errors import InputError
from ...phy.channels.chain import nearest_state
from ...policies.base import Situations
from ...traffic.batch import with_picks
from ...traffic.index import ABSENT, find
from .evaluate import Evaluation, find_choice
from .modes import ValueTables, action_value
from .solve import Solution


class _Table(NamedTuple):
    plan: ValueTables
    costs: np.ndarray  # (rates, picks): of a packet
    edges: np.ndarray  # between the rates


class Judged(NamedTuple):
    """An entry for each situation."""

    values: np.ndarray  # Q* of its schedule
    gaps: np.ndarray
    best: np.ndarray  # an optimal schedule


class ActionValues:
    """Schedules must be feasible, and int16 as a `Policy` gives them."""

    def __init__(self, solution: Solution) -> None:
        self._model = model = solution.model
        edges = (model.rates[1:] + model.rates[:-1]) / 2
        self._table = _Table(solution.plan, model.pick_costs(solution.price), edges)
        self._idle = model.idle_value(solution.price)

    def gap(self, state: np.ndarray, rate: float, schedule: np.ndarray) -> float:
        """Of one slot that the model's own environment played."""
        return _gap(self._table, state, rate, schedule)

    def judge(self, now: Situations, schedules: np.ndarray) -> Judged:
        count, states = len(schedules), np.ascontiguousarray(now.states)
        values, best, choices = np.empty(count), np.empty(count), np.empty((count, 2), np.int64)
        _judge_all(self._table, states, np.array(now.rates), schedules.copy(), (values, best, choices))
        if (choices == ABSENT).any():
            raise InputError("the exact model has no such buffer; a replayed video can have other sizes")
        optimal = with_picks(self._model.params, self._model.graph.schedule[choices[:, 0]], choices[:, 1])
        return Judged(values + self._idle, best - values, optimal)

    def exactly(self, now: Situations) -> Situations:
        """With the model's own rates, for those that an observation has rounded."""
        model = self._model
        rates = model.rates[nearest_state(model.rates, now.rates)]
        if not np.allclose(rates, now.rates, rtol=1e-5, atol=0):
            raise InputError("the exact model has no such rate; a live or replayed link can have others")
        return Situations.whole_slot(model.params, now.states, rates)


def visited(evaluation: Evaluation) -> Iterator[tuple[Situations, np.ndarray]]:
    """The states that a policy meets, in batches, with their expected discounted visits."""
    model = evaluation.model
    for group, visits in zip(model.rate_groups, evaluation.visits, strict=True):
        if len(met := np.flatnonzero(visits > 0)):
            for rate in np.flatnonzero(group).tolist():
                yield model.situations(rate).only(met), group[rate] * visits[met]


@inline_kernel
def _judge(table: _Table, row: np.ndarray, rate: float, schedule: np.ndarray) -> tuple:
    """Q* of the schedule and of the best choice, both less the idle value, and that choice and its pick."""
    plan, graph, width = table.plan, table.plan.graph, table.plan.graph.traffic.rows.shape[1]
    state, charge, at = find(graph.traffic, row[:width]), row[width] if len(row) > width else 0, int64(0)
    while at < len(table.edges) and table.edges[at] < rate:
        at += 1
    own, best, chosen = np.nan, -np.inf, (int64(ABSENT), int64(0))
    if state != ABSENT:
        played = find_choice(graph, state, schedule), schedule[len(schedule) - 1] * plan.modes.late
        for pick in range(table.costs.shape[1] - 1, -1, -1):
            for choice in range(graph.choice_start[state], graph.choice_start[state + 1]):
                cost = graph.packets[np.uint64(choice)] * table.costs[at, pick]
                value = action_value(plan, state, charge, choice, at, pick) - cost
                own = value if (choice, pick) == played else own
                if value >= best:  # Ties go to the lower rate, and to the earlier frames in priority order.
                    best, chosen = value, (int64(choice), pick)
    return own, best, chosen


@fixed_types
@kernel
def _gap(table: _Table, row: np.ndarray, rate: float, schedule: np.ndarray) -> float:
    own, best, _ = _judge(table, row, rate, schedule)
    return best - own


@fixed_types
@kernel
def _judge_all(table: _Table, rows: np.ndarray, rates: np.ndarray, schedules: np.ndarray, out: tuple) -> None:
    own, best, chosen = out
    for i in range(len(rows)):
        own[i], best[i], (chosen[i, 0], chosen[i, 1]) = _judge(table, rows[i], rates[i], schedules[i])
