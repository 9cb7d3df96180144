"""Post-decision-state learning with virtual experience.

The user knows how its buffer works, and the largest size of each frame, which its observation
space gives. Where that leaves too many buffers to list, it is told the smallest size too. It knows
no distribution. What arrives in a slot, frame sizes and a rate, does not depend on the buffer, so one
observation backs up every post-decision state of that phase:

    W(post) <- (1 - step) W(post) + step * max over y of { u - price x + discount W(post') }

On a channel with memory the next rate depends on this one, so a post-decision state includes the
rate, and an observation backs up only the states of the rate that came before it. The packet error
rate is estimated from acknowledgements.

A harvest does not depend on the charge either, so one observation backs up every charge too. A packet's
energy at a rate is the mean of what was paid there, and until then the sender's own share.
"""

from typing import Any

import numpy as np

from coop_gym._kernels.jit import kernel
from coop_gym.errors import TooLargeError
from coop_gym.mdp.exact.modal_policy import ModalPolicy
from coop_gym.mdp.exact.model import group_by_phase, shared_graph
from coop_gym.mdp.exact.modes import ValueTables, modes_of
from coop_gym.phy.channels.chain import nearest_state
from coop_gym.policies.base import Policy, Situations
from coop_gym.policies.sending import Ways
from coop_gym.scenario import Stream
from coop_gym.scenario.costs import COSTS
from coop_gym.scenario.support import extensions
from coop_gym.simulation.reward import own_cost
from coop_gym.traffic.airtime import packet_airtime, packet_limit
from coop_gym.traffic.batch import buffers_and_charges, priority_schedules
from coop_gym.traffic.index import ABSENT, find_all
from coop_gym.traffic.layout import Layout
from coop_gym.traffic.params import UserParams, layout_of
from coop_gym.training.agent import Agent, Arrays, Task, check_option

from .contention import Contention
from .post_decision import Beliefs, LearnedPolicy, Slot, best_choice, virtual_targets

_INHERITED_UPDATES = 4


