"""The network's exact optimum, with the airtime constraint in every slot.

    W(posts) = E[arrivals, rates] max over schedules that fit of { sum of u + discount E[errors] W(posts') }

W is a tensor with one axis per user. Arrivals and errors are independent between users, so each
expectation is taken one axis at a time. Rates are not: they come from the joint distribution.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from .._kernels.jit import allocating_kernel
from ..errors import TooLargeError
from ..phy import Channel
from ..scenario import Scenario
from ..traffic.airtime import TOLERANCE as PACKET_TOLERANCE
from .cycle import GopCycle, phase_sizes
from .iteration import TOLERANCE
from .model import UserModel, user_models
from .stage import gop_stages

MAX_ENTRIES = 20_000_000  # of any one array
MAX_WORK = 1_000_000_000  # entries read in one sweep


@dataclass(frozen=True)
class JointSolution:
    value: float  # the best expected discounted utility from the start state
    error_bound: float
    converged: bool
    states: int  # (joint traffic state, rate vector) pairs


def solve_joint(
    scenario: Scenario,
    models: Sequence[UserModel] | None = None,
    tolerance: float = TOLERANCE,
    max_sweeps: int = 100_000,
) -> JointSolution:
    """Raises `TooLargeError` before any long work. The error bound holds even if not `converged`."""
    models = models or user_models(scenario)
    cycle = GopCycle.of(models)
    _check_size(models, cycle, math.prod(len(model.rates) for model in models), exact=False)
    rates, probability = Channel(scenario).joint_distribution()
    states = _check_size(models, cycle, len(rates), exact=True)
    counts, fullest = _fullest_awards(models, rates)
    phases = [gop_stages(model) for model in models]

    def backup(step: int, values: np.ndarray) -> np.ndarray:
        axes = [own[model.phase_at(step)] for own, model in zip(phases, models, strict=True)]
        bids = _along_axes([axis.outcomes for axis in axes], cycle.discount * values)
        bids += _outer_sum([axis.utility for axis in axes])
        for axis in axes:
            bids = _best_within(bids.reshape(len(axis.bid), -1), axis.bid, axis.states, axis.counts).ravel()
        sizes = [axis.states * axis.counts for axis in axes]
        strides = np.array([math.prod(sizes[user + 1 :]) for user in range(len(axes))])
        places = _outer_sum(
            [
                np.arange(axis.states) * axis.counts * stride
                for axis, stride in zip(axes, strides, strict=True)
            ]
        )
        means = _mean_best(bids, places, counts @ strides, fullest, probability)
        return _along_axes([axis.arrivals for axis in axes], means)

    guess = np.zeros(math.prod(len(model.posts_at(cycle.opening)) for model in models))
    values, error_bound, converged = cycle.iterate(backup, guess, tolerance, max_sweeps)
    return JointSolution(float(values[0][0]), error_bound, converged, states)


def _check_size(models: Sequence[UserModel], cycle: GopCycle, vectors: int, exact: bool) -> int:
    """Returns the states. Unless `vectors` is `exact`, it only sizes the refusal."""
    own_states, own_choices = zip(*(phase_sizes(model, cycle) for model in models), strict=True)
    states = [math.prod(sizes) for sizes in zip(*own_states, strict=True)]
    counts = [model.graph.most_packets + 1 for model in models]
    entries = [
        math.prod(
            max(choices[step], held[step] * count)
            for choices, held, count in zip(own_choices, own_states, counts, strict=True)
        )
        for step in cycle.steps
    ]
    awards = math.prod(counts[:-1]) * (vectors if exact else 1)
    largest, work = max(*entries, awards), len(models) * sum(entries) + awards * sum(states)
    if largest > MAX_ENTRIES or work > MAX_WORK:
        raise TooLargeError(
            f"the network is too large to solve jointly: up to 10^{math.log10(sum(states) * vectors):.1f} "
            f"states, which need an array of 10^{math.log10(largest):.1f} entries and at least "
            f"10^{math.log10(work):.1f} operations a sweep. The limits are {MAX_ENTRIES:,} and "
            f"{MAX_WORK:,}; try fewer users or larger packets"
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
    bids: np.ndarray, places: np.ndarray, offsets: np.ndarray, fullest: np.ndarray, probability: np.ndarray
) -> np.ndarray:
    """For each joint traffic state, the mean over rate vectors of the best award that fits."""
    means = np.zeros(len(places))
    for state, place in enumerate(places):
        for vector, awards in enumerate(fullest):
            best = -np.inf
            for award in awards:
                best = max(best, bids[place + offsets[award]])
            means[state] += probability[vector] * best
    return means
