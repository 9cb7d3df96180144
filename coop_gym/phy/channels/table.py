"""The seeded table of protocol outcomes that environments sample and solvers average over."""

import math
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ...scenario import Scenario
from ..radio.process import check_table_size, table_episodes
from ..radio.routes import trace_stamps
from ..radio.sources import source_key
from ..relaying.protocol import Protocol
from .chain import Chain, count_pairs, fitted_transition, nearest_state, reversible_transition

# Settings that no outcome depends on, so scenarios that differ only in them share a table.
_IRRELEVANT = {
    "symbol_rate",
    "slot_seconds",
    "packet_bits",
    "packet_error_rate",
    "signalling",
    "control_bits",
}
# With more entries than this, the rows that are drawn are replayed until that has cost as much as
# building them all. Past the second limit they are never built, for the memory that they would take.
_LARGE_TABLE, _HUGE_TABLE = 2_000_000, 50_000_000
_ROWS_PER_CALL = 1000  # that could be built in the time that a replay of one row takes
_KEPT_RELAYS = 2**28  # rows times nodes times users, up to which a bit for each says who relays
_FIRST_SLOTS = 20  # which carry most of a return at the default discount


class OutcomeTable:
    """One row is one slot for all users. A user's column is built when it is first needed."""

    def __init__(self, scenario: Scenario) -> None:
        self.protocol = Protocol(scenario)
        self._length, self._users = scenario.phy.table_slots, scenario.users
        self._columns: dict[int, np.ndarray] = {}
        self._chains: dict[int, Chain] = {}
        self._rows_by_rate: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._relays: dict[int, np.ndarray] = {}
        self._replayed = self._replayed_for_relays = 0

    def column(self, user: int) -> np.ndarray:
        """The user's outcome in every row, as codes of `protocol.rule`."""
        if user not in self._columns:
            # Fading of the user's own draws all links at once, so one pass serves every user.
            users = [user] if self.protocol.phy.fading is None else self._everyone()
            self._columns.update(zip(users, self.replay(np.arange(self._length), users), strict=True))
        return self._columns[user]

    def _everyone(self) -> list[int]:
        if self.protocol.source.is_process:
            check_table_size(self.protocol.phy, self.protocol.source.named)
        return np.flatnonzero(self.protocol.topology.user_node >= 0).tolist()

    def look_up(self, rows: np.ndarray, users: Sequence[int]) -> np.ndarray:
        """Codes (users, rows)."""
        entries = self._length * sum(user not in self._columns for user in users)
        if entries > _LARGE_TABLE and self.protocol.phy.fading is None:
            self._replayed += len(rows) + _ROWS_PER_CALL
            if self._replayed < self._length or entries > _HUGE_TABLE:
                return self.replay(rows, users)
        return np.stack([self.column(user).take(rows) for user in users])

    def replay(self, rows: np.ndarray, users: Sequence[int], active: np.ndarray | None = None) -> np.ndarray:
        """The same codes as `look_up`, from running the protocol on those rows."""
        return self.protocol.run(self.protocol.table_slots(rows), len(rows), users, active)

    def with_relays(self, rows: np.ndarray, users: Sequence[int], active: np.ndarray) -> np.ndarray:
        """`look_up`, which also fills `active` (users, rows, nodes). Those are kept once that pays."""
        topology, nodes = self.protocol.topology, active.shape[2]
        self._replayed_for_relays += len(rows) + _ROWS_PER_CALL
        too_many = self._length * nodes * (nodes - topology.relay_count) > _KEPT_RELAYS
        # A row of a `Fading` is found only by playing all before it, so those pay at once.
        is_process = self.protocol.source.is_process
        if not is_process and (too_many or self._replayed_for_relays < self._length):
            return self.replay(rows, users, active)
        if missing := [user for user in users if user not in self._relays]:
            self._keep_relays(self._everyone() if is_process else missing, nodes)
        for user, own in zip(users, active, strict=True):
            own[:] = np.unpackbits(self._relays[user].take(rows, axis=0), axis=1, count=nodes).view(bool)
        return self.look_up(rows, users)

    def _keep_relays(self, users: list[int], nodes: int) -> None:
        packed = np.empty((len(users), self._length, math.ceil(nodes / 8)), np.uint8)
        for rows, slots in self.protocol.table_slots(np.arange(self._length)):
            marks = np.zeros((len(users), len(slots), nodes), bool)
            self.protocol.run(iter([(slice(None), slots)]), len(slots), users, marks)
            packed[:, rows] = np.packbits(marks, axis=2)
        self._relays.update(zip(users, packed, strict=True))

    def distinct(self, user: int) -> tuple[np.ndarray, np.ndarray]:
        """The codes in the user's column, and the share of each."""
        counts = np.bincount(self.column(user))
        codes = np.flatnonzero(counts)
        return codes, counts[codes] / counts.sum()

    def rate_chain(self, user: int) -> Chain:
        """It has the table's law in every slot. With memory, it has the protocol's correlation over one slot.

        Under correlated fading it is fitted to each row and a slot that follows it. The rows of a `Fading`
        or a log already follow each other.
        """
        if user not in self._chains:
            protocol = self.protocol
            codes, probability = self.distinct(user)
            rates, index = np.unique(protocol.rule.links(codes).rate, return_inverse=True)
            chain = Chain(rates, np.bincount(index, probability))
            if protocol.phy.fading_correlation:
                following = protocol.source.following(np.arange(self._length))
                both = self.column(user), protocol.run(following, self._length, [user])[0]
                before, after = (self.rate_index(rates, each) for each in both)
                pairs = count_pairs(before, after, len(rates))
                chain = chain._replace(transition=reversible_transition(pairs, chain.start))
            elif protocol.source.is_process or self._users[user].snr:
                states, episodes = self.rate_index(rates, self.column(user)), table_episodes(self._length)
                chain = chain._replace(transition=fitted_transition(states, len(rates), episodes))
                _warn_of_unusual_start(rates[states], episodes, user)
            self._chains[user] = chain
        return self._chains[user]

    def rate_index(self, rates: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Each code's place among the ascending `rates`."""
        return nearest_state(rates, self.protocol.rule.links(np.arange(int(codes.max()) + 1)).rate)[codes]

    def rows_with(self, rng: np.random.Generator, user: int, states: np.ndarray) -> np.ndarray:
        """For each of these states of `rate_chain`, a random row in which the user has that rate."""
        if user not in self._rows_by_rate:
            index = self.rate_index(self.rate_chain(user).states, self.column(user))
            rows = np.argsort(index.astype(np.uint16), kind="stable").astype(np.int32)
            self._rows_by_rate[user] = rows, np.r_[0, np.cumsum(np.bincount(index))]
        rows, starts = self._rows_by_rate[user]
        return rows[rng.integers(starts[states], starts[states + 1])]


def _warn_of_unusual_start(rates: np.ndarray, episodes: int, user: int) -> None:
    """The chain starts in its long-run law, so it misjudges a process whose episodes start otherwise."""
    rates = rates[: len(rates) // episodes * episodes].reshape(-1, episodes)
    early, usual = rates[:_FIRST_SLOTS].mean(axis=0), rates.mean(axis=0)
    if abs((early - usual).mean()) > 0.05 * usual.mean() + 5 * (early - usual).std() / math.sqrt(episodes):
        warnings.warn(
            f"phy.fading: user {user} has a mean rate of {early.mean():.3g} in an episode's first "
            f"{_FIRST_SLOTS} slots, and of {usual.mean():.3g} over {len(rates)}. The table channel and the "
            'solvers know only the second; let reset draw a typical state, or use channel="live"',
            stacklevel=2,
        )


@dataclass(frozen=True)
class _Request:
    key: Hashable
    scenario: Scenario = field(compare=False)


def shared_table(scenario: Scenario) -> OutcomeTable:
    phy = tuple(value for name, value in scenario.phy if name not in _IRRELEVANT and name != "fading")
    places = tuple((user.distance, user.angle, user.route, user.active) for user in scenario.users)
    return _cached(
        _Request((scenario.cell, phy, places, source_key(scenario), trace_stamps(scenario)), scenario)
    )


@lru_cache(maxsize=8)
def _cached(request: _Request) -> OutcomeTable:
    return OutcomeTable(request.scenario)
