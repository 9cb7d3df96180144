"""A whole scenario: the users and what they share."""

import math
import numbers
import os
import warnings
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from ..errors import InputError
from .base import Real, Settings, Whole, check_length
from .battery import Battery
from .fading import is_process
from .ignored import warn_of_ignored
from .messages import FieldError
from .paths import locate_video
from .radio import STANDARD_RADIUS, Cell, Phy
from .rates import Rates, Snr
from .routes import AnyRoute, Route, Seconds, each_route
from .stream import Stream, Utility, Window

MAX_USERS = 1000
MAX_PRICE = 1e12
MAX_WEIGHT = 1000
MAX_RATE_CHOICES = 32
_PLACE_STREAM = 4  # of `cell.seed`; shadowing and routes have the lower ones
# Left out at their defaults, so that a scenario without them keeps the file and digest that 0.1 gave it.
_OPTIONAL_PHY = ("fading_correlation", "outage_recruitment")
_OPTIONAL_USER = ("weight", "energy_price", "rate_delay")


class User(Settings):
    """A camera: a `distance`, a `route` or `rates` of its own, and a `video` or a `stream`.

    >>> User(distance=60, video="mobile", window=2).utility
    'packet'
    """

    count: Whole | None = Field(default=None, ge=1, le=MAX_USERS)
    """So many users alike, each drawn uniformly in the cell if there is no `distance`, `route` or `rates`."""
    distance: Real | None = Field(default=None, gt=0, le=1e5)
    """The user's distance from the AP, in metres."""
    angle: Real = Field(default=0.0, ge=-360, le=360)
    """The user's direction from the AP, in degrees, which goes with `distance`."""
    route: AnyRoute | None = None
    """How the user moves: waypoints `[[seconds, x, y], ...]`, a model, or a node of a trace."""
    active: tuple[Seconds, Seconds] | None = None
    """The seconds at which the user comes and goes, as `[from, to]`."""
    rates: Rates | None = None
    """The user's own rates, in place of a position."""
    snr: Snr | None = None
    """A log of the SNR of the user's direct link; the user's position still places it among the relays."""
    video: str | None = None
    """The name of a shipped video, or the path of a profile from `coop-gym profile`."""
    offset: Whole = Field(default=0, ge=0)
    """The number of frames into the `video` at which a replay starts."""
    window: Window = 1
    """The slots from the arrival of a frame of the `video` to its deadline."""
    utility: Utility = "packet"
    """Whether the `video` earns utility for each packet, as in the paper, or once for each whole frame."""
    stream: Stream | None = None
    """The user's own traffic model, in place of a `video`."""
    weight: Real = Field(default=1.0, ge=1 / MAX_WEIGHT, le=MAX_WEIGHT)
    """A factor on the user's utility."""
    energy_price: Real = Field(default=0.0, ge=0, le=MAX_PRICE)
    """The utility lost for each unit of energy that the user and its relays spend on its packets."""
    battery: Battery | None = None
    """The battery from which the user sends."""
    rate_delay: Whole = Field(default=0, ge=0, le=1)
    """The slots by which the user sees its rate late."""
    rate_choices: tuple[Annotated[Real, Field(ge=1e-6, le=1e6)], ...] | None = Field(
        default=None, min_length=1, max_length=MAX_RATE_CHOICES
    )
    """The rates that a late user picks from; by default its link's, or whole numbers if those are many."""

    @property
    def is_drawn(self) -> bool:
        """Whether the scenario draws this user's position."""
        return self.count is not None and self.distance is self.route is self.rates is None

    @field_validator("video", mode="before")
    @classmethod
    def _locate(cls, video: Any) -> Any:
        return locate_video(video, Path()) if isinstance(video, str | os.PathLike) else video

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if [self.distance, self.route, self.rates].count(None) != 2 and not self.is_drawn:
            raise ValueError("give either distance or rates or route, or else a count of users to draw")
        if self.snr and self.rates:
            raise FieldError("snr: goes with a position among the relays, not with rates")
        if self.active and self.active[0] >= self.active[1]:
            raise FieldError("active: must be [from, to] in seconds, with from before to")
        if self.rate_choices and not self.rate_delay:
            raise FieldError("rate_choices: has no effect unless rate_delay is 1")
        if self.rate_choices and len(set(self.rate_choices)) < len(self.rate_choices):
            raise FieldError("rate_choices: a rate is listed twice")
        if self.angle and self.distance is None:
            place = "a route" if self.route else "own rates" if self.rates else "users who are drawn"
            warnings.warn(f"angle goes with distance, and has no effect on {place}", stacklevel=2)
        if (self.video is None) == (self.stream is None):
            raise ValueError("give either video or stream")
        if self.stream and (self.offset, self.window, self.utility) != (0, 1, "packet"):
            raise ValueError("offset, window and utility go with video; a stream sets its own")
        return self


class _Counted(tuple[User, ...]):
    """Users one by one, which remember the entries with a `count` that they came from."""

    entries: tuple[User, ...]


def _each_user(entry: User, index: int, cell: Cell) -> list[User]:
    """Each entry has draws of its own, so raising one count moves nobody."""
    user, count = entry.model_copy(update={"count": None}), entry.count or 1
    if not entry.is_drawn:
        return [user] * count
    rng = np.random.default_rng(np.random.SeedSequence(cell.seed, spawn_key=(_PLACE_STREAM, index)))
    return [
        user.model_copy(update={"distance": cell.radius * math.sqrt(1 - area), "angle": 360 * turn - 180})
        for area, turn in rng.random((count, 2)).tolist()
    ]


