"""Model-free online Q-learning over priority actions.

`learn` runs a compiled loop on the environments' own kernels. `explore` and `update` are the same
learner, one Gymnasium step at a time.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from coop_gym._kernels.jit import inline_kernel, kernel
from coop_gym._kernels.sampling import new_streams
from coop_gym.coordinator.price import DemandMeter, add_demand
from coop_gym.phy import Channel
from coop_gym.policies.base import BiddingPolicy, Policy, Situations, bids_from_table
from coop_gym.simulation.links import LinkTable, draw_outcome
from coop_gym.simulation.slot import play_slot
from coop_gym.traffic.airtime import airtime, packet_airtime, packet_limit
from coop_gym.traffic.batch import buffered_packets, priority_schedules
from coop_gym.traffic.dynamics import new_cursors, new_states, restart
from coop_gym.traffic.index import ABSENT
from coop_gym.traffic.params import UserParams
from coop_gym.traffic.schedule import buffered, first_packets
from coop_gym.training.agent import Agent, Arrays, Task, check_option

from .table import QTable, Settings, epsilon_greedy, greedy, nudge, rows_of, visit

USER_BYTES, TOTAL_BYTES = 2**28, 5 * 2**28  # for tables; states met after one fills are not learned


class _World(NamedTuple):
    """The simulated environment. Only `_learn` touches it, and only to produce experience."""

    links: LinkTable
    state: np.ndarray
    cursor: np.ndarray
    outcome: np.ndarray  # int64 (1,)
    schedule: np.ndarray
    params: UserParams
    stream: np.ndarray  # of the draws for exploring


class QLearning(Agent):
    """`epsilon` is high, since the learning is off-policy and only the greedy policy is scored.

    One episode in `greedy_every` explores nothing, and shows the AP the true demand.
    """

    default_steps = 60_000_000
    releases_gil = True

    def __init__(
        self, task: Task, epsilon: float = 0.6, greedy_every: int = 4, level_step: float = 1e-3
    ) -> None:
        super().__init__(task)
        self._settings = Settings(
            check_option("epsilon", epsilon, 0, 1),
            check_option("greedy_every", greedy_every, 1, whole=True),
            check_option("level_step", level_step, 0, 1),
            task.scenario.discount,
            task.episode_slots,
        )
        params, actions = self.user_spaces.params, self.user_spaces.mask_size
        self._stream = new_streams(self.rng)
        self._updates = 0  # by `update`, whose caller may not be `learn`
        self._world = _World(
            LinkTable.of(Channel(task.scenario), task.user),
            new_states(params, 1)[0],
            new_cursors(np.random.default_rng(task.derived_seed(1)), 1)[0],
            np.zeros(1, np.int64),
            np.zeros(self.user_spaces.layout.window_columns, np.int16),
            params,
            self._stream,
        )
        width = len(self._world.state) + 2
        budget = min(USER_BYTES, TOTAL_BYTES // len(task.scenario.users))
        self._most_rows = max(budget // (8 * actions + 2 * width + 16), 2)
        self._resize(
            {
                "levels": np.zeros(len(params.phases)),
                "keys": np.empty((0, width)),
                **dict.fromkeys(["worth", "visits"], np.empty((0, actions))),
            }
        )

    def learn(self, slots: int, meter: DemandMeter) -> None:
        end = self.slots + slots
        while self.slots < end:
            can_grow = self._make_room()
            span = self.slots, end, len(self._table.worth) - 2 * can_grow
            self.slots = _learn(self._table, self._settings, self._world, self.price, span, meter.sums)
        if self._table.keys.size[0] == self._most_rows:
            warnings.warn("a Q-table is full, so it learns no new states; try --agent ppo", stacklevel=1)

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        return self._greedy(observation, mask)[0]

    def explore(self, observation: np.ndarray, mask: np.ndarray) -> int:
        best = self.act(observation, mask)
        if _is_greedy(self._updates, self._settings):
            return best
        return epsilon_greedy(best, int(mask.sum()) - 1, self._settings.epsilon, self._stream)

    def update(
        self,
        observation: np.ndarray,
        action: int,
        reward: float,
        next_observation: np.ndarray,
        info: dict[str, Any],
    ) -> None:
        row, (_, future) = self._row(observation), self._greedy(next_observation, info["action_mask"])
        self._updates += 1
        utility, next_phase = info["reward_parts"]["utility"], int(next_observation[0])
        nudge(self._table, self._settings, (row, int(action)), utility, future, next_phase)

    def policy(self) -> Policy:
        return _TablePolicy(self.user_spaces.params, self.price, self._table)

    def save(self) -> Arrays:
        world = self._world
        position = {"state": world.state, "cursor": world.cursor, "outcome": world.outcome}
        return {**self._table.contents(), **position, "stream": self._stream}

    def load(self, arrays: Arrays) -> None:
        self._resize({name: arrays[name] for name in ("keys", "worth", "visits", "levels")})
        self._stream[:] = arrays["stream"]
        for name in ("state", "cursor", "outcome"):
            getattr(self._world, name)[:] = arrays[name]

    def _row(self, observation: np.ndarray) -> int:
        self._make_room()
        return visit(self._table, observation[:-1].astype(np.int16), float(observation[-1]))

    def _greedy(self, observation: np.ndarray, mask: np.ndarray) -> tuple[int, float]:
        row, cost = (
            self._row(observation),
            self.price * packet_airtime(self.user_spaces.params, float(observation[-1])),
        )
        return greedy(self._table, row, int(mask.sum()) - 1, cost)

    def _make_room(self) -> bool:
        """Grow the table if it is nearly full. Returns whether it can grow again."""
        if self._capacity < self._most_rows and self._table.keys.size[0] + 2 > self._capacity:
            self._resize(self._table.contents())
        return self._capacity < self._most_rows

    def _resize(self, contents: Arrays) -> None:
        self._capacity = min(2 * len(contents["keys"]) + 1024, self._most_rows)
        self._table = QTable.of(**contents, capacity=self._capacity)


class _TablePolicy(BiddingPolicy):
    def __init__(self, params: UserParams, price: float, table: QTable) -> None:
        super().__init__(params, price)
        self._table, self._rates = table, table.rates()

    def bids(self, now: Situations) -> np.ndarray:
        # A rate that it never met, as on another scenario, counts as the nearest lower one that it did.
        below = np.searchsorted(self._rates, now.rates.astype(np.float32), side="right") - 1
        rows = rows_of(self._table, now.states, self._rates[below].astype(float))
        most = np.where(rows == ABSENT, 0, np.minimum(now.limits, buffered_packets(now.states)))
        return bids_from_table(self._table.worth, rows, most)

    def schedules_for(self, now: Situations, counts: np.ndarray) -> np.ndarray:
        return priority_schedules(self.params, now.states, counts)


@inline_kernel
def _is_greedy(slot: int, settings: Settings) -> bool:
    return slot // settings.episode_slots % settings.greedy_every == settings.greedy_every - 1


@inline_kernel
def _look(params: UserParams, table: QTable, world: _World, price: float) -> tuple[int, int, float]:
    """The current state's row, its highest feasible count, and the cost of a packet."""
    rate = world.links.rate[world.outcome[0]]
    most = min(buffered(params, world.state), packet_limit(params, rate, 1.0))
    observed = np.float64(np.float32(rate))
    return visit(table, world.state, rate), most, price * packet_airtime(params, observed)


