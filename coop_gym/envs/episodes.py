"""What the -v1 environments share: the choice of each episode's scenario, user and price."""

from numbers import Integral
from typing import Any

import numpy as np

from ..errors import InputError
from ..phy.channels.channel import check_user
from ..scenario import Scenario
from ..scenario.network import check_price
from .observations.base import State
from .settings import warn_of_options
from .shared_spaces import SharedSpaces

ANY = "any"


class EpisodeChoice:
    """The constructor's arguments hold for every episode, and `reset(options=...)` for that one alone."""

    option_names: tuple[str, ...] = ("scenario", "user", "price")

    def _offer(self, shared: SharedSpaces, price: float | None) -> None:
        self.shared, self.scenario_index, self.pinned = shared, 0, dict[str, Any]()
        self.given_price = None if price is None else check_price(price)
        self._price = self.price_of(0)

    @property
    def scenario(self) -> Scenario:
        """Of this episode."""
        return self.shared.scenarios[self.scenario_index]

    @property
    def price(self) -> float:
        """Of the coming slot. Setting it holds for later episodes too."""
        return self._price

    @price.setter
    def price(self, price: float) -> None:
        self._price = self.given_price = check_price(price)
        self.pinned.pop("price", None)

    @property
    def observation_names(self) -> tuple[str, ...]:
        """Of the entries of one user's observation."""
        return self.shared.observation.names

    @property
    def reward_unit(self) -> float:
        """The utility that shows as a reward of 1: what a slot offers the average user."""
        return self.shared.observation.reward_scale(self.scenario_index).unit

    def decode(self, observation: Any) -> State:
        """The exact state behind one user's observation."""
        return self.shared.decode(observation)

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
        self.pinned = pinned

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
        """A scenario for each of `count` episodes, and then one of its users. A sure choice draws nothing."""
        scenarios, user = self.shared.scenarios, self.pinned.get("user", user)
        if "scenario" in self.pinned or len(scenarios) == 1:
            chosen = np.full(count, self.pinned.get("scenario", 0))
        else:
            chosen = rng.integers(len(scenarios), size=count)
        if user != ANY:
            return chosen, np.full(count, user)
        return chosen, rng.integers(np.array([len(each.users) for each in scenarios])[chosen])


class UserChoice(EpisodeChoice):
    _user: Any

    @property
    def user(self) -> Any:
        """As given: a number, or "any". Setting it takes effect at the next reset."""
        return self._user

    @user.setter
    def user(self, user: int | str) -> None:
        self._user = self._check_user(user)
