"""Finds a user's `Graph` by breadth-first search from the start, or says which limit it passes."""

import math
from collections.abc import Callable

import numpy as np

from ..._kernels.jit import kernel
from ..._kernels.memory import local_array
from ...errors import TooLargeError
from ...traffic.dynamics import expected_utility, expire
from ...traffic.index import ABSENT, RowIndex, add, add_all
from ...traffic.layout import LOST, MAX_COLUMNS, Layout
from ...traffic.params import UserParams, as_usual, is_usual
from ...traffic.schedule import next_schedule
from .graph import START, Graph

MAX_TRAFFIC_STATES = 500_000
MAX_CHOICES = 12_000_000
MAX_OUTCOMES = 40_000_000
_STATE = 1 + MAX_COLUMNS
_FEW_ENTRIES = 500_000  # NumPy gives longer arrays whole 2 MB pages, which a small graph would waste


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
        f"the model is too large to solve exactly: {cause}. Sampling serves larger streams: "
        "`coop-gym solve --sampled`, `--agent mpc` and `coop_gym.score(..., sampled=True)`"
    )


def build_graph(params: UserParams, layout: Layout, limit: int) -> Graph:
    """The graph for schedules of at most `limit` packets."""
    estimate = estimate_traffic_states(layout)
    # The estimate leaves out the start and the flags of lost frames, so it is tried first only
    # because small hash tables are much quicker to fill.
    likely = min(4 * estimate + 64, MAX_TRAFFIC_STATES)
    rooms = {(likely, _FEW_ENTRIES), (likely, MAX_OUTCOMES), (MAX_TRAFFIC_STATES, MAX_OUTCOMES)}
    for states, entries in sorted(rooms):
        graph = _reserve(layout, states, min(entries, MAX_CHOICES), entries)
        if _explore(graph, params, layout, limit):
            return _trim(graph)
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


def _explore(graph: Graph, params: UserParams, layout: Layout, limit: int) -> bool:
    """One slot further from the start in each turn. False if the graph outgrows its room."""
    add_choices = _add_usual_choices if is_usual(params) else _add_any_choices
    posts = 0
    while posts < graph.posts.size[0]:
        fresh, states = slice(posts, posts := int(graph.posts.size[0])), int(graph.traffic.size[0])
        if not _add_arrivals(graph, layout, fresh):
            return False
        if len(graph.outcome_post) == MAX_OUTCOMES:
            _check_limits(graph, params, states, limit)
        if not add_choices(graph, params, states, limit):
            return False
    return True


def _add_arrivals(graph: Graph, layout: Layout, posts: slice) -> bool:
    """Add every combination of sizes of the frames that arrive after `posts`."""
    starting, window = posts.start == START, np.arange(layout.window_columns)
    rows = graph.posts.rows[posts] * (not starting)
    phases, columns = layout.phases[rows[:, :1]], layout.columns[rows[:, 0], : len(window)]
    drawn = columns["gop"] >= 0 if starting else window >= phases["carried"]
    drawn &= (window < phases["frames"]) & (columns["sizes_count"] > 0) & (rows[:, 1 + window] != LOST)
    counts = np.where(drawn, columns["sizes_count"], 1)
    if counts.prod(axis=1, dtype=float).sum() > len(graph.traffic.rows):  # No two of them are alike.
        return False
    totals, (sizes, probability) = counts.prod(axis=1), layout.size_list
    post = np.repeat(np.arange(len(rows)), totals)
    states, weights = rows[post], np.ones(len(post))
    rest = np.arange(len(post)) - (totals.cumsum() - totals)[post]
    for k in np.flatnonzero(drawn.any(axis=0)):
        rest, digit = np.divmod(rest, counts[post, k])
        own = np.flatnonzero(drawn[post, k])
        size = (columns["sizes_start"][post, k] + digit)[own]
        states[own, 1 + k] = sizes[size]
        weights[own] *= probability[size]
    first = graph.arrival_start[posts.start]
    if first + len(post) > len(graph.arrival_state):
        return False
    graph.arrival_start[posts.start + 1 : posts.stop + 1] = first + totals.cumsum()
    graph.arrival_probability[first : first + len(post)] = weights
    add_all(graph.traffic, states, numbers := graph.arrival_state[first : first + len(post)])
    return ABSENT not in numbers


