"""The law of all users' rates together, on the table channel."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...errors import TooLargeError
from .chain import Chain
from .table import OutcomeTable

MAX_JOINT_ENTRIES = 20_000_000
MAX_CHAIN_VECTORS = 4096  # of a transition matrix that is written out


class Factor(NamedTuple):
    """Users that are independent of all others, and the chain of their rate vectors (n, those users)."""

    users: list[int]
    chain: Chain


def table_factor(table: OutcomeTable, users: list[int], others: int, all_users: int) -> Factor:
    """Of users that share the table's rows. The `others` combinations of the rest count toward the limit."""
    group = np.zeros(table.protocol.phy.table_slots, np.int64)
    # Split the rows into groups of equal rates, one user at a time.
    for user in users:
        rates = table.rate_chain(user).states
        level = table.rate_index(rates, table.column(user))
        groups, group = np.unique(group * len(rates) + level, return_inverse=True)
        check_vectors(others * len(groups), all_users)
    _, rows, counts = np.unique(group, return_index=True, return_counts=True)
    vectors = table.protocol.rule.links(table.look_up(rows, users).T).rate
    return Factor(users, Chain(vectors, counts / len(group)))


def product(factors: list[Factor]) -> Chain:
    """One chain of every user's rate, in which the last factor varies fastest."""
    sizes, users = [len(chain.start) for _, chain in factors], sum(len(own) for own, _ in factors)
    count = math.prod(sizes)
    memory = any(chain.transition is not None for _, chain in factors)
    if memory and count > MAX_CHAIN_VECTORS:
        raise TooLargeError(
            f"the {users} users have {count:,} combinations of rates; "
            f"the limit for a channel with memory is {MAX_CHAIN_VECTORS:,}"
        )
    rates, repeats = np.empty((check_vectors(count, users), users)), count
    for size, (own, chain) in zip(sizes, factors, strict=True):
        repeats //= size
        rates[:, own] = chain.states[np.arange(count) // repeats % size]
    start = reduce(np.kron, [chain.start for _, chain in factors])
    return Chain(rates, start, reduce(np.kron, [_matrix(chain) for _, chain in factors]) if memory else None)


def check_vectors(vectors: int, users: int) -> int:
    if vectors * users > MAX_JOINT_ENTRIES:
        raise TooLargeError(
            f"the {users} users have at least {vectors:,} combinations of rates; "
            f"the limit for that many users is {MAX_JOINT_ENTRIES // users:,}"
        )
    return vectors


def _matrix(chain: Chain) -> np.ndarray:
    return np.tile(chain.start, (len(chain.start), 1)) if chain.transition is None else chain.transition
