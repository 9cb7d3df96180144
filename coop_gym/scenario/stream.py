"""A periodic video stream: frames, their deadlines, sizes and dependencies."""

import re
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from .base import (
    AnyCase,
    AsTable,
    Real,
    Settings,
    Whole,
    check_length,
    sorted_distribution,
    table_pairs,
)
from .messages import FieldError

MAX_PACKETS = 10_000
MAX_WINDOW = 63
MAX_PERIOD = 1000
MAX_FRAMES = 2000

Utility = Annotated[Literal["packet", "frame"], AnyCase]
Window = Annotated[Whole, Field(ge=0, le=MAX_WINDOW)]
Size = tuple[Annotated[Whole, Field(ge=1, le=MAX_PACKETS)], Annotated[Real, Field(ge=0, le=1)]]


class Frame(Settings):
    """One frame of a GOP: when it is due, what it is worth, its sizes and its parents.

    >>> Frame(name="P", deadline=1, value=2.0, packets={3: 0.5, 4: 0.5}, parents=["I"]).parents
    ('I',)
    """

    name: str = Field(pattern=r"^[^\s+-]{1,32}$")
    """The frame's name, of up to 32 characters with no space, `+` or `-`."""
    deadline: Whole = Field(ge=0, le=2 * MAX_PERIOD)
    """The last slot in which the frame may be sent, counted from its GOP's first slot."""
    value: Real = Field(ge=0, le=1e9)
    """The utility of each packet or of the whole frame, as the stream's `utility` says."""
    packets: Annotated[tuple[Size, ...], AsTable]
    """The frame's size in packets, as `{ size = probability }`."""
    parents: tuple[str, ...] = ()
    """The frames that this one needs, none due later than it, with a GOP offset where needed: `"I+1"`."""

    @field_validator("packets", mode="before")
    @classmethod
    def _from_table(cls, packets: Any) -> Any:
        return table_pairs(packets, "sizes", "{ 4 = 0.5, 5 = 0.5 }")

    @field_validator("packets")
    @classmethod
    def _is_distribution(cls, packets: tuple[Size, ...]) -> tuple[Size, ...]:
        return sorted_distribution(packets, "a size")

    @property
    def mean_packets(self) -> float:
        return sum(size * probability for size, probability in self.packets)


class Stream(Settings):
    """A traffic model: the frames of one GOP, which repeat every `period` slots.

    >>> Stream(period=1, frames=[{"name": "I", "deadline": 0, "value": 1.0, "packets": {8: 1.0}}]).window
    1
    """

    period: Whole = Field(ge=1, le=MAX_PERIOD)
    """The slots that one GOP lasts."""
    window: Window = 1
    """The slots from a frame's arrival to its deadline."""
    utility: Utility = "packet"
    """Whether the stream earns utility for each packet, as in the paper, or once for each whole frame."""
    frames: tuple[Frame, ...] = Field(min_length=1)
    """The frames of one GOP."""

    @field_validator("frames", mode="before")
    @classmethod
    def _within_limit(cls, frames: Any) -> Any:
        return check_length(frames, MAX_FRAMES, "frames")

    def parent_links(self) -> list[list[tuple[int, int]]]:
        """For each frame, its parents as (frame index, GOP offset)."""
        index = {frame.name: j for j, frame in enumerate(self.frames)}

        def link(child: Frame, parent: str) -> tuple[int, int]:
            match = re.fullmatch(r"([^+-]+)([+-]\d)?", parent)
            if match is None or match[1] not in index:
                raise FieldError(
                    f"frames: parents of {child.name} name {parent!r}, which is not a frame "
                    "or a frame with a GOP offset from -9 to +9"
                )
            return index[match[1]], int(match[2] or 0)

        return [[link(frame, parent) for parent in frame.parents] for frame in self.frames]

    @model_validator(mode="after")
    def _check_dependencies(self) -> Self:
        names = [frame.name for frame in self.frames]
        if len(set(names)) < len(names):
            raise FieldError(f"frames: the name {max(names, key=names.count)!r} is used twice")
        # Parents are never due later, so a cycle can only join frames that are due together.
        due_together: dict[str, list[str]] = {name: [] for name in names}
        for frame, links in zip(self.frames, self.parent_links(), strict=True):
            for (parent, offset), label in zip(links, frame.parents, strict=True):
                due = self.frames[parent].deadline + offset * self.period
                if due > frame.deadline:
                    raise FieldError(
                        f"frames: parents of {frame.name} include {label}, whose deadline is later; "
                        "check for a cycle or a wrong deadline"
                    )
                if due == frame.deadline:
                    due_together[frame.name].append(names[parent])
        try:
            TopologicalSorter(due_together).prepare()
        except CycleError as error:
            raise FieldError(f"frames: parents form a cycle: {' -> '.join(error.args[1])}") from None
        return self
