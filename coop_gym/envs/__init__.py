"""The Gymnasium and PettingZoo environments."""

from numbers import Integral

from gymnasium.error import ResetNeeded

from ..errors import InputError

EPISODE_SLOTS = 200


def check_count(name: str, count: int) -> int:
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, not {count!r}")
    return int(count)


def check_started(set_by_reset: object) -> None:
    if set_by_reset is None:
        raise ResetNeeded("call reset first")
