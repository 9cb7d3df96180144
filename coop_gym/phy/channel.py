"""The PHY as the rest of the suite sees it: each slot's outcome for each user."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..errors import InputError, TooLargeError
from ..scenario import Rates, Scenario
from .outcomes import Outcomes, direct_outcomes
from .table import OutcomeTable, shared_table
from .topology import Topology

MAX_JOINT_ENTRIES = 20_000_000


class Channel:
    """Draws slots from the scenario's seeded table or, if `live`, from fresh fading.

    The distributions always describe the table, so they are exact for draws that are not live.
    A user with its own `rates` draws independently of the others, and neither recruits nor relays.
    A channel holds no random state, and copies and pickles of it leave the table behind.
    """

    def __init__(self, scenario: Scenario, live: bool = False) -> None:
        self.scenario, self.live = scenario, live
        self._own = {i: _merged(user.rates) for i, user in enumerate(scenario.users) if user.rates}

    def __reduce__(self) -> tuple[Any, ...]:
        return Channel, (self.scenario, self.live)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @cached_property
    def _table(self) -> OutcomeTable:
        return shared_table(self.scenario)

    @property
    def topology(self) -> Topology:
        return self._table.protocol.topology

    def draw(self, rng: np.random.Generator, slots: int, user: int | None = None) -> Outcomes:
        """Outcomes shaped (slots, users), or (slots,) for one `user`."""
        if user is None:
            return self._draw(rng, slots, range(len(self.scenario.users)))
        return self._draw(rng, slots, [self._checked(user)]).at((slice(None), 0))

    def draw_with_relays(self, rng: np.random.Generator, slots: int) -> tuple[Outcomes, np.ndarray]:
        """What `draw` would give, and the nodes that really relay: bool (slots, users, nodes)."""
        users = range(len(self.scenario.users))
        active = np.zeros((slots, len(users), len(self.topology.positions)), bool)
        return self._draw(rng, slots, users, active), active

    def distinct(self, user: int) -> tuple[Outcomes, np.ndarray]:
        """The user's distinct outcomes, and the probability of each."""
        if self._checked(user) in self._own:
            rates, probability = self._own[user]
            return direct_outcomes(rates), probability.copy()
        codes, probability = self._distinct_codes(user)
        return self._table.protocol.rule.outcomes(codes), probability

    def example_relays(self, user: int, outcome_index: int) -> np.ndarray:
        """The nodes that relay in one table row with that outcome of `distinct`."""
        if self._checked(user) in self._own:
            return np.empty(0, np.int64)
        row = np.argmax(self._table.column(user) == self._distinct_codes(user)[0][outcome_index])
        active = np.zeros((1, len(self.scenario.users), len(self.topology.positions)), bool)
        self._table.replay(np.array([row]), [user], active)
        return np.flatnonzero(active[0, user])

    def rate_distribution(self, user: int) -> tuple[np.ndarray, np.ndarray]:
        """The user's distinct rates in rising order, and the probability of each."""
        outcomes, probability = self.distinct(user)
        rates, index = np.unique(outcomes.rate, return_inverse=True)
        return rates, np.bincount(index, probability)

    def joint_distribution(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rate vectors (n, users), and the probability of each."""
        users, rule = len(self.scenario.users), self._table.protocol.rule
        placed = [user for user in range(users) if user not in self._own]
        size = 1
        for own_rates, _ in self._own.values():
            size = _within_limit(size * len(own_rates), users)
        # Split the table's rows into groups of equal rates, one user at a time.
        group = np.zeros(self.scenario.phy.table_slots, np.int64)
        for user in placed:
            column = self._table.column(user)
            levels, level = np.unique(rule.outcomes(np.arange(column.max() + 1)).rate, return_inverse=True)
            groups, group = np.unique(group * len(levels) + level[column], return_inverse=True)
            _within_limit(size * len(groups), users)
        _, rows, counts = np.unique(group, return_index=True, return_counts=True)
        rates, probability = np.zeros((len(rows), users)), counts / len(group)
        for user in placed:
            rates[:, user] = rule.outcomes(self._table.column(user)[rows]).rate
        for user, (own_rates, own_probability) in self._own.items():
            rates = np.repeat(rates, len(own_rates), axis=0)
            rates[:, user] = np.tile(own_rates, len(probability))
            probability = np.outer(probability, own_probability).ravel()
        return rates, probability

    def highest_rate(self, user: int) -> float:
        """No draw exceeds it, live or not."""
        if self._checked(user) in self._own:
            return float(self._own[user][0][-1])
        return float(self.scenario.phy.max_bits_per_symbol)

    def _draw(
        self, rng: np.random.Generator, slots: int, users: Sequence[int], active: np.ndarray | None = None
    ) -> Outcomes:
        table, protocol = self._table, self._table.protocol
        placed = [user for user in users if user not in self._own]
        if self.live:
            found = protocol.run(protocol.fresh_slots(rng, slots), slots, placed, active)
        else:
            rows = rng.integers(self.scenario.phy.table_slots, size=slots)
            found = table.look_up(rows, placed) if active is None else table.replay(rows, placed, active)
        codes = np.zeros((slots, len(users)), found.dtype)
        codes[:, [user not in self._own for user in users]] = found.T
        outcomes = protocol.rule.outcomes(codes)
        for column, user in enumerate(users):
            if user in self._own:
                rates, probability = self._own[user]
                own = direct_outcomes(rng.choice(rates, slots, p=probability))
                for field, values in zip(outcomes, own, strict=True):
                    field[:, column] = values
        return outcomes

    def _distinct_codes(self, user: int) -> tuple[np.ndarray, np.ndarray]:
        counts = np.bincount(self._table.column(user))
        codes = np.flatnonzero(counts)
        return codes, counts[codes] / counts.sum()

    def _checked(self, user: int) -> int:
        return check_user(self.scenario, user)


def check_user(scenario: Scenario, user: object) -> int:
    if (
        isinstance(user, bool)
        or not isinstance(user, int | np.integer)
        or not 0 <= user < len(scenario.users)
    ):
        raise InputError(f"user must be a whole number from 0 to {len(scenario.users) - 1}, not {user!r}")
    return int(user)


def _merged(own: Rates) -> tuple[np.ndarray, np.ndarray]:
    """Sorted, without repeats or impossible rates, and summing to 1."""
    rates, index = np.unique(own.bits_per_symbol, return_inverse=True)
    probability = np.bincount(index, own.probability)
    return rates[probability > 0], probability[probability > 0] / probability.sum()


def _within_limit(vectors: int, users: int) -> int:
    if vectors * users > MAX_JOINT_ENTRIES:
        raise TooLargeError(
            f"the {users} users have at least {vectors:,} combinations of rates; "
            f"the limit for that many users is {MAX_JOINT_ENTRIES // users:,}"
        )
    return vectors
