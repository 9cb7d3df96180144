"""A user's MDP as explicit arrays, for outside solvers. Ours never builds these."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...errors import TooLargeError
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
    law = sparse.csr_array(model.next_rate_law)
    nonzeros = sum(
        int(successors[own].sum()) * int(count)
        for own, count in zip(fits.T, np.diff(law.indptr), strict=True)
    )
    if nonzeros > MAX_NONZEROS:
        raise TooLargeError(
            f"the transition matrix has {nonzeros:,} entries, and the limit is {MAX_NONZEROS:,}; "
            "`coop-gym solve` and `coop_gym.optimal_policy` solve this model without that matrix"
        )
    choice, rate = np.nonzero(fits)
    traffic = np.searchsorted(graph.choice_start, choice, side="right") - 1
    order = np.argsort(traffic * rates + rate, kind="stable")
    choice, rate, traffic = choice[order], rate[order], traffic[order]
    sending = model.outcomes[choice]
    # From each pair to (post-decision state, this slot's rate), and from there to the next state.
    columns = sending.indices.astype(np.int64) * rates + np.repeat(rate, np.diff(sending.indptr))
    sending = sparse.csr_array(
        (sending.data, columns, sending.indptr), (len(choice), sending.shape[1] * rates)
    )
    idle, costs = model.idle_value(price) * (1 - model.discount), model.count_costs(price, model.most_packets)
    return ExplicitModel(
        rewards=graph.utility[choice] - costs[graph.packets[choice], rate] + idle,
        transitions=sparse.csr_matrix(sending @ sparse.kron(model.arrivals, law, format="csr")),
        discount=model.discount,
        state_indices=traffic * rates + rate,
        action_indices=choice - graph.choice_start[traffic],
        start=np.kron(model.arrivals[[START]].toarray()[0], model.rate_start),
        schedules=graph.schedule[choice],
    )
