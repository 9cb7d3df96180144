"""The seeded table of protocol outcomes that environments sample and solvers average over."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ..scenario import Scenario
from .fading import fingerprint
from .protocol import Protocol

# Settings that no outcome depends on, so scenarios that differ only in them share a table.
_IRRELEVANT = {
    "symbol_rate",
    "slot_seconds",
    "packet_bits",
    "packet_error_rate",
    "signalling",
    "control_bits",
}
# With more entries than this, replaying the rows that are drawn is cheaper than building them all.
_LARGE_TABLE = 2_000_000


class OutcomeTable:
    """One row is one slot for all users. A user's column is built when it is first needed."""

    def __init__(self, scenario: Scenario) -> None:
        self.protocol = Protocol(scenario)
        self._length = scenario.phy.table_slots
        self._columns: dict[int, np.ndarray] = {}

    def column(self, user: int) -> np.ndarray:
        """The user's outcome in every row, as codes of `protocol.rule`."""
        if user not in self._columns:
            # A fading function draws all links at once, so one pass serves every user.
            everyone = np.flatnonzero(self.protocol.topology.user_node >= 0).tolist()
            users = [user] if self.protocol.phy.fading is None else everyone
            self._columns.update(zip(users, self.replay(np.arange(self._length), users), strict=True))
        return self._columns[user]

    def look_up(self, rows: np.ndarray, users: Sequence[int]) -> np.ndarray:
        """Codes (users, rows)."""
        missing = sum(user not in self._columns for user in users)
        if not users or (missing * self._length > _LARGE_TABLE and self.protocol.phy.fading is None):
            return self.replay(rows, users)
        return np.stack([self.column(user).take(rows) for user in users])

    def replay(self, rows: np.ndarray, users: Sequence[int], active: np.ndarray | None = None) -> np.ndarray:
        """The same codes as `look_up`, from running the protocol on those rows."""
        return self.protocol.run(self.protocol.table_slots(rows), len(rows), users, active)


@dataclass(frozen=True)
class _Request:
    key: Hashable
    scenario: Scenario = field(compare=False)


def shared_table(scenario: Scenario) -> OutcomeTable:
    phy = tuple(value for name, value in scenario.phy if name not in _IRRELEVANT and name != "fading")
    places = tuple((user.distance, user.angle) for user in scenario.users)
    return _cached(_Request((scenario.cell, phy, places, fingerprint(scenario.phy.fading)), scenario))


@lru_cache(maxsize=8)
def _cached(request: _Request) -> OutcomeTable:
    return OutcomeTable(request.scenario)
