"""A user's MDP as explicit arrays, for outside solvers. Ours never builds these."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import TooLargeError
from .graph import START
from .model import UserModel

MAX_NONZEROS = 50_000_000


class ExplicitModel(NamedTuple):
    """State-action pair form, as QuantEcon's `DiscreteDP` takes it.

    State `s` is traffic state `s // len(rates)` at rate `s % len(rates)`.
    """

    rewards: np.ndarray  # (pairs,)
    transitions: sparse.csr_matrix  # (pairs, states)
    discount: float
    state_indices: np.ndarray  # (pairs,)
    action_indices: np.ndarray  # (pairs,)
    start: np.ndarray  # (states,) probabilities
    schedules: np.ndarray  # (pairs, window columns)


def export_model(model: UserModel, price: float) -> ExplicitModel:
    graph, rates = model.graph, len(model.rates)
    fits = graph.packets[:, None] <= model.limits
    successors = np.add.reduceat(np.diff(graph.arrival_start)[graph.outcome_post], graph.outcome_start[:-1])
    nonzeros = int(fits.sum(axis=1) @ successors) * rates
    if nonzeros > MAX_NONZEROS:
        raise TooLargeError(f"the transition matrix has {nonzeros:,} entries; the limit is {MAX_NONZEROS:,}")
    choice, rate = np.nonzero(fits)
    traffic = np.searchsorted(graph.choice_start, choice, side="right") - 1
    order = np.argsort(traffic * rates + rate, kind="stable")
    choice, rate, traffic = choice[order], rate[order], traffic[order]
    next_state = sparse.csr_array(sparse.kron(model.arrivals, model.rate_probability[None, :]))
    constant = model.constant_value(price) * (1 - model.discount)
    return ExplicitModel(
        rewards=graph.utility[choice] - price * graph.packets[choice] * model.packet_airtime[rate] + constant,
        transitions=sparse.csr_matrix(model.outcomes[choice] @ next_state),
        discount=model.discount,
        state_indices=traffic * rates + rate,
        action_indices=choice - graph.choice_start[traffic],
        start=next_state[[START]].toarray()[0],
        schedules=graph.schedule[choice],
    )
