"""One phase of a user's GOP as plain arrays, for solvers that are written in NumPy."""

import numpy as np

from .model import UserModel


class Stage:
    """posts --arrivals--> traffic states --schedules--> choices --outcomes--> next posts"""

    def __init__(self, model: UserModel, phase: int) -> None:
        graph = model.graph
        inside = graph.traffic.used[:, 0] == phase
        owner = np.repeat(np.arange(len(inside)), np.diff(graph.choice_start))
        choices = np.flatnonzero(inside[owner])
        self.posts, self.next_posts = model.posts_at(phase), model.posts_at(phase + 1)
        self.states, self.counts = int(inside.sum()), graph.most_packets + 1
        # Each choice's (state, count), flattened.
        self.bid = (inside.cumsum() - 1)[owner[choices]] * self.counts + graph.packets[choices]
        self.utility = graph.utility[choices]
        self.outcomes = model.outcomes[choices][:, self.next_posts]
        self.arrivals = model.arrivals[self.posts][:, np.flatnonzero(inside)]

    def best_by_count(self, worth: np.ndarray) -> np.ndarray:
        """(states, counts): the highest `worth` of a choice with so many packets, or -inf."""
        best = np.full(self.states * self.counts, -np.inf)
        np.maximum.at(best, self.bid, worth)
        return best.reshape(self.states, self.counts)


def gop_stages(model: UserModel) -> list[Stage]:
    return [Stage(model, phase) for phase in range(len(model.layout.phases))]
