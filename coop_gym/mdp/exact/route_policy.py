"""A moving user's optimal policy, and one that plans for where it is."""

from abc import abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np

from ...coordinator.price import horizon
from ...errors import TooLargeError
from ...phy.channels.timeline import Times
from ...phy.radio.routes import trace_stamps
from ...scenario import Scenario
from ...traffic.index import ABSENT, find_all
from .backup import bid_rows
from .graph import START
from .greedy import GreedyPolicy
from .route import RouteModel
from .solve import solve_user

_TAIL, _EPISODE_TAIL = 1e-5, 1e-4  # of the discounted weight: past what is solved, and past an episode
_BLOCK_SLOTS, _BLOCK_VALUES, _KEPT_VALUES = 256, 2**22, 2**25


class _TimedPolicy(GreedyPolicy):
    """Greedy on values that change with the time. Situations must come `with_motion`."""

    def __init__(self, model: RouteModel, price: float) -> None:
        super().__init__(model.params, model.graph, np.zeros((1, 1)), model.discount, price, model.rates)
        self.model = model
        self._kept: dict[tuple[float, int], np.ndarray] = {}

    @abstractmethod
    def tables(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """W after the slots at these times, as (rows, posts), and the row of each."""

    def _look_up(self, now: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        states, (values, rows) = find_all(self._graph.traffic, now.states), self.tables(now.seconds)
        tables = bid_rows(self._graph, values, self._discount, self._most, states.clip(0), rows)
        return *tables, np.arange(len(states)), states == ABSENT

    def _keep(self, key: tuple[float, int], values: np.ndarray) -> None:
        if len(self._kept) * values.size > _KEPT_VALUES:
            del self._kept[next(iter(self._kept))]
        self._kept[key] = values


class RoutePlanner(_TimedPolicy):
    """The optimal policy of a sender that knows the routes. It solves a stretch when first asked about it."""

    def gains(self, seconds: np.ndarray, ahead: bool = False) -> np.ndarray:
        """The optimal value, less the idle one, of episodes that start at these times.

        `ahead` solves for all of those episodes now, which takes one pass from the route's end.
        """
        timeline = self.model.timeline
        later = np.linspace(0, horizon(self._discount, _EPISODE_TAIL), 20 if ahead else 1).round()
        values, rows = self._rows(
            timeline.times(np.add.outer(later * timeline.slot_seconds, seconds).ravel())
        )
        return values[rows[: len(seconds)], START]

    def tables(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        times = self.model.timeline.times(seconds)
        return self._rows(times._replace(slots=times.slots + 1))

    def _rows(self, times: Times) -> tuple[np.ndarray, np.ndarray]:
        posts = len(self._graph.posts.used)
        size = min(max(_BLOCK_VALUES // posts, 1), _BLOCK_SLOTS)
        offsets = 0 if times.offset is None else times.offset
        moments, rows = np.unique(offsets + 1j * times.slots, return_inverse=True)  # as sortable pairs
        blocks, values = moments.real + 1j * (moments.imag // size), np.empty((len(moments), posts))
        check_span(self.model, len(keys := np.unique(blocks)) * size)
        for key in keys[::-1]:  # A block goes on from the next one, if that is at hand.
            block = self._block(key.real, int(key.imag), size)
            values[blocks == key] = block[moments.imag[blocks == key].astype(int) % size]
        return values, rows

    def _block(self, offset: float, number: int, size: int) -> np.ndarray:
        if (offset, number) not in self._kept:
            following, block = (
                self._kept.get((offset, number + 1)),
                np.empty((size, len(self._graph.posts.used))),
            )
            sums = np.zeros_like(block[:1]) if following is None else following[:1].copy()
            slots = number * size + np.arange(size + (following is None) * horizon(self._discount, _TAIL))
            for place in self.model.back_up(self.price, Times(slots, offset or None), sums):
                block[place : place + 1] = sums
            self._keep((offset, number), block)
        return self._kept[offset, number]


class Replanner(_TimedPolicy):
    """Every so many `slots` it solves for the rates of its place then, as if it were to stay there."""

    def __init__(self, model: RouteModel, price: float, slots: int = 4) -> None:
        super().__init__(model, price)
        self._slots = slots

    def tables(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        timeline = self.model.timeline
        came = timeline.starts([self.model.user]).start
        latest = (timeline.times(seconds).slots - came) // self._slots * self._slots
        solved, rows = np.unique(came + latest.clip(0), return_inverse=True)
        return np.array(list(map(self.values_at, solved.tolist()))), rows

    def values_at(self, slot: int) -> np.ndarray:
        if (0, slot) not in self._kept:
            (law,) = self.model.laws(Times(np.array([slot])))
            self._keep((0, slot), solve_user(self.model.frozen(law), self.price, tolerance=1e-2).values)
        return self._kept[0, slot]


def check_span(model: RouteModel, slots: int) -> None:
    """Past what is kept, episodes that play side by side would solve their stretches again in every slot."""
    if slots > (most := _KEPT_VALUES // 2 // len(model.graph.posts.used)):
        raise TooLargeError(
            f"its episodes are spread over more than {most * model.timeline.slot_seconds:,.0f} s of "
            "route, which is too much to solve; narrow that with active"
        )


def route_optimum(scenario: Scenario, user: int, price: float) -> RoutePlanner:
    """Shared, so that the scores and the expert of a run solve each stretch once."""
    return _shared(scenario, user, price, trace_stamps(scenario))


@lru_cache(maxsize=8)
def _shared(scenario: Scenario, user: int, price: float, stamps: object) -> RoutePlanner:
    return RoutePlanner(RouteModel(scenario, user), price)