def _choice_adder(usual: bool) -> Callable[..., bool]:
    """The usual stream gets a quicker kernel, and a run compiles only the one that it needs."""

    def add_choices(graph: Graph, given: UserParams, first: int, limit: int) -> bool:
        """Add every feasible schedule of the traffic states from `first` on, and where each can lead."""
        params = as_usual(given) if usual else given
        schedule, failures = local_array(MAX_COLUMNS, np.int16), local_array(MAX_COLUMNS, np.int16)
        after = local_array(_STATE, np.int16)[: 1 + params.width]
        for k in range(params.window):
            schedule[k] = failures[k] = 0
        choice = np.int64(graph.choice_start[first])
        entry = np.int64(graph.outcome_start[choice])
        for number in range(first, graph.traffic.size[0]):
            state, more = graph.traffic.rows[number], True
            while more:
                if entry == len(graph.outcome_post) or choice == len(graph.packets):
                    return False
                for k in range(1 + params.width):
                    after[k] = state[k]
                packets, utility, weight, lossy = 0, 0.0, 1.0, False
                for k in range(params.window):
                    graph.schedule[choice, k] = schedule[k]
                    after[1 + k] -= schedule[k] - failures[k]
                    packets += schedule[k]
                    utility += expected_utility(
                        params, params.columns[state[0], k].value, state[1 + k], schedule[k]
                    )
                if not usual and params.error_rate > 0:
                    weight, lossy = _weigh_and_advance(params, state, schedule[: params.window], failures)
                expire(params, after)
                graph.outcome_post[entry], graph.outcome_probability[entry] = add(graph.posts, after), weight
                if graph.outcome_post[entry] == ABSENT:
                    return False
                entry += 1
                if not lossy:  # That was this schedule's last pattern of packet errors.
                    graph.packets[choice], graph.utility[choice] = packets, utility
                    choice += 1
                    graph.outcome_start[choice] = entry
                    more = next_schedule(params, state, limit, schedule)
            graph.choice_start[number + 1] = choice
        return True

    return kernel(add_choices)


_add_usual_choices, _add_any_choices = _choice_adder(True), _choice_adder(False)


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


def _check_limits(graph: Graph, params: UserParams, first: int, limit: int) -> None:
    """Counting is many times quicker than storing, and takes no memory."""
    choices = int(graph.choice_start[first])
    sizes = np.array([choices, graph.outcome_start[choices]], float)
    _count(params, graph.traffic.used[first:], limit, np.zeros(params.window, np.int16), sizes)
    if sizes[0] > MAX_CHOICES:
        raise too_large(f"its buffers allow more than the limit of {MAX_CHOICES:,} schedules in all")
    if sizes[1] > MAX_OUTCOMES:
        raise too_large(f"packet errors give its schedules more than the limit of {MAX_OUTCOMES:,} outcomes")


@kernel
def _count(
    params: UserParams, states: np.ndarray, limit: int, schedule: np.ndarray, sizes: np.ndarray
) -> None:
    """Add the schedules and outcomes of `states` to `sizes`, until one passes its limit."""
    for state in states:
        more = True
        while more and sizes[0] <= MAX_CHOICES and sizes[1] <= MAX_OUTCOMES:
            outcomes = 1.0
            for k in range(params.window if params.error_rate > 0 else 0):
                due = k < params.phases[state[0]].due
                outcomes *= 1 + ((0 < schedule[k] == state[1 + k]) if due else schedule[k])
            sizes[0], sizes[1] = sizes[0] + 1, sizes[1] + outcomes
            more = next_schedule(params, state, limit, schedule)
