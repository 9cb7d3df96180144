"""The network's exact optimum, with the airtime constraint in every slot.

    W(posts) = E[arrivals, rates] max over schedules that fit of { sum of u + discount E[errors] W(posts') }

W is a tensor with one axis per user. Arrivals and errors are independent between users, so each
expectation is taken one axis at a time. Rates are not: they come from the joint distribution.
With memory, W has a last axis for the vector of rates that the slot begins with.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._kernels.jit import allocating_kernel
from ...errors import TooLargeError
from ...phy import Chain, Channel
from ...scenario import Scenario
from ...scenario.support import refuse_sending
from ...traffic.airtime import TOLERANCE as PACKET_TOLERANCE
from ..exact.iteration import TOLERANCE
from ..exact.model import UserModel, user_models
from ..exact.stage import gop_stages
from .cycle import GopCycle, phase_sizes

MAX_ENTRIES = 20_000_000  # of any one array
MAX_WORK = 1_000_000_000  # entries read in one sweep


@dataclass(frozen=True)
class JointSolution:
    value: float  # the best expected discounted utility from the start state
    error_bound: float
    converged: bool
    states: int  # (joint traffic state, rate vector) pairs


class JointPlan(NamedTuple):
    solution: JointSolution
    models: Sequence[UserModel]
    cycle: GopCycle
    chain: Chain  # of rate vectors
    values: list[np.ndarray]  # W at each step

    def future(self, step: int, posts: Sequence[np.ndarray], rates: np.ndarray) -> np.ndarray:
        """W at `step` after a slot with these `rates`, for some of each user's `posts_at(step)`."""
        shape = [len(model.posts_at(step)) for model in self.models]
        values = self.values[step].reshape(*shape, -1)[np.ix_(*posts)]
        if self.chain.transition is None:
            return values[..., 0]
        return values @ self.chain.transition[((self.chain.states - rates) ** 2).sum(axis=1).argmin()]


def solve_joint(
    scenario: Scenario,
    models: Sequence[UserModel] | None = None,
    tolerance: float = TOLERANCE,
    max_sweeps: int = 100_000,
) -> JointSolution:
    """Raises `TooLargeError` before any long work. The error bound holds even if not `converged`."""
    return plan_joint(scenario, models, tolerance, max_sweeps).solution


