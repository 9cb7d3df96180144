"""The settings that not every environment, solver and agent honours. Each names those that it does."""

from collections.abc import Callable

from ..errors import InputError, TooLargeError
from .costs import COSTS, Cost
from .network import Scenario, User


def _has(cost: Cost) -> Callable[[Scenario, User], object]:
    return lambda _, user: cost.price(user)


MOVEMENT = (
    "moving nodes (route, routes or active)"  # on for all users or none, since they relay for each other
)
SENDING = (*COSTS, "battery", "rate_delay")  # each a user's own
EXTENSIONS: dict[str, Callable[[Scenario, User], object]] = {
    MOVEMENT: lambda scenario, _: scenario.movement,
    **{name: _has(cost) for name, cost in COSTS.items()},
    "battery": lambda _, user: user.battery,
    "rate_delay": lambda _, user: user.rate_delay,
}


class Unsupported(InputError):
    """A caller for whom the refused figure is optional may leave it out."""


class Unsolvable(Unsupported, TooLargeError):
    """From a solver or a bound. Whoever does without its figure when that is too large does so here too."""


def extensions(scenario: Scenario, user: int | None = None) -> list[str]:
    """Those that are on for this user, or for any."""
    users = scenario.users if user is None else [scenario.users[user]]
    return [name for name, is_on in EXTENSIONS.items() if any(is_on(scenario, own) for own in users)]


def refuse_movement(scenario: Scenario, who: str) -> None:
    if scenario.movement:
        raise Unsupported(f"{scenario.movement}: {who} does not support {MOVEMENT}")


def refuse_sending(scenario: Scenario, solver: str, user: int | None = None) -> None:
    if refused := [name for name in extensions(scenario, user) if name in SENDING]:
        raise Unsolvable(f"{solver} does not support {' or '.join(refused)}")


def refuse_others(scenario: Scenario, who: str, *supported: str, user: int | None = None) -> None:
    if refused := [name for name in extensions(scenario, user) if name not in supported]:
        raise Unsupported(f"{who} does not support {' or '.join(refused)}")
