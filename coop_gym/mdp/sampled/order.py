"""A stream's frames in one endless line, in priority order, with what a loss blocks further down it.

A frame's *position* is its place in the line, and the window of any slot is a stretch of positions.
Walking down the line, each frame is either completed or left incomplete. All that this leaves behind
is the set of later frames with an incomplete parent. Each such set is a *case* of the position, and
a GOP has few: a frame is blocked or it is not, and so is the rest of its GOP.

With packet errors, a frame that was sent whole can still fail. Its children can then be sent until its
deadline, and are blocked after it. The planner follows that too, in further cases.
"""

from collections import deque
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import allocating_kernel, kernel
from ...errors import TooLargeError
from ...traffic.layout import LOST, Layout

MAX_CASES = 256  # at one position

CASE = np.dtype(
    [
        ("blocked", np.bool_),  # whether this frame has an incomplete ancestor
        ("done", np.int32),  # the next position's case if this frame is completed
        ("undone", np.int32),  # and if it is not, or is blocked
        ("failed", np.int32),  # and if all of it is sent, but packet errors keep it from arriving in time
        ("lag", np.int32),  # slots from a failed ancestor's deadline to this frame's; -1 if there is none
        ("settled", np.int32),  # this position's case once that deadline has passed
    ],
    align=True,
)


class Order(NamedTuple):
    """One period of the line. Case 0 of every position is that nothing is blocked."""

    frame: np.ndarray  # (positions,): index in the stream
    gop: np.ndarray  # (positions,): 0, or less for a frame whose deadline lies beyond its own period
    due: np.ndarray  # (positions,): the slot
    starts: np.ndarray  # (period,): the first position that is due in a slot or later
    counts: np.ndarray  # (positions,): of cases
    cases: np.ndarray  # CASE (positions, most cases)
    lost: np.ndarray  # uint64 (period, most cases): the state's columns that are lost in a slot's first case
    window: int  # slots


@kernel
def first_position(order: Order, slot: int) -> int:
    """Where the window of a slot begins. It ends where that of `slot + order.window + 1` begins."""
    return slot // len(order.starts) * len(order.frame) + order.starts[slot % len(order.starts)]


@kernel
def due_slot(order: Order, position: int) -> int:
    return position // len(order.frame) * len(order.starts) + order.due[position % len(order.frame)]


@allocating_kernel
def state_cases(order: Order, states: np.ndarray) -> np.ndarray:
    """The case of each traffic state, at the first position of its window."""
    cases = np.zeros(len(states), np.int64)
    for i in range(len(states)):
        phase, lost = states[i, 0] % len(order.starts), np.uint64(0)
        for k in range(states.shape[1] - 1):
            lost |= np.uint64(states[i, 1 + k] == LOST) << np.uint64(k)
        place = order.starts[phase] % len(order.frame)
        for case in range(order.counts[place]):
            if order.lost[phase, case] == lost and order.cases[place, case].lag < 0:
                cases[i] = case
                break
    return cases


def positions_before(order: Order, slots: np.ndarray | int) -> np.ndarray:
    """`first_position`, outside kernels."""
    periods, phases = np.divmod(slots, len(order.starts))
    return periods * len(order.frame) + order.starts[phases]


