"""Enumerates a user's buffer: every reachable state, every feasible schedule, every outcome.

    post-decision state --arrivals--> traffic state --schedule--> choice --errors--> post-decision state

Rates and prices are not part of the graph, and nothing here is quadratic in the states. Each
arrow is a sparse matrix in CSR form. Post-decision state 0 is the start: nothing leads to it,
and its arrivals fill the whole first window.
"""

import math
from typing import NamedTuple

import numpy as np

from .._kernels.jit import inline_kernel, int64, kernel
from .._kernels.simd import local_array
from ..errors import TooLargeError
from ..traffic.dynamics import expected_utility, expire
from ..traffic.index import ABSENT, RowIndex, add
from ..traffic.layout import LOST, MAX_COLUMNS, Layout
from ..traffic.params import UserParams, as_usual, is_usual
from ..traffic.schedule import next_schedule

START = 0
_STATE = 1 + MAX_COLUMNS
MAX_TRAFFIC_STATES = 500_000
MAX_CHOICES = 12_000_000
MAX_OUTCOMES = 40_000_000
_NONE, _STATES, _CHOICES, _OUTCOMES = range(4)  # which room the search ran out of
_FEW_ENTRIES = 500_000  # NumPy gives longer arrays whole 2 MB pages, which a small graph would waste


class Graph(NamedTuple):
    posts: RowIndex
    traffic: RowIndex
    arrival_start: np.ndarray  # int32 (posts + 1,)
    arrival_state: np.ndarray  # int32
    arrival_probability: np.ndarray  # float64
    choice_start: np.ndarray  # int32 (traffic states + 1,); a state's choices are in lexicographic order
    schedule: np.ndarray  # int16 (choices, window columns)
    packets: np.ndarray  # int32 (choices,)
    utility: np.ndarray  # float64 (choices,), expected
    outcome_start: np.ndarray  # int32 (choices + 1,)
    outcome_post: np.ndarray  # int32
    outcome_probability: np.ndarray  # float64

    @property
    def most_packets(self) -> int:
        return int(self.packets.max())


def estimate_traffic_states(layout: Layout) -> int:
    """An upper estimate: it ignores that dependencies rule some buffers out."""
    total = 0
    for phase, columns, largest in zip(layout.phases, layout.columns, layout.largest, strict=True):
        carried, frames = phase["carried"], phase["frames"]
        levels = [*(largest[:carried] + 1), *(columns["sizes_count"][carried:frames] + 1)]
        total += math.prod(map(int, levels))
    return total


def too_large(cause: str) -> TooLargeError:
    return TooLargeError(
        f"the model is too large to solve exactly: {cause}. Sampling works at any size: "
        "`coop-gym solve --sampled`, `--agent mpc` and `coop_gym.score(..., sampled=True)`"
    )


def build_graph(params: UserParams, layout: Layout, limit: int) -> Graph:
    """The graph for schedules of at most `limit` packets."""
    estimate = estimate_traffic_states(layout)
    opening = layout.columns[0, : layout.phases[0]["frames"]]
    first_states = math.prod(int(column["sizes_count"]) for column in opening if column["gop"] >= 0)
    # The estimate leaves out the start and the flags of lost frames, so it is tried first only
    # because small hash tables are much quicker to fill.
    states, entries = min(4 * estimate + 64, MAX_TRAFFIC_STATES), _FEW_ENTRIES
    while first_states <= MAX_TRAFFIC_STATES:
        graph = _reserve(layout, states, min(entries, MAX_CHOICES), entries)
        full = _explore(graph, params, layout.size_list, limit, is_usual(params))
        if full == _NONE:
            return _trim(graph)
        if full == _STATES and states == MAX_TRAFFIC_STATES:
            break
        if full == _STATES:
            states = MAX_TRAFFIC_STATES
        elif entries < MAX_OUTCOMES:
            entries = MAX_OUTCOMES
        elif full == _CHOICES:
            raise too_large(f"its buffers allow more than the limit of {MAX_CHOICES:,} schedules in all")
        else:
            raise too_large(
                f"packet errors give its schedules more than the limit of {MAX_OUTCOMES:,} outcomes"
            )
    size = f"about 10^{math.log10(estimate):.1f}" if estimate > MAX_TRAFFIC_STATES else "too many"
    raise too_large(f"{size} traffic states, where the limit is {MAX_TRAFFIC_STATES:,}")


def _reserve(layout: Layout, states: int, choices: int, outcomes: int) -> Graph:
    """Pages that are never written take no memory."""
    start = np.full((1, 1 + layout.columns.shape[1]), LOST, np.int16)  # equals no real state
    return Graph(
        posts=RowIndex.of(start, states),
        traffic=RowIndex.of(start[:0], states),
        arrival_start=np.zeros(states + 1, np.int32),
        arrival_state=np.empty(2 * states, np.int32),
        arrival_probability=np.empty(2 * states),
        choice_start=np.zeros(states + 1, np.int32),
        schedule=np.empty((choices, layout.window_columns), np.int16),
        packets=np.empty(choices, np.int32),
        utility=np.empty(choices),
        outcome_start=np.zeros(choices + 1, np.int32),
        outcome_post=np.empty(outcomes, np.int32),
        outcome_probability=np.empty(outcomes),
    )


def _trim(graph: Graph) -> Graph:
    posts, states = graph.posts.size[0], graph.traffic.size[0]
    arrivals, choices = graph.arrival_start[posts], graph.choice_start[states]
    outcomes = graph.outcome_start[choices]
    lengths = [posts + 1, arrivals, arrivals, states + 1, *[choices] * 3, choices + 1, outcomes, outcomes]
    for array, length in zip(graph[2:], lengths, strict=True):
        array.resize((length, *array.shape[1:]), refcheck=False)  # in place: no second copy
    return graph


