"""How a node moves: listed waypoints, a model, or a node of a trace."""

import numbers
import os
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    field_validator,
    model_validator,
)

from ..errors import InputError
from .base import AnyCase, Real, Settings, check_length
from .messages import FieldError
from .paths import locate_file
from .relays import MAX_METRES

MAX_SECONDS = 1e7
MAX_WAYPOINTS = 100_000

Metres = Annotated[Real, Field(ge=-MAX_METRES, le=MAX_METRES)]
Seconds = Annotated[Real, Field(ge=0, le=MAX_SECONDS)]
_Speed = Annotated[Real, Field(ge=1e-3, le=1000)]


class Route(Settings):
    """How a node moves: either a `model` with its `speed`, or a `trace` with its `node`.

    >>> Route(model="waypoint", speed=1.5).speed
    (1.5, 1.5)
    """

    model: Annotated[Literal["waypoint", "gauss-markov"], AnyCase] | None = None
    """A model of random movement. See docs/moving.md."""
    speed: tuple[_Speed, _Speed] | None = None
    """The model's speed in metres per second: one number, or `[lowest, highest]`."""
    memory: Real | None = Field(default=None, ge=0, lt=1)
    """The correlation of Gauss-Markov's speed and heading over a second. By default it is 0.75."""
    trace: str | None = None
    """A file of movement, in place of a model. See docs/movement-files.md."""
    node: str | None = None
    """The node's name in that file."""

    @field_validator("speed", mode="before")
    @classmethod
    def _one_speed(cls, speed: Any) -> Any:
        return (speed, speed) if isinstance(speed, numbers.Real) else speed

    @field_validator("trace", mode="before")
    @classmethod
    def _locate(cls, trace: Any) -> Any:
        return locate_file(trace, Path()) if isinstance(trace, str | os.PathLike) else trace

    @field_validator("node", mode="before")
    @classmethod
    def _number_as_text(cls, node: Any) -> Any:
        return str(node) if type(node) is int else node

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.model is None) == (self.trace is None):
            raise ValueError("give either model or trace")
        for name in ("speed", "memory") if self.trace else ("node",):
            if getattr(self, name) is not None:
                raise FieldError(f"{name}: goes with {'model' if self.trace else 'trace'}")
        if self.model and (self.speed is None or self.speed[0] > self.speed[1]):
            raise FieldError("speed: must be [lowest, highest] in metres per second, or one number")
        if self.model == "waypoint" and self.memory is not None:
            raise FieldError("memory: goes with the gauss-markov model")
        return self


def _rows_of_three(rows: Any) -> Any:
    for row in check_length(rows, MAX_WAYPOINTS, "waypoints") if hasattr(rows, "__len__") else [()]:
        if not hasattr(row, "__len__") or len(row) != 3:
            raise ValueError("must be [[seconds, x, y], ...], { model, speed } or { trace, node }")
    return rows


def _in_order(rows: tuple[tuple[float, float, float], ...]) -> Any:
    for (before, *_), (after, *_) in pairwise(rows):
        if after <= before:
            raise ValueError(
                f"times must rise, but {after:g} s follows {before:g} s; a row is [seconds, x, y]"
            )
    return rows


def _kind(route: Any) -> str:
    return "<table>" if isinstance(route, dict | Route) else "<list>"


def _kind_of_many(routes: Any) -> str:
    """A list of rows of numbers is one route."""
    try:
        return "<one>" if _kind(routes) == "<table>" or isinstance(routes[0][0], numbers.Real) else "<many>"
    except (TypeError, LookupError):
        return "<many>"


Waypoints = Annotated[
    tuple[tuple[Seconds, Metres, Metres], ...],
    Field(min_length=1),
    BeforeValidator(_rows_of_three),
    AfterValidator(_in_order),
]
AnyRoute = Annotated[
    Annotated[Route, Tag("<table>")] | Annotated[Waypoints, Tag("<list>")], Discriminator(_kind)
]
RelayRoutes = Annotated[
    Annotated[AnyRoute, Tag("<one>")] | Annotated[tuple[AnyRoute, ...], Field(min_length=1), Tag("<many>")],
    Discriminator(_kind_of_many),
]


def check_seconds(name: str, seconds: Any) -> float:
    if (
        isinstance(seconds, bool)
        or not isinstance(seconds, numbers.Real)
        or not 0 <= float(seconds) <= MAX_SECONDS
    ):
        raise InputError(f"{name} must be seconds from 0 to {MAX_SECONDS:,.0f}, not {seconds!r}")
    return float(seconds)


def each_route(routes: Any) -> tuple[Any, ...]:
    """`cell.routes` as a list."""
    if routes is None:
        return ()
    return (routes,) if _kind_of_many(routes) == "<one>" else routes