def window_spans(order: Order, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """The position at which each slot's window begins, and that at which it ends."""
    each = np.arange(slots)
    return positions_before(order, each), positions_before(order, each + order.window + 1)


@kernel
def arrival_toll(order: Order, tolls: np.ndarray, slot: int, case: int) -> float:
    """The sum of `tolls` over the frames that arrive in a slot of that case, and are not lost."""
    first, lost, total = first_position(order, slot), order.lost[slot % len(order.starts), case], 0.0
    known = first_position(order, slot + order.window) if slot else 0
    for position in range(known, first_position(order, slot + order.window + 1)):
        if not lost >> np.uint64(position - first) & np.uint64(1):
            total += tolls[position]
    return total


def parent_distances(layout: Layout, frame: np.ndarray, gop: np.ndarray) -> list[list[int]]:
    """For each position of a period, how many positions back its parents are."""
    links, place = layout.stream.parent_links(), np.argsort(frame)
    return [
        [
            int(position - place[parent] - (gop[position] + offset - gop[place[parent]]) * len(frame))
            for parent, offset in links[frame[position]]
        ]
        for position in range(len(frame))
    ]


@lru_cache(maxsize=16)
def order_of(layout: Layout, failures: bool = False) -> Order:
    """Without `failures`, a frame that fails counts as one that was left incomplete."""
    period, window = layout.stream.period, layout.stream.window
    due_counts = layout.phases["due"][:period].astype(np.int64)
    line = np.concatenate([layout.columns[slot, :count] for slot, count in enumerate(due_counts)])
    frame, gop = line["frame"].astype(np.int64), line["gop"].astype(np.int64)
    starts, due = due_counts.cumsum() - due_counts, np.repeat(np.arange(period), due_counts)
    children = [0] * len(frame)
    for position, distances in enumerate(parent_distances(layout, frame, gop)):
        for distance in distances:
            children[(position - distance) % len(frame)] |= 1 << distance
    gaps = np.diff(due, append=due[0] + period).tolist()

    def moves(position: int, case: _Case) -> list[_Case]:
        return [own.moved(gaps[position], window) for own in case.outcomes(children[position], failures)]

    found = _find_cases(len(frame), moves)
    cases = np.zeros((len(frame), max(map(len, found))), CASE)
    for position, own in enumerate(found):
        following = found[(position + 1) % len(frame)]
        for case, number in own.items():
            onward = [following[move] for move in moves(position, case)]
            cases[position, number] = case.blocked & 1, *onward, case.lag, own[case.settled()]
    lost, place = np.zeros((period, cases.shape[1]), np.uint64), np.argsort(frame)
    for slot, first in enumerate(starts.tolist()):
        ahead = {
            k: int(place[own] + (own_gop - gop[place[own]]) * len(frame)) - first
            for k, (own, own_gop) in enumerate(layout.columns[slot][["frame", "gop"]].tolist())
            if own >= 0
        }
        for (blocked, _, _), number in found[first % len(frame)].items():
            for step in range(max(ahead.values(), default=0)):  # A blocked frame blocks its children.
                blocked |= (children[(first + step) % len(frame)] << step) * (blocked >> step & 1)
            lost[slot, number] = sum((blocked >> step & 1) << k for k, step in ahead.items())
    return Order(frame, gop, due, starts, np.array([len(own) for own in found]), cases, lost, window)


class _Case(NamedTuple):
    """Sets of positions are bit masks, counted from the position at hand."""

    blocked: int = 0
    doomed: int = 0  # children of a frame that fails: they can be sent until its deadline
    lag: int = -1  # slots from that deadline to this position's

    def outcomes(self, children: int, failures: bool) -> list["_Case"]:
        """After a frame with these `children` is done, undone, or failed."""
        undone = self._replace(blocked=self.blocked | children)
        if self.blocked & 1:
            return [undone] * 3
        failed = _Case(self.blocked, self.doomed | children, max(self.lag, 0)) if failures else undone
        return [failed if self.doomed & 1 else self, undone, failed]

    def moved(self, gap: int, window: int) -> "_Case":
        """As the next position sees it, which is due `gap` slots later."""
        case = _Case(self.blocked >> 1, (self.doomed & ~self.blocked) >> 1, self.lag + gap)
        return case if case.doomed and case.lag <= window else case.settled()

    def settled(self) -> "_Case":
        return _Case(self.blocked | self.doomed)


def _find_cases(positions: int, moves: Callable[[int, _Case], list[_Case]]) -> list[dict[_Case, int]]:
    """For each position, a number for each case that can meet it."""
    found: list[dict[_Case, int]] = [{} for _ in range(positions)]
    waiting = deque((position, _Case()) for position in range(positions))
    while waiting:
        position, case = waiting.popleft()
        if case not in found[position]:
            found[position][case] = len(found[position])
            waiting.extend(((position + 1) % positions, move) for move in moves(position, case))
            waiting.append((position, case.settled()))
        if len(found[position]) > MAX_CASES:
            raise TooLargeError(
                f"the frames' dependencies are too tangled to plan over: losses can block over {MAX_CASES} "
                "different sets of later frames; give the frames fewer distant parents"
            )
    return found