class PostDecisionLearning(Agent):
    """A phase's n-th update has the step `(1 + n / step_delay) ** -step_decay`."""

    actions = "schedule"
    default_steps = 20_000
    _supports = (*COSTS, "battery")
    _beliefs: Beliefs

    def __init__(
        self, task: Task, step_decay: float = 0.8, step_delay: float = 4.0, probe_every: int = 4
    ) -> None:
        super().__init__(task)
        self._step_decay = check_option("step_decay", step_decay, 0, 1)
        self._step_delay = check_option("step_delay", step_delay, 1e-3)
        self._probe_every = check_option("probe_every", probe_every, 1, whole=True)  # episodes
        stream = self.user_spaces.layout.stream
        self._layout = _any_sizes(stream, from_one=True)
        self._sizes = np.array([own.packets[-1][0] for own in stream.frames], np.int16)  # the latest of each
        self._sightings = np.zeros(len(stream.frames), np.int64)
        phases = len(self._layout.phases)
        self._by_rate = task.channel_has_memory
        self._levels = np.zeros(1)  # ascending: 0, and with memory each rate met
        self._updates = np.zeros((1, phases), np.int64)  # of each level
        self._packets = np.zeros(3, np.int64)  # sent, failed, and failed at the last estimate
        self._charges, self._sending = (
            self.user_spaces.params.capacity + 1,
            extensions(task.scenario, task.user),
        )
        self._energy = {0.0: (0.0, 0.0)}  # for each rate met: the energy spent there, and the packets
        self._contention = Contention(task, phases) if task.real_grants else None
        try:
            self._model_errors(0.0)
        except TooLargeError:
            self._layout = _any_sizes(stream, from_one=False)
            self._model_errors(0.0)

    def act(self, observation: np.ndarray, mask: np.ndarray) -> np.ndarray:
        now, graph = self.user_spaces.situation(observation), self._beliefs.graph
        buffers, charges = buffers_and_charges(self._beliefs.params, now.states)
        choice, _ = best_choice(
            self._beliefs, find_all(graph.traffic, buffers)[0], charges[0], self._slot(now)
        )
        return graph.schedule[choice]

    def explore(self, observation: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """Values need no exploring, but a frame's size shows only if its parents got through."""
        params, episode = self._beliefs.params, self.slots // self.task.episode_slots
        if (
            episode % self._probe_every == 0
            and self._sightings.min() ** 2 < self._updates.sum() / params.period
        ):
            now = self.user_spaces.situation(observation)
            return priority_schedules(params, now.states, now.limits)[0]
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
        if self._contention:
            self._contention.hear(int(observation[0]), np.array([info["others_request"]]))
        level = self._meet(float(observation[-1])) if self._by_rate else 0
        now, values = self.user_spaces.situation(next_observation), self._by_level[level]
        if self._sending:
            spent, packets = self._energy.get(rate := float(observation[-1]), (0.0, 0.0))
            self._energy[rate] = spent + info["energy"], packets + info["sent"]
        phase = now.states[0, 0]
        _note_sizes(self._beliefs.params, now.states[0], self._sizes, self._sightings)
        step = (1 + self._updates[level, phase] / self._step_delay) ** -self._step_decay
        self._updates[level, phase] += 1
        posts = self._order[self._phase_start[phase] : self._phase_start[phase + 1]]
        targets = virtual_targets(self._beliefs, posts, self._sizes, self._slot(now))
        targets = targets[np.minimum(np.arange(self._charges) + info.get("harvest", 0), self._charges - 1)]
        values[:, posts] += step * (targets - values[:, posts])

    def policy(self) -> Policy:
        if not self._sending:
            return LearnedPolicy(self._beliefs, self._levels, self.price)
        (graph, params, discount, values, *_), seen = self._beliefs, np.array(sorted(self._energy))
        ways = Ways(seen, np.ones((len(seen), 1)), np.array([[self._own_cost(rate)] for rate in seen]))
        # Rates were rounded to float32, which must not cost a quantum.
        modes = modes_of(
            params,
            seen[:, None] * (1 + 2**-23),
            ways.chance.astype(np.int64),
            ways.chance,
            graph.most_packets,
        )
        modes = modes._replace(columns=nearest_state(self._levels, seen)[:, None] * self._charges)
        return ModalPolicy(params, ways, ValueTables(graph, modes, values.copy(), discount), self.price)

    def save(self) -> Arrays:
        return {
            "posts": self._beliefs.graph.posts.used,
            "levels": self._levels,
            "values": self._beliefs.values,
            "error_rate": np.array(self._beliefs.params.error_rate),
            "sizes": self._sizes,
            "sightings": self._sightings,
            "updates": self._updates,
            "packets": self._packets,
            "energy": np.array([(rate, *sums) for rate, sums in self._energy.items()]),
        } | (self._contention.save() if self._contention else {})

    def load(self, arrays: Arrays) -> None:
        # Format 1 has no levels, and no axis for them.
        self._levels = arrays.get("levels", np.zeros(1))
        self._updates = np.atleast_2d(arrays["updates"]).copy()
        self._model_errors(float(arrays["error_rate"]))
        self._carry_over(arrays["posts"], np.atleast_2d(arrays["values"]))
        self._energy |= {
            rate: (spent, sent) for rate, spent, sent in np.array(arrays.get("energy", [])).tolist()
        }
        for name in ("sizes", "sightings", "packets"):
            getattr(self, f"_{name}")[:] = arrays[name]
        if self._contention:
            self._contention.load(arrays)

    def _slot(self, now: Situations) -> Slot:
        level = int(nearest_state(self._levels, now.rates)[0]) if self._by_rate else 0
        rate = float(now.rates[0])
        if not self._sending:
            return Slot(level, rate, int(now.limits[0]), float(self.price))
        exact = rate * (1 + 2**-23)  # as in `policy`
        limit = int(packet_limit(self._beliefs.params, exact, 1.0))  # whatever the charge
        return Slot(level, exact, limit, float(self.price), self._own_cost(rate))

    def _own_cost(self, rate: float) -> float:
        spent, packets = self._energy.get(rate, (0.0, 0.0))
        params, energy = self._beliefs.params, spent / packets if packets else rate and 1 / rate
        return own_cost(params, 1, packet_airtime(params, rate), energy)

    @property
    def _by_level(self) -> np.ndarray:
        """The values, as (levels, charges, post-decision states)."""
        return self._beliefs.values.reshape(len(self._levels), self._charges, -1)

    def _meet(self, rate: float) -> int:
        """The rate's level. A new one starts from the values of the nearest, which count as a few updates."""
        level = int(np.searchsorted(self._levels, rate))
        if level == len(self._levels) or self._levels[level] != rate:
            like, values = nearest_state(self._levels, np.array([rate]))[0], self._by_level
            values = np.insert(values, level, values[like], axis=0)
            self._beliefs = self._beliefs._replace(values=values.reshape(-1, values.shape[2]))
            inherited = np.minimum(self._updates[like], _INHERITED_UPDATES)
            self._updates = np.insert(self._updates, level, inherited, axis=0)
            self._levels = np.insert(self._levels, level, rate)
        return level

    def _count_errors(self, sent: int, failed: int) -> None:
        """A new estimate means a new graph, so one is made each time the failures quadruple."""
        self._packets[:2] += sent, failed
        sent, failed, estimated_at = self._packets.tolist()
        if failed > 4 * estimated_at:
            self._packets[2] = failed
            posts, values = self._beliefs.graph.posts.used, self._beliefs.values
            self._model_errors(failed / (sent + 1))
            self._carry_over(posts, values)

    def _model_errors(self, error_rate: float) -> None:
        layout, phases = self._layout, len(self._layout.phases)
        params = self.user_spaces.params._replace(
            columns=layout.columns, sizes=layout.size_tables, error_rate=error_rate
        )
        most = int(layout.largest.sum(axis=1).max())
        graph = shared_graph(params, layout, most)
        self._order, self._phase_start = group_by_phase(graph, phases)
        values = np.zeros((len(self._levels) * self._charges, len(self._order)))
        others = self._contention.quantiles if self._contention else np.empty((phases, 0))
        self._beliefs = Beliefs(
            graph, params, self.task.scenario.discount, values, others, np.empty(most + 1)
        )

    def _carry_over(self, posts: np.ndarray, values: np.ndarray) -> None:
        numbers = find_all(self._beliefs.graph.posts, posts)
        self._beliefs.values[:, numbers[numbers != ABSENT]] = values[:, numbers != ABSENT]


def _any_sizes(stream: Stream, from_one: bool) -> Layout:
    """Every size up to a frame's largest is equally likely, so the graph says nothing of which occur."""
    frames = []
    for frame in stream.frames:
        sizes = range(1 if from_one else frame.packets[0][0], frame.packets[-1][0] + 1)
        frames.append(frame.model_copy(update={"packets": tuple((size, 1 / len(sizes)) for size in sizes)}))
    return layout_of(stream.model_copy(update={"frames": tuple(frames)}))


@kernel
def _note_sizes(params: UserParams, state: np.ndarray, sizes: np.ndarray, sightings: np.ndarray) -> None:
    """Record the fresh frames' sizes. One that arrives lost shows none, so its last size stands."""
    for k in range(params.phases[state[0]].carried, params.phases[state[0]].frames):
        if state[1 + k] > 0:
            frame = params.columns[state[0], k].frame
            sizes[frame] = state[1 + k]
            sightings[frame] += 1