def plan_joint(
    scenario: Scenario,
    models: Sequence[UserModel] | None = None,
    tolerance: float = TOLERANCE,
    max_sweeps: int = 100_000,
) -> JointPlan:
    """`solve_joint`, with all that it takes to play the optimum."""
    refuse_sending(scenario, "the joint optimum")
    models = models or user_models(scenario)
    cycle = GopCycle.of(models)
    # Users with memory are independent of all others, so each vector of their rates has its own future.
    futures = math.prod(len(model.rates) for model in models if model.rate_transition is not None)
    _check_size(models, cycle, futures, futures)
    rates, start, transition = chain = Channel(scenario).joint_chain()
    states = _check_size(models, cycle, len(rates), futures)
    counts, fullest = _fullest_awards(models, rates)
    stages = [gop_stages(model) for model in models]

    def means(step: int, later: np.ndarray, vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For each row of `weights` over some rate `vectors`, the mean value of the best award."""
        axes = [own[model.phase_at(step)] for own, model in zip(stages, models, strict=True)]
        bids = _along_axes([axis.outcomes for axis in axes], cycle.discount * later)
        bids += _outer_sum([axis.utility for axis in axes])
        for axis in axes:
            bids = _best_within(bids.reshape(len(axis.bid), -1), axis.bid, axis.states, axis.counts).ravel()
        sizes = [axis.states * axis.counts for axis in axes]
        strides = np.array([math.prod(sizes[user + 1 :]) for user in range(len(axes))])
        firsts = [np.arange(axis.states) * axis.counts * own for axis, own in zip(axes, strides, strict=True)]
        best = _mean_best(bids, _outer_sum(firsts), counts @ strides, fullest[vectors], weights)
        return _along_axes([axis.arrivals for axis in axes], best).reshape(len(weights), -1)

    guess = np.zeros(math.prod(len(model.posts_at(cycle.opening)) for model in models))
    if transition is None:

        def backup(step: int, later: np.ndarray) -> np.ndarray:
            return means(step, later, np.arange(len(rates)), start[None])[0]

    else:
        guess = np.zeros((len(guess), len(rates)))
        laws, law_of = np.unique(transition, axis=0, return_inverse=True)
        groups = [np.flatnonzero(law_of.ravel() == law) for law in range(len(laws))]
        order = np.argsort(np.concatenate(groups))

        def backup(step: int, later: np.ndarray) -> np.ndarray:
            parts = zip(laws @ later.T, groups, strict=True)
            return np.concatenate([means(step, own, group, np.eye(len(group))) for own, group in parts])[
                order
            ].T

    values, error_bound, converged = cycle.iterate(backup, guess, tolerance, max_sweeps, transition)
    value = values[0][0] if transition is None else values[0][0] @ start
    return JointPlan(
        JointSolution(float(value), error_bound, converged, states), models, cycle, chain, values
    )


def _check_size(models: Sequence[UserModel], cycle: GopCycle, vectors: int, futures: int) -> int:
    """Returns the states, for so many rate `vectors` with so many distinct `futures`."""
    sizes = {model: phase_sizes(model, cycle) for model in dict.fromkeys(models)}
    own_states, own_choices = zip(*(sizes[model] for model in models), strict=True)
    states = [math.prod(sizes) for sizes in zip(*own_states, strict=True)]
    counts = [model.most_packets + 1 for model in models]
    entries = [
        math.prod(
            max(choices[step], held[step] * count)
            for choices, held, count in zip(own_choices, own_states, counts, strict=True)
        )
        for step in cycle.steps
    ]
    awards = math.prod(counts[:-1]) * vectors
    largest, work = max(*entries, awards), futures * len(models) * sum(entries) + awards * sum(states)
    if futures > 1:
        largest, work = max(largest, vectors * max(states)), work + vectors**3 // 10
    for size, limit, unit in [
        (largest, MAX_ENTRIES, "entries in one array"),
        (work, MAX_WORK, "operations a sweep"),
    ]:
        if size > limit:
            most = sum(states) * math.prod(len(model.rates) for model in models)
            raise TooLargeError(
                f"the network is too large to solve jointly: up to 10^{math.log10(most):.1f} states need at "
                f"least 10^{math.log10(size):.1f} {unit}, and the limit is {limit:,}. It suits two or three "
                "users with frames of a few packets. Elsewhere the optimum lies between the return of "
                "`--agent vi --allocation auction` and the bounds of `coop-gym solve`"
            )
    return sum(states) * vectors


def _fullest_awards(models: Sequence[UserModel], rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every vector of packet counts, and for each rate vector the numbers of those worth trying.

    Each combination of the other users' counts gets the most that the last user can add. One that
    does not fit is replaced by number 0, which sends nothing.
    """
    sizes = [model.graph.most_packets + 1 for model in models]
    counts = np.column_stack(np.unravel_index(np.arange(math.prod(sizes)), sizes))
    fullest = np.empty((len(rates), len(counts) // sizes[-1]), np.int64)
    for row, vector in zip(fullest, rates, strict=True):
        airtimes = []
        for model, size, rate in zip(models, sizes, vector, strict=True):
            own, packets = np.searchsorted(model.rates, rate), np.arange(size)
            # With the tolerance that `packet_limit` gives each user's grant.
            needed = np.maximum(packets - PACKET_TOLERANCE, 0) * model.packet_airtime[own]
            airtimes.append(np.where(packets <= model.limits[own], needed, np.inf))
        fitting = (_outer_sum(airtimes) <= models[0].params.data_share).reshape(len(row), -1).sum(axis=1)
        row[:] = np.where(fitting, np.arange(len(row)) * sizes[-1] + fitting - 1, 0)
    return counts, fullest


def _outer_sum(terms: Sequence[np.ndarray]) -> np.ndarray:
    return reduce(lambda total, term: np.add.outer(total, term).ravel(), terms)


def _along_axes(matrices: Sequence[sparse.csr_array], tensor: np.ndarray) -> np.ndarray:
    """Multiply each axis of a flat tensor by its matrix. Each takes its turn in front, then goes last."""
    for matrix in matrices:
        tensor = (matrix @ tensor.reshape(matrix.shape[1], -1)).T.ravel()
    return tensor


@allocating_kernel
def _best_within(values: np.ndarray, bid: np.ndarray, states: int, counts: int) -> np.ndarray:
    """Replace the front axis, of choices, by a last one: each state's best with at most each count."""
    best = np.full((values.shape[1], states * counts), -np.inf)
    for rest, row in enumerate(best):
        for choice in range(len(bid)):
            row[bid[choice]] = max(row[bid[choice]], values[choice, rest])
        for state in range(states):
            for at in range(state * counts + 1, (state + 1) * counts):
                row[at] = max(row[at], row[at - 1])
    return best


@allocating_kernel
def _mean_best(
    bids: np.ndarray, places: np.ndarray, offsets: np.ndarray, fullest: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """(joint traffic states, rows of `weights`): means over rate vectors of the best award that fits."""
    means = np.zeros((len(places), len(weights)))
    for state, place in enumerate(places):
        for vector, awards in enumerate(fullest):
            best = -np.inf
            for award in awards:
                best = max(best, bids[place + offsets[award]])
            for row in range(len(weights)):
                means[state, row] += weights[row, vector] * best
    return means
