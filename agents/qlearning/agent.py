"""Model-free online Q-learning over priority actions.

`learn` runs a compiled loop on the environments' own kernels. `explore` and `update` are the same
learner, one Gymnasium step at a time. `request` and `learn_from` learn from real grants.
"""

import warnings
from typing import Any

import numpy as np

from coop_gym._kernels.sampling import new_streams
from coop_gym.coordinator.price import DemandMeter
from coop_gym.errors import InputError
from coop_gym.policies.base import BiddingPolicy, Policy, Situations, bids_from_table
from coop_gym.scenario.support import extensions, refuse_others
from coop_gym.simulation.reward import airtime_cost
from coop_gym.simulation.slot import Sender
from coop_gym.traffic.batch import buffered_packets, pick_limits, priority_schedules, with_picks
from coop_gym.traffic.dynamics import new_cursors
from coop_gym.traffic.index import ABSENT
from coop_gym.traffic.params import UserParams
from coop_gym.training.agent import Agent, Arrays, Task, check_option
from coop_gym.training.together import NetworkLearner, Pace, Turn

from ..contention import Contention, request_or_replan
from .alone import World, is_greedy, learn_alone
from .network import Market, best_requests, exploring_requests, learn_from_grants
from .table import (
    RATE_BANDS,
    QTable,
    Settings,
    epsilon_greedy,
    greedy,
    greedy_schedules,
    nudge,
    rows_of,
    visit,
)

USER_BYTES, TOTAL_BYTES = 2**28, 5 * 2**28  # for tables; states met after one fills are not learned
NETWORK_COPIES = 256  # enough to hide Python's share of a step
NETWORK_STEPS = 4_000_000