@kernel
def _learn(
    table: QTable,
    settings: Settings,
    world: _World,
    price: float,
    span: tuple[int, int, int],
    demand: np.ndarray,
) -> int:
    """Learn from `slot` toward `end`. Returns where it stopped, early if the table passes `last_row`."""
    links, state, cursor, outcome, schedule, params, stream = world
    slot, end, last_row = span
    discount, episode_slots = settings.discount, settings.episode_slots
    while slot < end and table.keys.size[0] <= last_row:
        within = slot % episode_slots
        if within == 0:
            outcome[0] = draw_outcome(links.alias, cursor)
            restart(params, state, cursor)
        measuring, stop = _is_greedy(slot, settings), min(end, slot - within + episode_slots)
        weight = 1.0
        for _ in range(within):  # the same product as in an unbroken episode, to the last bit
            weight *= discount
        row, most, cost = _look(params, table, world, price)
        best, _ = greedy(table, row, most, cost)
        while True:
            count = best if measuring else epsilon_greedy(best, most, settings.epsilon, stream)
            rate = links.rate[outcome[0]]
            outcome[0] = draw_outcome(links.alias, cursor)
            first_packets(params, state, count, schedule)
            utility = play_slot(params, state, cursor, schedule).utility
            if measuring:
                add_demand(demand, weight, airtime(params, count, rate), utility)
                weight *= discount
            left = row
            row, most, cost = _look(params, table, world, price)
            best, future = greedy(table, row, most, cost)
            nudge(table, settings, (left, count), utility, future, state[0])
            if row == left:  # The update has just changed this state's own row.
                best, _ = greedy(table, row, most, cost)
            slot += 1
            if slot == stop or table.keys.size[0] > last_row:
                break
    return slot
