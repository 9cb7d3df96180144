"""The ways in which a user can send, and the future that each leads to.

A state is a traffic state in a *condition*: the rate seen and the charge. An action is a schedule and a
*pick* of the rate to send at; only a late sender has more than one. What it leaves is a post-decision state,
and a *column* of W: the law of the next rate that goes with the pick, and the charge that is left.

    Q = chance (u + discount E W(post', column)) + (1 - chance) discount W(silent post, failure) - cost

Here `chance` is that the true rate carries the pick. Without a battery or a late rate the columns are the
rates, or only one where those are independent.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import allocating_kernel, formula, inline_kernel
from ...simulation.problem import UserProblem
from ...traffic.params import UserParams
from ...traffic.sending import quanta
from .backup import choice_value, choice_values
from .graph import Graph


class Modes(NamedTuple):
    limits: np.ndarray  # (rates, picks): the packets that fit in the slot
    spent: np.ndarray  # (rates, picks, packet counts): quanta
    columns: np.ndarray  # (rates, picks): where nothing is left; the next are for each quantum more
    chance: np.ndarray  # (columns,). For a late sender, W has as many columns again for failures.
    charges: int
    late: bool


class Futures(NamedTuple):
    """The law of the next condition after each column of W, as a sparse matrix; and that of the first."""

    columns: np.ndarray
    conditions: np.ndarray
    probability: np.ndarray
    start: np.ndarray


def modes_of(
    params: UserParams, rates: np.ndarray, limits: np.ndarray, chance: np.ndarray, most: int
) -> Modes:
    """`rates` and `limits` are (rates seen, picks), and so is `chance`, unless one row serves all."""
    charges, shared = params.capacity + 1, np.arange(chance.size).reshape(chance.shape)
    spent = _spent(params, rates, most) if params.capacity else np.zeros((*rates.shape, most + 1), np.int64)
    columns = np.broadcast_to(shared * charges, rates.shape).copy()
    return Modes(limits, spent, columns, chance.repeat(charges), charges, len(params.choices) > 0)


def futures_of(problem: UserProblem) -> Futures:
    laws, battery = problem.rate_laws, problem.scenario.users[problem.user].battery
    if len(
        problem.params.choices
    ):  # Given success, then given failure. Where one cannot be, any law will do.
        given = np.array([laws[:, None] * carried for carried in (problem.carried, ~problem.carried)])
        mass = given.sum(axis=3, keepdims=True)
        laws = np.where(mass > 0, given / np.where(mass > 0, mass, 1), laws[:, None]).reshape(
            -1, laws.shape[1]
        )
    charges = problem.params.capacity + 1
    amounts, odds = map(np.array, zip(*(battery.harvest if battery else [(0, 1.0)]), strict=True))
    left, (rows, rates) = np.arange(charges)[:, None], (part[:, None, None] for part in laws.nonzero())
    parts = rows * charges + left, rates * charges + np.minimum(left + amounts, charges - 1)
    columns, conditions, probability = np.broadcast_arrays(*parts, laws[rows, rates] * odds / odds.sum())
    start = np.outer(problem.chain.start, left == charges - 1).ravel()
    return Futures(columns.flatten(), conditions.flatten(), probability.flatten(), start)


@allocating_kernel
def _spent(params: UserParams, rates: np.ndarray, most: int) -> np.ndarray:
    spent = np.empty((len(rates), rates.shape[1], most + 1), np.int64)
    for rate in range(len(rates)):
        for pick in range(rates.shape[1]):
            for count in range(most + 1):
                spent[rate, pick, count] = quanta(params, count, rates[rate, pick])
    return spent


@formula
def _silent_post(graph: Graph, state: int) -> int:
    """Where a failure leaves the buffer, as the first choice does, which sends nothing."""
    return graph.outcome_post[graph.outcome_start[graph.choice_start[state]]]


class ValueTables(NamedTuple):
    """All that it takes to value an action."""

    graph: Graph
    modes: Modes
    values: np.ndarray  # W, as (columns, post-decision states)
    discount: float


@formula
def action_value(plan: ValueTables, state: int, charge: int, choice: int, rate: int, pick: int) -> float:
    """Q before its cost, or -inf if the slot or the charge does not allow it."""
    modes, count = plan.modes, np.uint64(plan.graph.packets[np.uint64(choice)])
    left = charge - modes.spent[rate, pick, count]
    if left < 0 or np.int64(count) > modes.limits[rate, pick]:
        return -np.inf
    column = np.uint64(modes.columns[rate, pick] + left)
    worth = choice_value(plan.graph, choice, plan.values[column], plan.discount)
    if modes.late:
        silent = _silent_post(plan.graph, state)
        failure = plan.values[np.uint64(len(modes.chance)) + column, silent]
        worth = modes.chance[column] * worth + (1 - modes.chance[column]) * plan.discount * failure
    return worth


class Backup(NamedTuple):
    modes: Modes
    costs: np.ndarray  # (rates, picks): of a packet
    discount: float
    best: np.ndarray  # (conditions,): the result
    bids: np.ndarray  # scratch: (packet counts + 1, columns)


@inline_kernel
def back_up_modes(graph: Graph, slot: Backup, state: int, values: np.ndarray) -> None:
    """The highest Q of a traffic state in each condition, from W as (post-decision states, columns)."""
    modes, bids, best, worth = slot.modes, slot.bids, slot.best, slot.bids[len(slot.bids) - 1]
    most, charges = graph.packets[graph.choice_start[state + 1] - 1], modes.charges
    for count in range(most + 1):
        for column in range(len(worth)):
            bids[count, column] = -np.inf
    for choice in range(graph.choice_start[state], graph.choice_start[state + 1]):
        choice_values(graph, choice, values, slot.discount, worth)
        own = bids[np.uint64(graph.packets[choice])]
        for column in range(len(worth)):
            own[column] = max(own[column], worth[column])
    if modes.late:
        failures = values[_silent_post(graph, state), len(worth) :]
        for count in range(most + 1):
            for column in range(len(worth)):
                failure = slot.discount * failures[column]
                bids[count, column] = failure + modes.chance[column] * (bids[count, column] - failure)
    for condition in range(len(best)):
        best[condition] = -np.inf
    for rate in range(len(modes.limits)):
        for pick in range(modes.limits.shape[1]):
            empty, cost = np.uint64(modes.columns[rate, pick]), slot.costs[rate, pick]
            for count in range(min(most, modes.limits[rate, pick]) + 1):
                spent = modes.spent[rate, pick, count]
                first = np.uint64(rate * charges + spent)
                for left in range(np.uint64(max(charges - spent, 0))):
                    best[first + left] = max(best[first + left], bids[count, empty + left] - count * cost)
