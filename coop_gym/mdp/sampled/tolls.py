"""What a sender that knows its frame sizes is charged for the knowledge.

When a frame arrives and is not already lost, the sender pays for its size above the mean, at a rate for
that frame. A real policy cannot foresee a size, so it pays nothing on average and the bound stays valid
at any rates (Brown, Smith and Sun's penalties). At the worth of a packet, they take away some of the gain
from foresight, and much of the variance that the sizes cause.
"""

import numpy as np

from ...policies.base import Situations
from ...simulation.reward import airtime_cost
from .model import StreamModel
from .order import window_spans
from .paired import SECOND, PairedEpisodes
from .planner import PlanningPolicy

_WORK = 0.1 * SECOND
_MOST_EPISODES = 32
_FEWEST_SLOTS = 60


def size_slopes(model: StreamModel, planner: PlanningPolicy) -> np.ndarray:
    """By position in a period: what one more packet in an arriving frame is worth to the planner.

    It is fitted on episodes of its own, by drawing each arriving frame's size again.
    """
    places, period, rng = len(model.frames), len(model.order.starts), np.random.default_rng(0)
    slots = min(max(_FEWEST_SLOTS, 2 * period), model.slots)
    work = slots * (2 + places / period) * planner.decision_work
    episodes = int(np.clip(_WORK / work, 1, _MOST_EPISODES))
    sizes, others = (model.draw_sizes(rng, episodes, slots, stratified=False) for _ in range(2))
    rates = model.draw_rates(rng, episodes, slots)
    states = PairedEpisodes(model, planner.price, sizes, rates, 1, 0).play(planner).states
    first, end = window_spans(model.order, slots)
    # Every frame that arrived after the first slot, and was not lost.
    position = np.arange(end[0], end[-1])
    slot = np.searchsorted(end, position, "right")
    column = 1 + position - first[slot]
    episode, frame = np.nonzero(states[:, slot, column] > 0)
    position, slot, column = position[frame], slot[frame], column[frame]
    redrawn = states[episode, slot]
    redrawn[np.arange(len(frame)), column] = others[episode, position]
    before = _values(planner, states.reshape(-1, states.shape[2]), rates.ravel()).reshape(rates.shape)
    gained = _values(planner, redrawn, rates[episode, slot]) - before[episode, slot]
    grown = (others[episode, position] - sizes[episode, position]).astype(float)
    products, squares = (np.bincount(position % places, grown * own, places) for own in (gained, grown))
    return products / np.maximum(squares, 1)


def _values(planner: PlanningPolicy, states: np.ndarray, rates: np.ndarray) -> np.ndarray:
    bids = planner.bids(Situations.whole_slot(planner.params, states, rates))
    costs = airtime_cost(planner.params, rates, planner.price)
    return (bids - np.outer(costs, np.arange(bids.shape[1]))).max(axis=1)
