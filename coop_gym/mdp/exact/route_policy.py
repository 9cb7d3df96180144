"""A moving user's optimal policy, with the gap of any action, and one that plans for where it is."""

from abc import abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np

from ..._kernels.jit import allocating_kernel
from ...coordinator.price import horizon
from ...errors import InputError, TooLargeError
from ...phy.channels.timeline import Times
from ...phy.radio.routes import trace_stamps
from ...scenario import Scenario
from ...simulation.reward import packet_cost
from ...traffic.index import ABSENT, find_all
from .backup import bid_rows, choice_value
from .graph import START, Graph
from .greedy import GreedyPolicy
from .route import RouteModel
from .solve import solve_user

_TAIL = 1e-5
_BLOCK_SLOTS, _BLOCK_VALUES, _KEPT_VALUES = 256, 2**22, 2**25


class _TimedPolicy(GreedyPolicy):
    """Greedy on values that change with the time. Situations must come `with_motion`."""

    def __init__(self, model: RouteModel, price: float) -> None:
        own, self.model = model.standing, model
        super().__init__(own.params, own.graph, np.zeros((1, 1)), own.discount, price, own.rates)
        self._kept: dict[tuple[float, int], np.ndarray] = {}

    @abstractmethod
    def _tables(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """W after the slots at these times, as (rows, posts), and the row of each."""

    def _look_up(self, now: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        states, (values, rows) = find_all(self._graph.traffic, now.states), self._tables(now.seconds)
        tables = bid_rows(self._graph, values, self._discount, self._most, states.clip(0), rows)
        return *tables, np.arange(len(states)), states == ABSENT

    def _keep(self, key: tuple[float, int], values: np.ndarray) -> None:
        if len(self._kept) * values.size > _KEPT_VALUES:
            del self._kept[next(iter(self._kept))]
        self._kept[key] = values


class RouteOptimum(_TimedPolicy):
    """It solves a stretch of the route when that is first asked about."""

    def gains(self, seconds: np.ndarray) -> np.ndarray:
        """The optimal value, less the idle one, of episodes that start at these times."""
        values, rows = self._rows(self.model.timeline.times(seconds))
        return values[rows, START]

    def gaps(self, now: Any, schedules: np.ndarray) -> np.ndarray:
        """V* - Q* of feasible schedules. An absent user has none."""
        states, present = find_all(self._graph.traffic, now.states), now.sensed[:, 0] == 0
        if (states == ABSENT)[present].any():
            raise InputError("the exact model has no such buffer; a replayed video can have other sizes")
        (values, rows), costs = self._tables(now.seconds), packet_cost(self.params, now.rates, self.price)
        slots = states.clip(0), rows, now.limits.astype(np.int64), costs, np.array(schedules, np.int16)
        return np.where(present, _gaps(self._graph, values, self._discount, slots), 0.0)

    def _tables(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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

    def _tables(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    if slots > (most := _KEPT_VALUES // 2 // len(model.standing.graph.posts.used)):
        raise TooLargeError(
            f"its episodes are spread over more than {most * model.timeline.slot_seconds:,.0f} s of "
            "route, which is too much to solve; narrow that with active"
        )


def route_optimum(scenario: Scenario, user: int, price: float) -> RouteOptimum:
    """Shared, so that the scores and the expert of a run solve each stretch once."""
    return _shared(scenario, user, price, trace_stamps(scenario))


@lru_cache(maxsize=8)
def _shared(scenario: Scenario, user: int, price: float, stamps: object) -> RouteOptimum:
    return RouteOptimum(RouteModel(scenario, user), price)


@allocating_kernel
def _gaps(graph: Graph, values: np.ndarray, discount: float, slots: tuple) -> np.ndarray:
    states, rows, limits, costs, schedules = slots
    gaps = np.empty(len(states))
    for i, state in enumerate(states):
        best, own = -np.inf, np.nan
        for choice in range(graph.choice_start[state], graph.choice_start[state + 1]):
            value = choice_value(graph, choice, values[rows[i]], discount) - costs[i] * graph.packets[choice]
            best, played = max(best, value) if graph.packets[choice] <= limits[i] else best, True
            for k in range(graph.schedule.shape[1]):
                played &= graph.schedule[choice, k] == schedules[i, k]
            own = value if played else own
        gaps[i] = best - own
    return gaps
