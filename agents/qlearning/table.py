"""Watkins' Q-learning on a table that holds the states met so far.

A user knows what it pays for a slot, so the table learns the rest:

    Q(buffer, rate, n) = worth[buffer, n] - price * airtime(n, rate)

The policy then answers a new price at once, and `worth` is the user's bid in an auction. Unless the
channel has memory, the rate says nothing of later slots, so all rates share a buffer's row.

Each target has the recent mean of max Q at the next phase and rate taken off. No action changes
either, so no choice changes. But the luck of the next rate leaves the target, entries stay near zero
as the price moves, and one that is seldom updated no longer looks good or bad merely for being old.
Nothing here sees a distribution or a model.
"""

from typing import NamedTuple

import numpy as np

from coop_gym._kernels.jit import inline_kernel, kernel, row_kernel
from coop_gym._kernels.lanes import int64, minimum
from coop_gym._kernels.sampling import next_bits, uniform
from coop_gym.policies.base import Situations
from coop_gym.simulation.reward import airtime_cost
from coop_gym.traffic.index import ABSENT, RowIndex, add, find
from coop_gym.traffic.params import UserParams
from coop_gym.traffic.schedule import best_count, buffered, first_packets

RATE_BANDS = 128  # eight to a doubling, from 2 ** -7 bits per symbol


class Settings(NamedTuple):
    epsilon: float
    greedy_every: int
    level_step: float
    forgetting: float  # the step size tends to this over an entry's visits
    by_rate: bool  # whether each rate has rows of its own
    discount: float
    episode_slots: int


class QTable(NamedTuple):
    keys: RowIndex  # a traffic state, then in two halves the float32 bits of the rate, or of 0
    worth: np.ndarray  # float32 (capacity, actions)
    visits: np.ndarray  # float32 (capacity, actions)
    levels: np.ndarray  # float64 (phases, RATE_BANDS or 1): the recent mean of max Q
    key: np.ndarray  # int16: scratch

    @classmethod
    def of(
        cls, keys: np.ndarray, worth: np.ndarray, visits: np.ndarray, levels: np.ndarray, capacity: int
    ) -> "QTable":
        tables = np.zeros((2, capacity, worth.shape[1]), np.float32)
        tables[0, : len(keys)], tables[1, : len(keys)] = worth, visits
        key = np.zeros(keys.shape[1], np.int16)
        return cls(RowIndex.of(keys, capacity), tables[0], tables[1], levels.copy(), key)

    def rates(self) -> np.ndarray:
        """float32: 0 and every rate met, ascending."""
        high, low = self.keys.used[:, -2:].T.astype(np.int32)
        return np.unique(np.append((high << 16 | low & 0xFFFF).view(np.float32), np.float32(0)))

    def contents(self) -> dict[str, np.ndarray]:
        size = self.keys.size[0]
        return {
            "keys": self.keys.used,
            "worth": self.worth[:size],
            "visits": self.visits[:size],
            "levels": self.levels,
        }


@inline_kernel
def _write_key(state: np.ndarray, rate: float, key: np.ndarray) -> None:
    for k in range(len(state)):
        key[k] = state[k]
    bits = np.float32(rate).view(np.int32)
    key[len(state)], key[len(state) + 1] = bits >> 16, bits & 0xFFFF


@inline_kernel
def visit(table: QTable, settings: Settings, state: np.ndarray, rate: float) -> int:
    """The state's row, which is added if new. `ABSENT` if the table is full."""
    _write_key(state, rate if settings.by_rate else 0.0, table.key)
    return add(table.keys, table.key)


@row_kernel
def rows_of(table: QTable, states: np.ndarray, rates: np.ndarray, rows: np.ndarray) -> None:
    for i in range(len(states)):
        _write_key(states[i], rates[i], table.key)
        rows[i] = find(table.keys, table.key)


@inline_kernel
def greedy(table: QTable, row: int, most: int, packet_cost: float) -> tuple[int, float]:
    """The best packet count up to `most`, and its Q. A state outside the table sends nothing."""
    if row == ABSENT:
        return 0, 0.0
    return best_count(table.worth[row], int64(0), most, packet_cost)


@kernel
def greedy_schedules(
    table: QTable, params: UserParams, price: float, rows: np.ndarray, now: Situations, schedules: np.ndarray
) -> None:
    """What the table's bids choose at a price, in one call, since a summary asks in every slot."""
    for i in range(len(rows)):
        most = minimum(minimum(now.limits[i], buffered(params, now.states[i])), table.worth.shape[1] - 1)
        count, _ = greedy(table, rows[i], most, airtime_cost(params, now.rates[i], price))
        first_packets(params, now.states[i], count, schedules[i])


@inline_kernel
def epsilon_greedy(best: int, most: int, epsilon: float, stream: np.ndarray) -> int:
    draw = uniform(next_bits(stream))
    return int(draw / epsilon * (most + 1)) if draw < epsilon else best


@inline_kernel
def nudge(
    table: QTable,
    settings: Settings,
    entry: tuple[int, int],
    utility: float,
    future: float,
    following: tuple[int, float],
) -> None:
    """Watkins' update of one entry. `future` is max Q at the `following` phase and rate."""
    row, count = entry
    phase, rate = following
    eighths = int64(np.float32(rate).view(np.int32)) >> 20  # the exponent, biased by 127, and three more bits
    band = min(max(eighths - 8 * (127 - 7), 0), table.levels.shape[1] - 1)
    surprise = future - table.levels[phase, band]
    table.levels[phase, band] += settings.level_step * surprise
    if row != ABSENT:
        visits = table.visits[row, count]
        step = 1 / (
            1 + np.sqrt(visits) + visits / settings.forgetting
        )  # quick to forget at first, an average later
        table.visits[row, count] += 1
        table.worth[row, count] += step * (utility + settings.discount * surprise - table.worth[row, count])
