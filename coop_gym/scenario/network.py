"""A whole scenario: the users and what they share."""

import numbers
import os
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from ..errors import InputError
from .base import Real, Settings, Whole, check_length
from .paths import locate_video
from .radio import Cell, Phy, Rates
from .stream import Stream, Utility, Window

MAX_USERS = 1000
MAX_PRICE = 1e12


class User(Settings):
    distance: Real | None = Field(default=None, gt=0, le=1e5)  # metres from the AP
    angle: Real = Field(default=0.0, ge=-360, le=360)  # degrees
    rates: Rates | None = None
    video: str | None = None  # a shipped name, or a profile's path
    offset: Whole = Field(default=0, ge=0)  # frames into the video at which a replay starts
    window: Window = 1  # for a video; a stream has its own
    utility: Utility = "packet"  # likewise
    stream: Stream | None = None

    @field_validator("video", mode="before")
    @classmethod
    def _locate(cls, video: Any) -> Any:
        return locate_video(video, Path()) if isinstance(video, str | os.PathLike) else video

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if (self.distance is None) == (self.rates is None):
            raise ValueError("give either distance or rates")
        if (self.video is None) == (self.stream is None):
            raise ValueError("give either video or stream")
        if self.stream and (self.offset, self.window, self.utility) != (0, 1, "packet"):
            raise ValueError("offset, window and utility go with video; a stream sets its own")
        return self


class Scenario(Settings):
    """Everything that defines a task. See docs/scenarios.md for each field."""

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


def check_price(price: float) -> float:
    if not isinstance(price, (float, numbers.Real)) or not 0 <= price <= MAX_PRICE:
        raise InputError(f"price must be a number from 0 to {MAX_PRICE:g}, not {price!r}")
    return float(price)
