"""What the -v1 environments share: the choice of each episode's scenario, user, price and time."""

import warnings
from collections.abc import Iterable
from copy import copy
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from gymnasium.vector import VectorEnv

from ..errors import InputError
from ..phy.channels.channel import check_user
from ..scenario import Scenario
from ..scenario.network import check_price
from ..simulation.problem import recorded_seconds
from .groups import grouped
from .observations.base import State
from .settings import in_spec, warn_of_options
from .shared_spaces import SharedSpaces

ANY = "any"
MAX_SECONDS = 1e9


class EpisodeChoice:
    """The constructor's arguments hold for every episode, and `reset(options=...)` for that one alone."""

    option_names: tuple[str, ...] = ("scenario", "user", "price", "time")
    _time: Any = None
    _times: np.ndarray | None = None  # at which each copy's episode began

    def _offer(self, shared: SharedSpaces, price: float | None) -> None:
        self.shared, self.scenario_index, self.pinned = shared, 0, dict[str, Any]()
        self.given_price = None if price is None else check_price(price)
        self._price, self._scenarios_drawn = self.price_of(0), np.empty(0, np.int64)

    @property
    def scenario(self) -> Scenario:
        """Of this episode."""
        return self.shared.scenarios[self.scenario_index]

    @property
    def channel(self) -> str:
        """As given: "table" or "live"."""
        return "live" if self.shared.channels[0].live else "table"

    @channel.setter
    def channel(self, channel: str) -> None:
        if channel != self.channel:
            warnings.warn(f"an environment keeps its channel; make another with {channel=}", stacklevel=2)

    @property
    def price(self) -> float:
        """Of the coming slot. Setting it holds for later episodes too."""
        return self._price

    @price.setter
    def price(self, price: float) -> None:
        self._set_price(check_price(price))

    def _set_price(self, price: float) -> None:
        self._price = self.given_price = in_spec(self, "price", price)
        self.pinned.pop("price", None)

    @property
    def time(self) -> Any:
        """As given: the seconds into a replay or a route at which later episodes start, or "any"."""
        return self._time

    @time.setter
    def time(self, time: Any) -> None:
        self._time = in_spec(self, "time", self._check_time(time))

    @property
    def start_time(self) -> Any:
        """The seconds at which this episode started; in a vector form, an array of each copy's."""
        return np.full(self._shape, 0.0 if self._times is None else self._times.reshape(self._shape))[()]

    @property
    def _shape(self) -> tuple[int, ...]:
        return (self.num_envs,) if isinstance(self, VectorEnv) else ()

    @property
    def observation_names(self) -> tuple[str, ...]:
        """Of the entries of one user's observation."""
        return self.shared.observation.names

    @property
    def reward_unit(self) -> float:
        """The utility that shows as a reward of 1: what a slot offers the average user."""
        return self.shared.observation.reward_scale(self.scenario_index).unit

    def decode(self, observation: Any, *, scenario: int | None = None, user: int | None = None) -> State:
        """The exact state behind one user's observation.

        A portable one does not say whose it is, so give `scenario` and `user` where there are several.
        """
        if self.shared.observation.names_user:
            if (scenario, user) != (None, None):
                raise InputError("this observation says whose it is, so leave out scenario= and user=")
            return self.shared.decode(observation)
        user = self.pinned.get("user", getattr(self, "user", ANY)) if user is None else user
        if user == ANY or (scenario is None and len(self.shared.scenarios) > 1):
            return self.shared.decode(observation)  # which refuses
        index = self.check_scenario(scenario or 0)
        return self.shared.decode(observation, (index, check_user(self.shared.scenarios[index], user)))

    def as_copies(self, copies: Iterable[int]) -> list[Self]:
        """For each of these copies of a vector form, a stand-in whose attributes are those of its episode."""
        own = {scenario: copy(self) for scenario in self._scenarios_drawn.tolist()}
        for scenario, each in own.items():
            each.scenario_index, each._price = scenario, self.price_of(scenario)
        return [own[self._scenarios_drawn[i]] if own else self for i in copies]

    def _pin(self, options: dict[str, Any] | None) -> None:
        warn_of_options(options, self.option_names)
        pinned = {
            name: value for name in self.option_names if (value := (options or {}).get(name)) is not None
        }
        if "price" in pinned:
            pinned["price"] = check_price(pinned["price"])
        self.check_scenario(pinned.get("scenario", 0))
        if "user" in pinned:
            self._check_user(pinned["user"], pinned.get("scenario"))
        self._check_time(pinned.get("time"))
        self.pinned = pinned

    def _check_time(self, time: Any) -> Any:
        if time is None:
            return None
        if not (isinstance(time, str) and time == ANY):
            seconds = np.array(time, object)
            if seconds.shape not in ((), self._shape) or not all(map(_is_seconds, seconds.flat)):
                each = ", a list of those with one for each copy" * bool(self._shape)
                raise InputError(
                    f'time must be seconds from 0 to {MAX_SECONDS:g}{each}, or "any": {time!r:.80}'
                )
        if not (self.shared.replay or all(each.movement for each in self.shared.scenarios)):
            raise InputError(
                "time says where a replay or a route starts, so it needs replay=True or nodes that move"
            )
        return time

    def check_scenario(self, index: Any) -> int:
        count = len(self.shared.scenarios)
        if isinstance(index, bool) or not isinstance(index, Integral) or not 0 <= int(index) < count:
            raise InputError(
                f"scenario here is a place in the environment's list, 0 to {count - 1}, not {index!r}"
            )
        return int(index)

    def _check_user(self, user: Any, scenario: int | None = None) -> Any:
        if isinstance(user, str) and user != ANY:
            raise InputError(f'user must be a whole number from 0, or "any", not {user!r}')
        for index in range(len(self.shared.scenarios)) if scenario is None else [scenario]:
            if not isinstance(user, str):
                user = check_user(self.shared.scenarios[index], user)
            elif self.shared.replay:  # Refuse now any user that cannot be replayed.
                for number in range(len(self.shared.scenarios[index].users)):
                    self.shared.of(index, number)
        return user

    def price_of(self, scenario: int) -> float:
        price = self.pinned.get("price", self.given_price)
        return self.shared.scenarios[scenario].price if price is None else price

    def _draw(
        self, rng: np.random.Generator, count: int, user: int | str = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each of `count` episodes' scenario and user, and their `_times`. A sure choice draws nothing."""
        scenarios, user = self.shared.scenarios, self.pinned.get("user", user)
        if "scenario" in self.pinned or len(scenarios) == 1:
            chosen = np.full(count, self.pinned.get("scenario", 0))
        else:
            chosen = rng.integers(len(scenarios), size=count)
        counts = np.array([len(each.users) for each in scenarios])
        users = rng.integers(counts[chosen]) if user == ANY else np.full(count, user)
        drawn = isinstance(time := self.pinned.get("time", self._time), str | None)
        if isinstance(time, str):
            slots = np.array([each.phy.slot_seconds for each in scenarios])
            spans = np.round(list(map(recorded_seconds, self.shared.channels)) / slots).astype(np.int64)
            time = rng.integers(spans.clip(1)[chosen]) * slots[chosen]
        self._scenarios_drawn, self._times = chosen, None if time is None else np.full(count, time, float)
        if drawn and any(each.movement for each in scenarios):
            self._times = self._draw_starts(rng, chosen, users)
        return chosen, users

    def _draw_starts(self, rng: np.random.Generator, chosen: np.ndarray, users: np.ndarray) -> np.ndarray:
        """On a route, while the episode's user is there, or while any is in a cell."""
        times = np.zeros(len(chosen)) if self._times is None else self._times
        for (scenario, user), copies in grouped(chosen, users).items():
            if (own := self.shared.scenarios[scenario]).movement:
                playing = [user] if "user" in self.option_names else range(len(own.users))
                times[copies] = self.shared.channels[scenario].timeline.draw_starts(rng, playing, len(copies))
        return times


def _is_seconds(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= MAX_SECONDS


class UserChoice(EpisodeChoice):
    _user: Any

    @property
    def user(self) -> Any:
        """As given: a number, or "any". Setting it takes effect at the next reset."""
        return self._user

    @user.setter
    def user(self, user: int | str) -> None:
        self._user = in_spec(self, "user", self._check_user(user))
