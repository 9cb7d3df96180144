"""Turns a stream's deadlines and dependencies into tables that the kernels read.

A traffic state is one int16 row: `[phase, column 0, column 1, ...]`. The first columns are the
frames in the window, in priority order, and hold the packets left, or `LOST`. The rest are
frames still to come whose parent has already expired, and hold 0 or `LOST`: without them the
state would forget a loss. Unused columns hold 0.
"""

import heapq
from collections.abc import Sequence
from functools import cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np

from .._kernels.jit import inline_kernel, records
from .._kernels.lanes import where
from .._kernels.sampling import alias_table
from ..errors import InputError
from ..scenario import Stream

LOST = -1
MAX_COLUMNS = 64  # dependencies are bit masks
NO_COLUMNS = np.uint64(0)  # as such a mask

PHASE = np.dtype(
    [
        ("frames", np.int32),  # in the window
        ("due", np.int32),  # the first so many of them expire with this slot
        ("carried", np.int32),  # the first so many were in the last slot's window; the rest arrive
        ("next", np.int32),
    ]
)
COLUMN = np.dtype(
    [
        ("value", np.float64),
        ("ancestors", np.uint64),  # mask over this phase's columns
        ("lost_with", np.uint64),  # mask over the previous phase's: itself and its ancestors
        ("frame", np.int32),  # index in the stream; -1 for an unused column
        ("gop", np.int32),  # relative to the GOP of the current slot
        ("sizes_start", np.int32),  # its stretch of the size tables
        ("sizes_count", np.int32),  # 0 if it precedes the first GOP and so never arrives
    ]
)


@inline_kernel
def with_column(mask: np.uint64, column: int, wanted: bool) -> np.uint64:
    return where(wanted, mask | (np.uint64(1) << np.uint64(column)), mask)


class Instance(NamedTuple):
    """One frame of one GOP."""

    frame: int
    gop: int


