"""The policy that W implies for a user with a price on energy, a battery or a late rate."""

import numpy as np

from ..._kernels.jit import kernel
from ...phy.channels.chain import nearest_state
from ...policies.base import Situations
from ...policies.sending import Ways, WeighingPolicy
from ...traffic.batch import buffers_and_charges, with_picks
from ...traffic.index import ABSENT, find_all
from ...traffic.params import UserParams
from .modes import ValueTables, action_value


class ModalPolicy(WeighingPolicy):
    """A rate that is not among `ways.seen` takes the nearest one's values.

    For a buffer that its graph lacks, it values only this slot's utility, in priority order.
    """

    def __init__(self, params: UserParams, ways: Ways, plan: ValueTables, price: float) -> None:
        super().__init__(params, ways, price)
        # A situation brings its own limit, which also holds for a rate between the model's.
        unlimited = np.full_like(plan.modes.limits, plan.graph.most_packets)
        self._plan = plan if plan.modes.late else plan._replace(modes=plan.modes._replace(limits=unlimited))

    def unmet(self, now: Situations) -> np.ndarray:
        return find_all(self._plan.graph.traffic, buffers_and_charges(self.params, now.states)[0]) == ABSENT

    def bids(self, now: Situations) -> np.ndarray:
        bids, _, unmet = self._best(now, 0.0)
        return self._or_utilities(bids, now, unmet)

    def schedules_for(self, now: Situations, counts: np.ndarray) -> np.ndarray:
        _, actions, unmet = self._best(now, 0.0)
        schedules = self._schedules(actions, counts * ~unmet)
        if unmet.any():
            schedules[unmet] = super().schedules_for(now.only(unmet), counts[unmet])
        return schedules

    def schedules(self, now: Situations) -> np.ndarray:
        bids, actions, unmet = self._best(now, self.price)
        schedules = self._schedules(actions, bids.argmax(axis=1))
        if unmet.any():
            schedules[unmet] = WeighingPolicy(self.params, self.ways, self.price).schedules(now.only(unmet))
        return schedules

    def _schedules(self, actions: np.ndarray, counts: np.ndarray) -> np.ndarray:
        choices, picks = actions[np.arange(len(counts)), counts].T
        return with_picks(self.params, self._plan.graph.schedule[choices], picks)

    def _best(self, now: Situations, price: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By packet count: the highest Q at this price, and its choice and pick. And what is unmet."""
        buffers, charges = buffers_and_charges(self.params, now.states)
        states, rates = find_all(self._plan.graph.traffic, buffers), nearest_state(self.ways.seen, now.rates)
        shape = len(states), min(now.limits.max(initial=0), self._plan.graph.most_packets) + 1
        bids, actions = np.full(shape, -np.inf), np.zeros((*shape, 2), np.int32)
        asked = np.column_stack([states, charges, rates, now.limits])
        _fill(self._plan, asked, self.packet_costs(now, price), bids, actions)
        return bids, actions, states == ABSENT


@kernel
def _fill(
    plan: ValueTables, asked: np.ndarray, costs: np.ndarray, bids: np.ndarray, actions: np.ndarray
) -> None:
    for i in range(len(asked)):
        state, charge, rate, limit = asked[i, 0], asked[i, 1], asked[i, 2], asked[i, 3]
        picks = 0 if state == ABSENT else costs.shape[1]
        for pick in range(picks - 1, -1, -1):  # Ties go to the lower rate, and to the earlier frames.
            for choice in range(plan.graph.choice_start[state], plan.graph.choice_start[state + 1]):
                count = plan.graph.packets[np.uint64(choice)]
                if count <= limit:
                    value = action_value(plan, state, charge, choice, rate, pick) - count * costs[i, pick]
                    if value >= bids[i, count]:
                        bids[i, count] = value
                        actions[i, count, 0], actions[i, count, 1] = choice, pick