class Scenario(Settings):
    """Everything that defines a task. See docs/scenarios.md for each field.

    >>> from coop_gym.scenario import Scenario, User
    >>> Scenario(users=[User(distance=60, video="mobile")], phy={"xi": 0.3}).phy.xi
    0.3
    """

    discount: Real = Field(default=0.95, ge=0, le=0.999)
    """The factor by which a reward counts less for each slot that it lies ahead."""
    price: Real = Field(default=0.0, ge=0, le=MAX_PRICE)
    """The utility that a whole slot of airtime costs, unless an environment is given its own price."""
    cell: Cell = Cell()
    """The size of the cell, and its relays."""
    phy: Phy = Phy()
    """The radio."""
    users: tuple[User, ...] = Field(min_length=1)
    """The cameras, each under its own `[[users]]`."""

    @field_validator("users", mode="before")
    @classmethod
    def _within_limit(cls, users: Any) -> Any:
        if isinstance(users, dict):
            raise ValueError("must be a list; start each user with [[users]]")
        return check_length(users, MAX_USERS, "users")

    @field_validator("users")
    @classmethod
    def _count_out(cls, entries: tuple[User, ...], info: ValidationInfo) -> tuple[User, ...]:
        if not any(entry.count for entry in entries) or "cell" not in info.data:
            return entries
        if (total := sum(entry.count or 1 for entry in entries)) > MAX_USERS:
            raise ValueError(f"{total} users; the limit is {MAX_USERS}")
        cell = info.data["cell"]
        users = _Counted(user for i, entry in enumerate(entries) for user in _each_user(entry, i, cell))
        users.entries = entries
        return users

    @field_serializer("users", mode="wrap")
    def _as_written(self, users: tuple[User, ...], serialize: SerializerFunctionWrapHandler) -> Any:
        return serialize(self.entries)

    @property
    def entries(self) -> tuple[User, ...]:
        """The users as they were written and are stored. In `users`, each `count` is counted out."""
        return self.users.entries if isinstance(self.users, _Counted) else self.users

    def counted_out(self) -> "Scenario":
        """The same cell with an entry for each user, so that `override` can change any one of them."""
        cell = self.cell if self._draws_nodes else self.cell.model_copy(update={"seed": 0})
        return self.model_copy(update={"users": tuple(self.users), "cell": cell})

    @property
    def _routes(self) -> list[Route]:
        routes = [*each_route(self.cell.routes), *(user.route for user in self.users)]
        return [route for route in routes if isinstance(route, Route)]

    @property
    def _draws_nodes(self) -> bool:
        """Whether `cell.seed` decides anything besides the positions of counted users."""
        modelled = any(route.model for route in self._routes)
        return isinstance(self.cell.relays, int) or modelled or self.phy.shadowing_db is not None

    @property
    def fading_has_memory(self) -> bool:
        """Whether any link that the protocol uses may depend on the slot before."""
        logged = any(user.snr for user in self.entries)
        return self.phy.fading_correlation > 0 or is_process(self.phy.fading) or logged

    @property
    def movement(self) -> str | None:
        """The name of the first setting that makes a node move, come or go. None if there is none."""
        for i, user in enumerate(self.entries):
            if user.route or user.active:
                return f"users[{i}].{'route' if user.route else 'active'}"
        return "cell.routes" if self.cell.routes else None

    @model_validator(mode="after")
    def _nothing_ignored(self) -> Self:
        """Otherwise a sweep over seeds or radii would run one topology under many names."""
        cell = self.cell
        speeds = [route.speed[1] for route in self._routes if route.speed]
        traces = {route.trace for route in self._routes if route.trace}
        if cell.ap and not traces:
            raise FieldError("cell.ap: places the AP in a route's trace, and there is none")
        if len(traces) > 1 and not cell.ap:
            raise FieldError("cell.ap: is required with several traces, since each has its own middle")
        if max(speeds, default=0) > cell.radius:
            raise FieldError(
                f"cell.radius: must be at least {max(speeds):g}, what a model's node covers in 1 s"
            )
        if cell.seed and not (self._draws_nodes or any(entry.is_drawn for entry in self.entries)):
            raise FieldError(
                "cell.seed: has no effect on fixed positions; set relays to a count, or seed to 0"
            )
        if cell.relays is None and cell.radius != STANDARD_RADIUS and not (speeds or cell.routes):
            raise FieldError(
                "cell.radius: does not move the standard relays; set relays to a count or to positions"
            )
        warn_of_ignored(self)
        return self

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data that `load_scenario` reads back as an equal scenario. Files are named by path.

        A recruitment function is there as its table. A `Fading` class is there by name. A fading function
        or instance has no such form, and is refused.

        >>> import coop_gym
        >>> scenario = coop_gym.load_scenario("lossy")
        >>> coop_gym.load_scenario(scenario.to_dict()) == scenario
        True
        """
        content = _plain(self.model_dump())
        if not isinstance(content["phy"].get("fading", ""), str):
            what = "an instance or a local class" if is_process(self.phy.fading) else "a Python function"
            raise InputError(
                f"phy.fading: {what} cannot be stored in a scenario file or as JSON; give a subclass of "
                "coop_gym.Fading from the top level of a module, with its parameters as defaults"
            )
        users = [(user, User.model_fields, _OPTIONAL_USER) for user in content["users"]]
        for table, fields, names in [(content["phy"], Phy.model_fields, _OPTIONAL_PHY), *users]:
            for name in names:
                if table[name] == fields[name].default:
                    del table[name]
        return content


def _plain(value: Any) -> Any:
    """With lists for tuples, and no None: TOML has none, and it is the default wherever it is allowed."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def check_price(price: float) -> float:
    if not isinstance(price, (float, numbers.Real)) or not 0 <= price <= MAX_PRICE:
        raise InputError(f"price must be a number from 0 to {MAX_PRICE:g}, not {price!r}")
    return float(price)