class Layout:
    """`phases[phase]` and `columns[phase, column]` for a stream.

    A phase is a slot's place in the GOP. Deadlines beyond `period + window` add whole periods
    of opening phases, in which frames from before the first GOP fail to arrive.
    """

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self._links = stream.parent_links()
        self._due_order = self._order_by_deadline()
        late = max(frame.deadline for frame in stream.frames) - stream.period - stream.window
        self.opening = (late // stream.period + 1) * stream.period if late > 0 else 0
        slots = range(-1, self.opening + stream.period)
        windows = [self._due_between(slot, slot + stream.window) for slot in slots]
        self.window_columns = max(map(len, windows))
        _check_width(self.window_columns)
        tracked: list[list[Instance | None]] = [
            [*window, *[None] * (self.window_columns - len(window)), *self._awaited(slot)]
            for slot, window in zip(slots, windows, strict=True)
        ]
        _check_width(max(map(len, tracked)))
        self.phases = np.zeros(len(slots) - 1, records(PHASE))
        self.columns = np.zeros((len(self.phases), max(map(len, tracked))), records(COLUMN))
        self.columns["frame"] = -1
        for slot in slots[1:]:
            frames = len(windows[slot + 1])
            arriving = len(self._due_between(slot + stream.window, slot + stream.window))
            following = slot + 1 if slot < slots[-1] else self.opening
            self.phases[slot] = (frames, len(self._due_between(slot, slot)), frames - arriving, following)
            self._describe_columns(slot, tracked[slot + 1], tracked[slot])

    @cached_property
    def size_starts(self) -> np.ndarray:
        """Where each frame's sizes begin in `size_list` and `size_tables`."""
        return np.cumsum([0] + [len(frame.packets) for frame in self.stream.frames])

    @cached_property
    def size_list(self) -> tuple[np.ndarray, np.ndarray]:
        """Every frame's possible sizes and their probabilities, end to end."""
        tables = [np.array(frame.packets) for frame in self.stream.frames]
        sizes = np.concatenate([table[:, 0] for table in tables]).astype(np.int16)
        return sizes, np.concatenate([table[:, 1] / table[:, 1].sum() for table in tables])

    @cached_property
    def size_tables(self) -> np.ndarray:
        return np.concatenate([alias_table(*zip(*f.packets, strict=True)) for f in self.stream.frames])

    @cached_property
    def largest(self) -> np.ndarray:
        """The most packets that each window column can hold, as (phases, window columns)."""
        sizes = np.array([frame.packets[-1][0] for frame in self.stream.frames] + [0])
        return sizes[self.columns["frame"][:, : self.window_columns]]

    def names(self, phase: int) -> list[str]:
        """The frames in the window, in column order. "I+1" belongs to the next GOP."""
        return [
            self.stream.frames[column["frame"]].name + (f"{column['gop']:+d}" if column["gop"] else "")
            for column in self.columns[phase, : self.phases[phase]["frames"]]
        ]

    def slots_left(self, phase: int) -> list[int]:
        """For each frame in the window, the slots after this one in which it may still be sent."""
        return [
            self._due(Instance(int(column["frame"]), int(column["gop"]))) - phase % self.stream.period
            for column in self.columns[phase, : self.phases[phase]["frames"]]
        ]

    def _due(self, instance: Instance) -> int:
        return instance.gop * self.stream.period + self.stream.frames[instance.frame].deadline

    def _parents(self, instance: Instance) -> list[Instance]:
        return [Instance(parent, instance.gop + offset) for parent, offset in self._links[instance.frame]]

    def _order_by_deadline(self) -> list[list[Instance]]:
        """The frames due in each slot of one period: parents first, then higher value per packet."""
        stream = self.stream
        groups: list[list[Instance]] = [[] for _ in range(stream.period)]
        for j, frame in enumerate(stream.frames):
            groups[frame.deadline % stream.period].append(Instance(j, -(frame.deadline // stream.period)))
        ordered = []
        for group in groups:
            sorter = TopologicalSorter({i: set(self._parents(i)).intersection(group) for i in group})
            sorter.prepare()
            ready: list[tuple[float, Instance]] = []
            order = []
            while sorter.is_active():
                for instance in sorter.get_ready():
                    frame = stream.frames[instance.frame]
                    packets = frame.mean_packets if stream.utility == "frame" else 1
                    heapq.heappush(ready, (-frame.value / packets, instance))
                order.append(heapq.heappop(ready)[1])
                sorter.done(order[-1])
            ordered.append(order)
        return ordered

    def _due_between(self, first: int, last: int) -> list[Instance]:
        period = self.stream.period
        return [
            Instance(frame, gop + slot // period)
            for slot in range(first, last + 1)
            for frame, gop in self._due_order[slot % period]
        ]

    @cached_property
    def _reach(self) -> list[int]:
        """For each frame, how many slots before it its earliest parent is due."""
        instances = [Instance(j, 0) for j in range(len(self.stream.frames))]
        return [self._due(i) - min(map(self._due, [i, *self._parents(i)])) for i in instances]

    def _awaited(self, slot: int) -> list[Instance]:
        """Frames beyond the window with a parent that expired before this slot."""
        beyond = self._due_between(slot + self.stream.window + 1, slot + max(self._reach))
        return [i for i in beyond if self._due(i) - self._reach[i.frame] < slot]

    def _ancestors(self, instance: Instance, since: int) -> set[Instance]:
        found, waiting = set(), [instance]
        while waiting:
            for parent in self._parents(waiting.pop()):
                if parent not in found and self._due(parent) >= since:
                    found.add(parent)
                    waiting.append(parent)
        return found

    def _describe_columns(
        self, slot: int, now: Sequence[Instance | None], before: Sequence[Instance | None]
    ) -> None:
        for k, instance in enumerate(now):
            if instance is None:
                continue
            ancestors = self._ancestors(instance, since=slot - 1)
            frame = self.stream.frames[instance.frame]
            self.columns[slot, k] = (
                frame.value,
                _mask(now, ancestors),
                _mask(before, ancestors | {instance}),
                instance.frame,
                instance.gop - slot // self.stream.period,
                self.size_starts[instance.frame],
                0 if slot < self.opening and instance.gop < 0 else len(frame.packets),
            )


def _mask(columns: Sequence[Instance | None], members: set[Instance]) -> int:
    return sum(1 << k for k, instance in enumerate(columns) if instance in members)


def _check_width(frames: int) -> None:
    if frames > MAX_COLUMNS:
        raise InputError(
            f"window: the stream needs {frames} frames tracked at once and the limit is {MAX_COLUMNS}; "
            "shorten the window"
        )