class QLearning(Agent, NetworkLearner):
    """`epsilon` is high, since the learning is off-policy and only the greedy policy is scored.

    One episode in `greedy_every` explores nothing, and shows the AP the true demand. Without
    `share_rates`, on a channel with memory, or where energy or a late rate counts, each rate
    has table rows of its own. After n visits, an entry's step size tends to `forgetting` / n.
    """

    default_steps = 20_000_000
    releases_gil = True
    released_options = {"share_rates": False, "centre_rates": False, "forgetting": 10.0}  # noqa: RUF012

    def __init__(
        self,
        task: Task,
        epsilon: float = 0.6,
        greedy_every: int = 4,
        level_step: float = 1e-3,
        share_rates: bool = True,
        centre_rates: bool = True,
        forgetting: float = 2.0,
    ) -> None:
        super().__init__(task)
        for name, flag in [("share_rates", share_rates), ("centre_rates", centre_rates)]:
            if not isinstance(flag, bool):
                raise InputError(f"option {name} must be true or false, not {flag!r}")
        self._sending = bool(extensions(task.scenario, task.user))
        self._settings = Settings(
            check_option("epsilon", epsilon, 0, 1),
            check_option("greedy_every", greedy_every, 1, whole=True),
            check_option("level_step", level_step, 0, 1),
            check_option("forgetting", forgetting, 1),
            not share_rates or task.channel_has_memory or self._sending,
            task.scenario.discount,
            task.episode_slots,
        )
        if task.real_grants:
            self.default_steps = NETWORK_STEPS
        params, actions = self.user_spaces.params, self.user_spaces.mask_size
        self.pace = Pace(NETWORK_COPIES, task.episode_slots, measured=slice(0, None, greedy_every))
        self._contention = Contention(task, len(params.phases)) if task.real_grants else None
        self._stream = new_streams(self.rng)
        self._updates = 0  # by `update`, whose caller may not be `learn`
        sender = Sender.of(params, priority=True)
        sender.cursor[:] = new_cursors(np.random.default_rng(task.derived_seed(1)), 1)[0]
        self._world = World(self.user_spaces.links, sender, np.zeros(1, np.int64), params, self._stream)
        width = len(sender.state) + 2
        budget = min(USER_BYTES, TOTAL_BYTES // len(task.scenario.users))
        self._most_rows = max(budget // (8 * actions + 2 * width + 16), 2)
        self._resize(
            {
                "levels": np.zeros((len(params.phases), RATE_BANDS if centre_rates else 1)),
                "keys": np.empty((0, width)),
                **dict.fromkeys(["worth", "visits"], np.empty((0, actions))),
            }
        )

    def learn(self, slots: int, meter: DemandMeter) -> None:
        end = self.slots + slots
        while self.slots < end:
            can_grow = self._make_room()
            span = self.slots, end, len(self._table.worth) - 2 * can_grow
            self.slots = learn_alone(self._table, self._settings, self._world, self.price, span, meter.sums)
        self._warn_if_full()

    def request(self, now: Situations) -> np.ndarray:
        self._make_room(2 * len(now.rates))
        counts = np.empty(len(now.rates), np.int64)
        exploring_requests(self._table, self._settings, self._market, now, self._stream, counts)
        return counts[:, None]

    def learn_from(self, turn: Turn) -> None:
        assert self._contention
        learn_from_grants(self._table, self._settings, self._market, turn.before, turn.facts, turn.after)
        self._contention.hear(turn.before.states[0, 0], turn.others[self.pace.measured])
        self._warn_if_full()

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        if self._contention or self._sending:
            return int(
                self.user_spaces.actions(self.policy().schedules(self.user_spaces.situation(observation)))[0]
            )
        return self._greedy(observation, mask)[0]

    def explore(self, observation: np.ndarray, mask: np.ndarray) -> int:
        best = self.act(observation, mask)
        if is_greedy(self._updates, self._settings):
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
        refuse_others(self.task.scenario, "qlearning, one step at a time,", user=self.task.user)
        row, (_, future) = self._row(observation), self._greedy(next_observation, info["action_mask"])
        self._updates += 1
        utility = info["reward_parts"]["utility"]
        following = int(next_observation[0]), float(next_observation[-1])
        nudge(self._table, self._settings, (row, int(action)), utility, future, following)

    def policy(self) -> Policy:
        others = self._contention.quantiles.copy() if self._contention else None
        return _TablePolicy(self.user_spaces.params, self.price, self._table, others)

    def save(self) -> Arrays:
        heard = self._contention.save() if self._contention else {}
        return {**self._table.contents(), **self._position, **heard}

    def load(self, arrays: Arrays) -> None:
        levels = arrays["levels"].reshape(self._table.levels.shape)  # Format 1 has no axis for the rate.
        self._resize({name: arrays[name] for name in ("keys", "worth", "visits")} | {"levels": levels})
        for name, own in self._position.items():
            own[:] = arrays[name]
        if self._contention:
            self._contention.load(arrays)

    @property
    def _position(self) -> Arrays:
        sender, outcome = self._world.sender, self._world.outcome
        return {
            "state": sender.state,
            "cursor": sender.cursor[:2],
            "outcome": outcome,
            "stream": self._stream,
        }

    @property
    def _market(self) -> Market:
        assert self._contention
        return Market(self.user_spaces.params, float(self.price), self._contention.quantiles)

    def _row(self, observation: np.ndarray) -> int:
        self._make_room()
        return visit(self._table, self._settings, observation[:-1].astype(np.int16), float(observation[-1]))

    def _greedy(self, observation: np.ndarray, mask: np.ndarray) -> tuple[int, float]:
        cost = airtime_cost(self.user_spaces.params, float(observation[-1]), self.price)
        return greedy(self._table, self._row(observation), int(mask.sum()) - 1, cost)

    def _make_room(self, rows: int = 2) -> bool:
        """Grow the table if it has no room for `rows` more. Returns whether it can grow again."""
        if self._capacity < self._most_rows and self._table.keys.size[0] + rows > self._capacity:
            self._resize(self._table.contents())
        return self._capacity < self._most_rows

    def _resize(self, contents: Arrays) -> None:
        self._capacity = min(2 * len(contents["keys"]) + 1024, self._most_rows)
        self._table = QTable.of(**contents, capacity=self._capacity)

    def _warn_if_full(self) -> None:
        if self._table.keys.size[0] == self._most_rows:
            warnings.warn("a Q-table is full, so it learns no new states; try --agent ppo", stacklevel=1)


class _TablePolicy(BiddingPolicy):
    """Given `others`, it allows for what the AP may cut from a request.

    With a buffer that it never met it sends nothing, as while learning, or on another scenario what pays
    at once. So no rule of ours lifts its own learning curve.
    """

    def __init__(self, params: UserParams, price: float, table: QTable, others: np.ndarray | None) -> None:
        super().__init__(params, price)
        self._table, self._rates, self._others = table, table.rates(), others

    def bids(self, now: Situations) -> np.ndarray:
        rows = self._rows(now)
        most = np.where(rows == ABSENT, 0, np.minimum(now.limits, buffered_packets(self.params, now.states)))
        bids = bids_from_table(self._table.worth, rows, most)
        return self._or_utilities(bids, now, rows == ABSENT) if self.elsewhere else bids

    def unmet(self, now: Situations) -> np.ndarray:
        return self._rows(now) == ABSENT

    def schedules(self, now: Situations) -> np.ndarray:
        if len(self.params.choices):
            return self._picked(now)
        if self._others is not None:
            return request_or_replan(self, self._requests, now)
        if self.elsewhere:
            return super().schedules(now)
        schedules = np.empty((len(now.rates), self.params.window), np.int16)
        greedy_schedules(
            self._table, self.params, float(self.price), self._rows(now), Situations(*now[:3]), schedules
        )
        return schedules

    def _picked(self, now: Situations) -> np.ndarray:
        rows, rates = self._rows(now), self.params.choices["rate"]
        most = np.minimum(now.limits, buffered_packets(self.params, now.states)) * (rows != ABSENT)
        worth = self._table.worth[rows].reshape(len(rows), len(rates), -1)
        counts = np.arange(worth.shape[2])
        values = worth - np.outer(airtime_cost(self.params, rates, self.price), counts)
        values[:, 1:, 0] = values[counts > pick_limits(self.params, now.states, most)[:, :, None]] = -np.inf
        picks, sent = np.divmod(values.reshape(len(rows), -1).argmax(axis=1), len(counts))
        return with_picks(self.params, self.schedules_for(now, sent), picks)

    def _requests(self, now: Situations) -> np.ndarray:
        assert self._others is not None
        market = Market(self.params, float(self.price), self._others)
        schedules = self.schedules_for(now, best_requests(self._table, self._rows(now), market, now))
        if self.elsewhere and (unmet := self.unmet(now)).any():
            schedules[unmet] = super().schedules(now.only(unmet))
        return schedules

    def schedules_for(self, now: Situations, counts: np.ndarray) -> np.ndarray:
        return priority_schedules(self.params, now.states, counts)

    def _rows(self, now: Situations) -> np.ndarray:
        if len(self._rates) == 1:  # All rates share a row.
            return rows_of(self._table, now.states, np.zeros(len(now.rates)))
        # A rate that it never met, as on another scenario, counts as the nearest lower one that it did.
        below = np.searchsorted(self._rates, now.rates.astype(np.float32), side="right") - 1
        return rows_of(self._table, now.states, self._rates[below].astype(float))
