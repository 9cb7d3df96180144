"""Post-decision-state learning with virtual experience.

The user knows how its buffer works, and the largest size of each frame, which its observation
space gives. It knows no distribution. What arrives in a slot, frame sizes and a rate, does not
depend on the buffer, so one observation backs up every post-decision state of that phase:

    W(post) <- (1 - step) W(post) + step * max over y of { u - price x + discount W(post') }

The packet error rate is estimated from acknowledgements.
"""

from typing import Any, NamedTuple

import numpy as np

from coop_gym._kernels.jit import allocating_kernel, kernel
from coop_gym.mdp.backup import choice_value, state_bids
from coop_gym.mdp.graph import Graph
from coop_gym.mdp.greedy import GreedyPolicy
from coop_gym.mdp.model import group_by_phase, shared_graph
from coop_gym.policies.base import Policy
from coop_gym.traffic.airtime import packet_airtime
from coop_gym.traffic.batch import priority_schedules
from coop_gym.traffic.index import ABSENT, find, find_all
from coop_gym.traffic.layout import LOST
from coop_gym.traffic.params import UserParams, layout_of
from coop_gym.traffic.schedule import best_count
from coop_gym.training.agent import Agent, Arrays, Task, check_option


class _Model(NamedTuple):
    """What the user knows of its buffer, and the values that it has learned."""

    graph: Graph
    params: UserParams
    values: np.ndarray  # float64 (post-decision states,)
    discount: float
    most: int  # packets that the buffer can hold


