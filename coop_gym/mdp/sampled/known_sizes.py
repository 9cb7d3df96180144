"""The exact gain of a sender that knows its frame sizes, by whichever method the stream allows."""

import numpy as np

from ...traffic.index import find_all
from ...traffic.layout import LOST
from ..exact.backup import bid_rows
from ..exact.graph import START
from ..exact.model import UserModel
from .hindsight import hindsight_value, hindsight_work
from .model import Paths, StreamModel
from .order import window_spans


def known_work(model: StreamModel, sizes: np.ndarray, slots: int) -> float:
    """About the nanoseconds that `known_gain` takes on one path, or inf if it cannot be done."""
    if not model.params.error_rate:
        return hindsight_work(model.order, model.terms(0.0), sizes, slots)
    if not (exact := model.exact):
        return np.inf
    graph = exact.graph
    posts, outcomes = len(graph.posts.used) / len(model.order.starts), len(graph.outcome_post)
    each = 3 * len(model.laws) * outcomes / len(graph.traffic.used) + 2 * model.limits.sum()
    return float(slots * (100_000 + posts * each))


def known_gain(model: StreamModel, price: float, paths: Paths, path: int, slots: int) -> float:
    """Over staying idle, in the first `slots` slots of one of the `paths`."""
    if not model.params.error_rate:
        own = Paths(*(part[path] for part in paths))
        return hindsight_value(model.order, model.terms(price), own, slots)
    assert model.exact and not paths.tolls.any()
    return _over_graph(model, model.exact, price, paths.sizes[path], slots)


def _over_graph(model: StreamModel, exact: UserModel, price: float, sizes: np.ndarray, slots: int) -> float:
    """Packet errors can leave any buffer, so this needs the exact model's graph, with the arrivals fixed."""
    graph, laws, most = exact.graph, len(model.laws), exact.most_packets
    costs = model.count_costs(price, most).T
    later, (first, end) = np.zeros((laws, len(graph.posts.used))), window_spans(model.order, slots)
    for slot in range(slots - 1, -1, -1):
        posts = np.setdiff1d(exact.posts_at(slot), START) if slot else np.array([START])
        states, known = graph.posts.used[posts] * bool(slot), end[slot - 1] if slot else 0
        fresh = states[:, 1 + known - first[slot] : 1 + end[slot] - first[slot]]
        np.copyto(fresh, sizes[known : end[slot]], where=fresh != LOST)
        numbers, after = np.broadcast_arrays(find_all(graph.traffic, states)[:, None], np.arange(laws))
        bids, _ = bid_rows(graph, later, model.discount, most, numbers.flatten(), after.flatten())
        values = (bids.reshape(len(posts), laws, -1) - costs).max(axis=2)  # by post and rate
        later[:, posts] = model.laws @ values.T
    return float(values[0] @ model.chain.start)
