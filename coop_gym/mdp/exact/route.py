"""The optimum of a sender that knows the routes but not the fading.

The rate's law then depends on the time alone, so one pass backwards solves it:

    W_t(post) = E[arrivals, rate at t] max over schedules y of { u(y) - price x(y) + discount E[errors] W' }

where W' is the next slot's. The pass starts from zero, where the discount has made the rest negligible. W
leaves out the idle value. A user that has yet to come is worth its fresh buffer, discounted by the wait.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import fixed_types, kernel
from ...coordinator.price import horizon
from ...phy import Chain, Channel
from ...phy.channels.timeline import Times
from ...scenario import Scenario
from ...scenario.support import MOVEMENT, Unsupported, refuse_others
from ...traffic.schedule import best_count
from .backup import choice_value, state_bids
from .graph import START, Graph
from .model import UserModel

TAIL = 1e-6  # of the discounted weight lies past the horizon
_LAWS_AT_ONCE = 256  # slots


class RouteSolution(NamedTuple):
    value: float  # from a fresh buffer, the idle value included
    airtime: float  # expected and discounted, control frames included
    error_bound: float


class RouteModel(UserModel):
    """A user whose link depends on the time, on the table channel. `laws` gives the link at any time."""

    __eq__, __hash__ = object.__eq__, object.__hash__  # Two with the same rates meet them at other times.

    def __init__(self, scenario: Scenario, user: int, channel: Channel | None = None) -> None:
        channel, who = channel or Channel(scenario), "the optimum on a route"
        refuse_others(scenario, who, MOVEMENT, user=user)
        if channel.remembers(user):
            raise Unsupported(
                f"{who} does not support fading_correlation, rates.transition or rates.trace, "
                "nor a coop_gym.Fading or an snr log"
            )
        self.timeline = channel.timeline
        self._own = channel.present_chain(user) if scenario.users[user].rates else None
        super().__init__(scenario, user, channel)

    @cached_property
    def chain(self) -> Chain:
        """Every rate that the user can meet. No one law holds, so a standing solver would find only NaN."""
        rates = np.union1d(self._own.states, [0]) if self._own else self.timeline.protocol.rule.rates
        return Chain(np.array(rates, float), np.full(len(rates), np.nan))

    def laws(self, times: Times) -> np.ndarray:
        """(times, rates) probabilities. The times share one offset."""
        count, rates = len(times.slots), self.rates
        if self._own:
            law = np.bincount(rates.searchsorted(self._own.states), self._own.start, len(rates))
            return np.where(self.timeline.present(self.user, times)[:, None], law, rates == 0)
        index = self.timeline.protocol.rule.rate_index(self.timeline.codes(self.user, times))
        index += np.arange(count)[:, None] * len(rates)
        return np.bincount(index.ravel(), minlength=count * len(rates)).reshape(count, -1) / index.shape[1]

    def frozen(self, law: np.ndarray) -> UserModel:
        """As if every slot's rate had this law."""
        model = copy(self)
        model.chain, model.rate_start, model.rate_probability = Chain(model.rates, law), law, law
        return model

    def solve(self, price: float, seconds: float) -> RouteSolution:
        """From that time."""
        timeline = self.timeline
        (first,), offset = timeline.times(seconds)
        wait = timeline.wait(self.user, seconds)
        slots = first + int(wait) + np.arange(horizon(self.discount, TAIL))
        sums = np.zeros((2, len(self.graph.posts.used)))
        for _ in self.back_up(price, Times(slots, offset), sums, from_start=True):
            pass
        gain, airtime = (self.discount**wait * sums[:, START]).tolist()
        rest = TAIL * float(self.graph.utility.max()) / (1 - self.discount)
        control = self.params.control_airtime / (1 - self.discount)
        return RouteSolution(gain + self.idle_value(price), airtime + control, rest)

    def back_up(
        self, price: float, times: Times, sums: np.ndarray, from_start: bool = False
    ) -> Iterator[int]:
        """Take `sums` back through consecutive slots, and yield each one's place when they are its own.

        `sums` is (1, posts) for W, or (2, posts) with the airtime too. `from_start` leaves out the phases
        that an episode which starts with the first slot does not meet.
        """
        by_rate = self.limits, self.packet_costs(price), self.packet_airtime
        everything, bids = self.posts_by_phase[0], np.empty(self.most_packets + 1)
        awaited = self.timeline.awaited(self.user, times)
        from_start &= not awaited.any()  # A user that comes back starts its phases again.
        for end in range(len(times.slots), 0, -_LAWS_AT_ONCE):
            start = max(end - _LAWS_AT_ONCE, 0)
            laws = self.laws(times._replace(slots=times.slots[start:end]))
            for place, law in zip(range(end - 1, start - 1, -1), laws[::-1], strict=True):
                if awaited[place]:
                    sums[:] = self.discount * sums[:, [START]]
                else:
                    slot = _Slot(self.discount, *(each[law > 0] for each in (law, *by_rate)))
                    posts = self.posts_at(place) if from_start else everything
                    _back_up(self.graph, slot, posts, sums.copy(), sums, bids)
                yield place


class _Slot(NamedTuple):
    """What a slot offers at each of its rates, which ascend."""

    discount: float
    probability: np.ndarray
    limits: np.ndarray
    packet_cost: np.ndarray
    packet_airtime: np.ndarray


@fixed_types
@kernel
def _back_up(
    graph: Graph, slot: _Slot, posts: np.ndarray, later: np.ndarray, sums: np.ndarray, bids: np.ndarray
) -> None:
    values, airtimes = later[0], later[-1]
    for post in posts:
        value = airtime = 0.0
        for entry in range(graph.arrival_start[post], graph.arrival_start[post + 1]):
            state = graph.arrival_state[entry]
            most = state_bids(graph, state, values, slot.discount, bids)
            count, followed, ahead = 0, -1, 0.0
            for rate in range(len(slot.probability)):
                count, surplus = best_count(bids, count, min(most, slot.limits[rate]), slot.packet_cost[rate])
                chance = graph.arrival_probability[entry] * slot.probability[rate]
                value += chance * surplus
                if len(later) > 1 and count != followed:
                    followed, choice = count, _choice_behind(graph, state, count, values, slot.discount)
                    ahead = choice_value(graph, choice, airtimes, slot.discount) - graph.utility[choice]
                airtime += chance * (count * slot.packet_airtime[rate] + ahead)
        sums[-1, post] = airtime
        sums[0, post] = value


@kernel
def _choice_behind(graph: Graph, state: int, count: int, values: np.ndarray, discount: float) -> int:
    """The one that makes the bid for this count."""
    best, found = -np.inf, 0
    for choice in range(graph.choice_start[state], graph.choice_start[state + 1]):
        if graph.packets[choice] == count:
            value = choice_value(graph, choice, values, discount)
            found, best = choice if value >= best else found, max(best, value)
    return found