class PostDecisionLearning(Agent):
    """A phase's n-th update has the step `(1 + n / step_delay) ** -step_decay`."""

    actions = "schedule"
    default_steps = 20_000

    def __init__(
        self, task: Task, step_decay: float = 0.8, step_delay: float = 4.0, probe_every: int = 4
    ) -> None:
        super().__init__(task)
        self._step_decay = check_option("step_decay", step_decay, 0, 1)
        self._step_delay = check_option("step_delay", step_delay, 1e-3)
        self._probe_every = check_option("probe_every", probe_every, 1, whole=True)  # episodes
        stream = self.user_spaces.layout.stream
        # Every size up to the largest, so that the graph says nothing of which ones occur.
        frames = tuple(
            frame.model_copy(update={"packets": tuple((n + 1, 1 / largest) for n in range(largest))})
            for frame in stream.frames
            for largest in [frame.packets[-1][0]]
        )
        self._layout = layout_of(stream.model_copy(update={"frames": frames}))
        self._sizes = np.array([len(frame.packets) for frame in frames], np.int16)  # the latest of each frame
        self._sightings = np.zeros(len(frames), np.int64)
        self._updates = np.zeros(len(self._layout.phases), np.int64)
        self._packets = np.zeros(3, np.int64)  # sent, failed, and failed at the last estimate
        self._model_errors(0.0)

    def act(self, observation: np.ndarray, mask: np.ndarray) -> np.ndarray:
        states, rates, limits = self.user_spaces.situation(observation)
        cost = self.price * packet_airtime(self._params, rates[0])
        return self._model.graph.schedule[_best_choice(self._model, states[0], limits[0], cost)]

    def explore(self, observation: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """Values need no exploring, but a frame's size shows only if its parents got through."""
        periods = self._updates.sum() / self._params.period
        if (
            self.slots // self.task.episode_slots % self._probe_every == 0
            and self._sightings.min() ** 2 < periods
        ):
            now = self.user_spaces.situation(observation)
            return priority_schedules(self._params, now.states, now.limits)[0]
        return self.act(observation, mask)

    def update(
        self,
        observation: np.ndarray,
        action: Any,
        reward: float,
        next_observation: np.ndarray,
        info: dict[str, Any],
    ) -> None:
        self._count_errors(info["sent"], info["sent"] - info["delivered"])
        (state,), (rate,), (limit,) = self.user_spaces.situation(next_observation)
        phase = state[0]
        _note_sizes(self._params, state, self._sizes, self._sightings)
        step = (1 + self._updates[phase] / self._step_delay) ** -self._step_decay
        self._updates[phase] += 1
        posts = self._order[self._phase_start[phase] : self._phase_start[phase + 1]]
        cost = self.price * packet_airtime(self._params, rate)
        targets = _virtual_targets(self._model, posts, self._sizes, limit, cost)
        self._values[posts] += step * (targets - self._values[posts])

    def policy(self) -> Policy:
        return GreedyPolicy(self._params, self._graph, self._values, self.task.scenario.discount, self.price)

    def save(self) -> Arrays:
        return {
            "posts": self._graph.posts.used,
            "values": self._values,
            "error_rate": np.array(self._params.error_rate),
            "sizes": self._sizes,
            "sightings": self._sightings,
            "updates": self._updates,
            "packets": self._packets,
        }

    def load(self, arrays: Arrays) -> None:
        self._model_errors(float(arrays["error_rate"]))
        self._carry_over(arrays["posts"], arrays["values"])
        for name in ("sizes", "sightings", "updates", "packets"):
            getattr(self, f"_{name}")[:] = arrays[name]

    def _count_errors(self, sent: int, failed: int) -> None:
        """A new estimate means a new graph, so one is made each time the failures quadruple."""
        self._packets[:2] += sent, failed
        sent, failed, estimated_at = self._packets.tolist()
        if failed > 4 * estimated_at:
            self._packets[2] = failed
            posts, values = self._graph.posts.used, self._values
            self._model_errors(failed / (sent + 1))
            self._carry_over(posts, values)

    def _model_errors(self, error_rate: float) -> None:
        self._params = self.user_spaces.params._replace(
            columns=self._layout.columns, sizes=self._layout.size_tables, error_rate=error_rate
        )
        most = int(self._layout.largest.sum(axis=1).max())
        self._graph = shared_graph(self._params, self._layout, most)
        self._order, self._phase_start = group_by_phase(self._graph, len(self._layout.phases))
        self._values = np.zeros(len(self._order))
        self._model = _Model(self._graph, self._params, self._values, self.task.scenario.discount, most)

    def _carry_over(self, posts: np.ndarray, values: np.ndarray) -> None:
        numbers = find_all(self._graph.posts, posts)
        self._values[numbers[numbers != ABSENT]] = values[numbers != ABSENT]


@kernel
def _note_sizes(params: UserParams, state: np.ndarray, sizes: np.ndarray, sightings: np.ndarray) -> None:
    """Record the fresh frames' sizes. One that arrives lost shows none, so its last size stands."""
    for k in range(params.phases[state[0]].carried, params.phases[state[0]].frames):
        if state[1 + k] > 0:
            frame = params.columns[state[0], k].frame
            sizes[frame] = state[1 + k]
            sightings[frame] += 1


@allocating_kernel
def _virtual_targets(
    model: _Model, posts: np.ndarray, sizes: np.ndarray, limit: int, packet_cost: float
) -> np.ndarray:
    """What each post-decision state would have been worth, had it met these sizes and this rate."""
    graph, params, values, discount, most = model
    targets, bids = np.empty(len(posts)), np.empty(most + 1)
    state = np.empty(graph.posts.rows.shape[1], np.int16)
    for i, post in enumerate(posts):
        for k in range(len(state)):
            state[k] = graph.posts.rows[post, k]
        for k in range(params.phases[state[0]].carried, params.phases[state[0]].frames):
            column = params.columns[state[0], k]
            if state[1 + k] != LOST and column.sizes_count:
                state[1 + k] = sizes[column.frame]
        feasible = state_bids(graph, find(graph.traffic, state), values, discount, bids)
        _, targets[i] = best_count(bids, 0, min(feasible, limit), packet_cost)
    return targets


@kernel
def _best_choice(model: _Model, state: np.ndarray, limit: int, packet_cost: float) -> int:
    graph, _, values, discount, _ = model
    number = find(graph.traffic, state)
    best, surplus = 0, -np.inf
    for choice in range(graph.choice_start[number], graph.choice_start[number + 1]):
        value = choice_value(graph, choice, values, discount) - packet_cost * graph.packets[choice]
        if graph.packets[choice] <= limit and value > surplus:
            best, surplus = choice, value
    return best
