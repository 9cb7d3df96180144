"""A user's MDP as explicit arrays, for outside solvers. Ours never builds these."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...errors import TooLargeError
from ...traffic.batch import with_picks
from .graph import START
from .model import UserModel

MAX_NONZEROS = 50_000_000


class ExplicitModel(NamedTuple):
    """State-action pair form, as QuantEcon's `DiscreteDP` takes it.

    State `s` is traffic state `s // conditions` in condition `s % conditions`: see modes.py.
    """

    rewards: np.ndarray  # (pairs,)
    transitions: sparse.csr_matrix  # (pairs, states)
    discount: float
    state_indices: np.ndarray  # (pairs,)
    action_indices: np.ndarray  # (pairs,)
    start: np.ndarray  # (states,) probabilities
    schedules: np.ndarray  # (pairs, window columns), and a late sender's pick


def export_model(model: UserModel, price: float) -> ExplicitModel:
    graph, modes, law = model.graph, model.modes, model.future_matrix
    counts, charges = np.arange(model.most_packets + 1), np.arange(model.charges)[:, None, None]
    # (conditions, picks, counts)
    fits = (counts <= modes.limits[:, None, :, None]) & (modes.spent[:, None] <= charges)
    fits = fits.reshape(-1, *fits.shape[2:])
    successors = np.add.reduceat(np.diff(graph.arrival_start)[graph.outcome_post], graph.outcome_start[:-1])
    ahead = np.diff(law.indptr)[modes.columns].repeat(model.charges, axis=0) * (1 + modes.late)
    nonzeros = int(np.bincount(graph.packets, successors) @ np.tensordot(ahead, fits, 2))
    if nonzeros > MAX_NONZEROS:
        raise TooLargeError(
            f"the transition matrix has {nonzeros:,} entries, and the limit is {MAX_NONZEROS:,}; "
            "`coop-gym solve` and `coop_gym.optimal_policy` solve this model without that matrix"
        )
    choice, condition, pick = np.nonzero(fits.transpose(2, 0, 1)[graph.packets])
    states = (np.searchsorted(graph.choice_start, choice, side="right") - 1) * len(fits) + condition
    order = np.argsort(states, kind="stable")
    choice, condition, pick, states = choice[order], condition[order], pick[order], states[order]
    pairs = len(choice)
    sending, utility = model.moves(pairs, np.arange(pairs), choice, pick, np.ones(pairs), condition)
    costs = graph.packets[choice] * model.pick_costs(price)[condition // model.charges, pick]
    first = graph.choice_start[states // len(fits)]
    return ExplicitModel(
        rewards=utility - costs + model.idle_value(price) * (1 - model.discount),
        transitions=sparse.csr_matrix(sending @ sparse.kron(model.arrivals, law, format="csr")),
        discount=model.discount,
        state_indices=states,
        action_indices=(choice - first) * fits.shape[1] + pick,
        start=np.kron(model.arrivals[[START]].toarray()[0], model.futures.start),
        schedules=with_picks(model.params, graph.schedule[choice], pick),
    )
