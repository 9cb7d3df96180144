"""A whole scenario: the users and what they share."""

import numbers
import os
import warnings
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from ..errors import InputError
from .base import Real, Settings, Whole, check_length
from .battery import Battery
from .messages import FieldError
from .paths import locate_video
from .radio import STANDARD_RADIUS, Cell, Phy
from .rates import Rates
from .routes import AnyRoute, Route, Seconds, each_route
from .stream import Stream, Utility, Window

MAX_USERS = 1000
MAX_PRICE = 1e12
MAX_WEIGHT = 1000
MAX_RATE_CHOICES = 32
# Left out at their defaults, so that a scenario without them keeps the file and digest that 0.1 gave it.
_OPTIONAL_PHY = ("fading_correlation", "outage_recruitment")
_OPTIONAL_USER = ("weight", "energy_price", "rate_delay")


class User(Settings):
    """A camera: a `distance`, a `route` or `rates` of its own, and a `video` or a `stream`.

    >>> User(distance=60, video="mobile", window=2).utility
    'packet'
    """

    distance: Real | None = Field(default=None, gt=0, le=1e5)  # metres from the AP
    angle: Real = Field(default=0.0, ge=-360, le=360)  # degrees
    route: AnyRoute | None = None
    active: tuple[Seconds, Seconds] | None = None  # when it comes, and when it goes
    rates: Rates | None = None
    video: str | None = None  # a shipped name, or a profile's path
    offset: Whole = Field(default=0, ge=0)  # frames into the video at which a replay starts
    window: Window = 1  # for a video; a stream has its own
    utility: Utility = "packet"  # likewise
    stream: Stream | None = None
    weight: Real = Field(default=1.0, ge=1 / MAX_WEIGHT, le=MAX_WEIGHT)  # a factor on its utility
    energy_price: Real = Field(
        default=0.0, ge=0, le=MAX_PRICE
    )  # of the whole network's energy for its packets
    battery: Battery | None = None
    rate_delay: Whole = Field(default=0, ge=0, le=1)  # slots by which it sees its rate late
    # The rates that it then picks from. None is its link's own, or where those are many the whole numbers.
    rate_choices: tuple[Annotated[Real, Field(ge=1e-6, le=1e6)], ...] | None = Field(
        default=None, min_length=1, max_length=MAX_RATE_CHOICES
    )

    @field_validator("video", mode="before")
    @classmethod
    def _locate(cls, video: Any) -> Any:
        return locate_video(video, Path()) if isinstance(video, str | os.PathLike) else video

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if [self.distance, self.route, self.rates].count(None) != 2:
            raise ValueError("give either distance or rates or route")
        if self.active and self.active[0] >= self.active[1]:
            raise FieldError("active: must be [from, to] in seconds, with from before to")
        if self.rate_choices and not self.rate_delay:
            raise FieldError("rate_choices: has no effect unless rate_delay is 1")
        if self.rate_choices and len(set(self.rate_choices)) < len(self.rate_choices):
            raise FieldError("rate_choices: a rate is listed twice")
        if self.route and self.angle:
            warnings.warn("angle goes with distance, and has no effect on a route", stacklevel=2)
        if (self.video is None) == (self.stream is None):
            raise ValueError("give either video or stream")
        if self.stream and (self.offset, self.window, self.utility) != (0, 1, "packet"):
            raise ValueError("offset, window and utility go with video; a stream sets its own")
        return self


class Scenario(Settings):
    """Everything that defines a task. See docs/scenarios.md for each field.

    >>> from coop_gym.scenario import Scenario, User
    >>> Scenario(users=[User(distance=60, video="mobile")], phy={"xi": 0.3}).phy.xi
    0.3
    """

    discount: Real = Field(default=0.95, ge=0, le=0.999)  # alpha
    price: Real = Field(default=0.0, ge=0, le=MAX_PRICE)  # lambda, the default for environments
    cell: Cell = Cell()
    phy: Phy = Phy()
    users: tuple[User, ...] = Field(min_length=1)

    @field_validator("users", mode="before")
    @classmethod
    def _within_limit(cls, users: Any) -> Any:
        if isinstance(users, dict):
            raise ValueError("must be a list; start each user with [[users]]")
        return check_length(users, MAX_USERS, "users")

    @property
    def movement(self) -> str | None:
        """The name of the first setting that makes a node move, come or go. None if there is none."""
        for i, user in enumerate(self.users):
            if user.route or user.active:
                return f"users[{i}].{'route' if user.route else 'active'}"
        return "cell.routes" if self.cell.routes else None

    @model_validator(mode="after")
    def _nothing_ignored(self) -> Self:
        """Otherwise a sweep over seeds or radii would run one topology under many names."""
        cell, routes = self.cell, [*each_route(self.cell.routes), *(user.route for user in self.users)]
        speeds = [route.speed[1] for route in routes if isinstance(route, Route) and route.speed]
        traces = {route.trace for route in routes if isinstance(route, Route) and route.trace}
        if cell.ap and not traces:
            raise FieldError("cell.ap: places the AP in a route's trace, and there is none")
        if len(traces) > 1 and not cell.ap:
            raise FieldError("cell.ap: is required with several traces, since each has its own middle")
        if max(speeds, default=0) > cell.radius:
            raise FieldError(
                f"cell.radius: must be at least {max(speeds):g}, what a model's node covers in 1 s"
            )
        if cell.seed and not (isinstance(cell.relays, int) or speeds or self.phy.shadowing_db is not None):
            raise FieldError(
                "cell.seed: has no effect on fixed positions; set relays to a count, or seed to 0"
            )
        if cell.relays is None and cell.radius != STANDARD_RADIUS and not (speeds or cell.routes):
            raise FieldError(
                "cell.radius: does not move the standard relays; set relays to a count or to positions"
            )
        return self

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data that `load_scenario` reads back as an equal scenario. Files are named by path.

        A recruitment function is there as its table. A fading function has no such form, and is refused.

        >>> import coop_gym
        >>> scenario = coop_gym.load_scenario("lossy")
        >>> coop_gym.load_scenario(scenario.to_dict()) == scenario
        True
        """
        if self.phy.fading is not None:
            raise InputError("phy.fading: a Python function cannot be stored in a scenario file or as JSON")
        content = _plain(self.model_dump())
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
