"""The settings of a running environment."""

import warnings
from typing import Any, Self

from ..phy.channels.laws import check_user
from ..scenario import Scenario, ScenarioLike, load_scenario
from ..scenario.network import check_price
from ..scenario.support import MOVEMENT, SENDING, refuse_others
from ..simulation.links import open_channel
from .spaces import UserSpaces


class Priced:
    """`price` starts at the scenario's own unless given, and may be set between steps."""

    def _start_price(self, scenario: Scenario, price: float | None) -> None:
        self.given_price = price
        self.price = scenario.price if price is None else price

    @property
    def price(self) -> float:
        return self._price

    @price.setter
    def price(self, price: float) -> None:
        self._price = in_spec(self, "price", check_price(price))


class FixedUser:
    """The spaces depend on the user, so it cannot change."""

    _user: int

    @property
    def user(self) -> int:
        return self._user

    @user.setter
    def user(self, user: int) -> None:
        if user == getattr(self, "_user", user):
            self._user = user
        else:
            message = f"a -v0 environment keeps its user; make another with user={user!r}"
            warnings.warn(message, stacklevel=2)


class OneUser(Priced, FixedUser):
    actions = "schedule"
    _supports: tuple[str, ...] = ()

    @classmethod
    def for_agent(cls, *arguments: Any, **named: Any) -> Self:
        """Unlike the registered ids, whose spaces are released, it takes every extension of a scenario."""
        env: Any = cls.__new__(cls)
        env._supports = (*SENDING, MOVEMENT)
        env.__init__(*arguments, **named)
        return env

    def _set_up(self, scenario: ScenarioLike, user: int, price: Any, channel: str, replay: bool) -> None:
        self.scenario, self._user = load_scenario(scenario), user
        self._start_price(self.scenario, price)
        refuse_others(
            self.scenario, "a -v0 environment", *self._supports, user=check_user(self.scenario, user)
        )
        opened = open_channel(self.scenario, channel, replay)
        self._spaces = UserSpaces(self.scenario, user, self.actions, opened)


def in_spec(env: Any, name: str, value: Any) -> Any:
    """Note a setting's new value in the spec, from which Minari makes the environment again."""
    if spec := getattr(env, "spec", None):
        spec.kwargs[name] = value
    return value


def warn_of_options(options: dict[str, Any] | None, known: tuple[str, ...] = ()) -> None:
    # PettingZoo's own API test passes {"options": 1}, to see that `reset` takes the argument.
    if unknown := [name for name in options or () if name not in (*known, "options")]:
        taken = f"it takes {', '.join(known)}" if known else "a -v0 environment takes none"
        warnings.warn(f"reset ignores the options {unknown}; {taken}", stacklevel=3)