@kernel
def _explore(graph: Graph, params: UserParams, size_list: tuple, limit: int, usual: bool) -> int:
    """Breadth-first search from the start. Returns the room that the graph outgrew, if any."""
    state, after = local_array(_STATE, np.int16), local_array(_STATE, np.int16)
    schedule, failures = local_array(MAX_COLUMNS, np.int16), local_array(MAX_COLUMNS, np.int16)
    digits = local_array(MAX_COLUMNS, np.int64)
    schedule[:], failures[:], digits[:] = 0, 0, 0
    scratch = schedule, failures, after
    post = explored = int64(0)
    while post < graph.posts.size[0]:
        if not _add_arrivals(graph, params, size_list, post, state[: 1 + params.width], digits):
            return _STATES
        post += 1
        while explored < graph.traffic.size[0]:
            if usual:
                full = _add_choices(graph, as_usual(params), explored, limit, scratch)
            else:
                full = _add_choices(graph, params, explored, limit, scratch)
            if full != _NONE:
                return full
            explored += 1
    return _NONE


@kernel
def _add_arrivals(
    graph: Graph, params: UserParams, size_list: tuple, post: int, state: np.ndarray, digits: np.ndarray
) -> bool:
    """Add every combination of sizes of the frames that arrive after `post`."""
    sizes, probability = size_list
    for k in range(len(state)):
        state[k] = 0 if post == START else graph.posts.rows[post, k]
    phase = params.phases[state[0]]
    entry = graph.arrival_start[post]
    more = True
    while more:
        weight, more = 1.0, False
        for k in range(0 if post == START else phase.carried, phase.frames):
            column = params.columns[state[0], k]
            if state[1 + k] == LOST or column.sizes_count == 0 or (post == START and column.gop < 0):
                continue
            state[1 + k] = sizes[column.sizes_start + digits[k]]
            weight *= probability[column.sizes_start + digits[k]]
            if not more:  # An odometer: the first digit that does not wrap ends the carry.
                digits[k] = (digits[k] + 1) % column.sizes_count
                more = digits[k] > 0
        graph.arrival_state[entry] = add(graph.traffic, state)
        if graph.arrival_state[entry] == ABSENT:
            return False
        graph.arrival_probability[entry] = weight
        entry += 1
    graph.arrival_start[post + 1] = entry
    return True


@inline_kernel
def _add_choices(graph: Graph, params: UserParams, number: int, limit: int, scratch: tuple) -> int:
    """Add every feasible schedule of traffic state `number`."""
    schedule, failures, after = scratch
    state = graph.traffic.rows[number]
    choice = graph.choice_start[number]
    more = True
    while more:
        if choice == len(graph.packets):
            return _CHOICES
        packets, utility = 0, 0.0
        for k in range(params.window):
            graph.schedule[choice, k] = schedule[k]
            packets += schedule[k]
            utility += expected_utility(params, params.columns[state[0], k].value, state[1 + k], schedule[k])
        graph.packets[choice], graph.utility[choice] = packets, utility
        if not _add_outcomes(graph, params, state, choice, failures, after):
            return _STATES if graph.posts.size[0] == len(graph.posts.rows) else _OUTCOMES
        choice += 1
        more = next_schedule(params, state, limit, schedule)
    graph.choice_start[number + 1] = choice
    return _NONE


@inline_kernel
def _add_outcomes(
    graph: Graph, params: UserParams, state: np.ndarray, choice: int, failures: np.ndarray, after: np.ndarray
) -> bool:
    """Add the post-decision states that packet errors can leave after a choice."""
    schedule = graph.schedule[choice]
    entry = graph.outcome_start[choice]
    more = True
    while more:
        for k in range(1 + params.width):
            after[k] = state[k]
        for k in range(params.window):
            after[1 + k] -= schedule[k] - failures[k]
        weight, more = 1.0, False
        if params.error_rate > 0:
            weight, more = _weigh_and_advance(params, state, schedule, failures)
        expire(params, after)
        post = add(graph.posts, after[: 1 + params.width])
        if post == ABSENT or entry == len(graph.outcome_post):
            return False
        graph.outcome_post[entry], graph.outcome_probability[entry] = post, weight
        entry += 1
    graph.outcome_start[choice + 1] = entry
    return True


@kernel
def _weigh_and_advance(
    params: UserParams, state: np.ndarray, schedule: np.ndarray, failures: np.ndarray
) -> tuple[float, bool]:
    """The probability of `failures`, which then steps to the next pattern, if there is one.

    A frame that is due only survives or not, so one failure there stands for any number.
    """
    error = params.error_rate
    weight, more = 1.0, False
    for k in range(len(schedule)):
        sent, failed = schedule[k], failures[k]
        due = k < params.phases[state[0]].due
        if sent == 0 or (due and sent < state[1 + k]):
            continue
        if due:
            weight *= 1 - (1 - error) ** sent if failed else (1 - error) ** sent
        else:
            ways = math.lgamma(sent + 1) - math.lgamma(failed + 1) - math.lgamma(sent - failed + 1)
            weight *= math.exp(ways + failed * math.log(error) + (sent - failed) * math.log1p(-error))
        if not more:
            failures[k] = (failed + 1) % (2 if due else sent + 1)
            more = failures[k] > 0
    return weight, more
