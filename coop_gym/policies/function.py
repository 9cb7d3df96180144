"""A user's function from observations to actions, as a `Policy`."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from ..errors import InputError
from ..traffic.params import UserParams
from .base import Policy, Situations

_REMEMBERED = 500_000  # answers; bounds memory where states never repeat


class Spaces(Protocol):
    """How an environment shows situations to a function, and reads its actions."""

    params: UserParams
    mask_size: int

    def observations(self, now: Situations) -> np.ndarray: ...

    def masks(self, now: Situations) -> np.ndarray: ...

    def schedules(self, states: np.ndarray, actions: Any) -> np.ndarray: ...


class FunctionPolicy(Policy):
    """`act(observation, mask)` returns an action, or with `batched` one for each row of a batch."""

    def __init__(
        self, user_spaces: Spaces, act: Callable[[np.ndarray, np.ndarray], Any], batched: bool = False
    ) -> None:
        self._user_spaces, self._act, self._batched = user_spaces, act, batched
        self._answers: dict[bytes, Any] = {}

    def schedules(self, now: Situations) -> np.ndarray:
        return self._user_spaces.schedules(now.states, self._ask(now))

    def check_repeatable(self, now: Situations) -> None:
        """A policy that draws at random would be scored as whichever draws it happened to make."""
        first = np.array(self._ask(now))
        self._answers.clear()
        if not np.allclose(first, self._ask(now), equal_nan=True):
            raise InputError(
                "the policy gave two answers to one observation; an exact score needs a deterministic "
                "policy, or one that returns probabilities to `score(..., stochastic=True)`"
            )

    def _ask(self, now: Situations) -> Any:
        observations, masks = self._user_spaces.observations(now), self._user_spaces.masks(now)
        if self._batched:
            return _numbers(self._act(observations, masks))
        if len(self._answers) > _REMEMBERED:
            self._answers.clear()
        answers = []
        for observation, mask in zip(observations, masks, strict=True):
            key = observation.tobytes() + mask.tobytes()
            if key not in self._answers:
                self._answers[key] = _numbers(self._act(observation, mask))
            answers.append(self._answers[key])
        return answers


def _numbers(answer: Any) -> np.ndarray:
    """A copy, since the policy may reuse its array."""
    with suppress(ValueError):
        if (numbers := np.array(answer)).dtype.kind in "iuf":
            return numbers
    raise InputError(f"a policy must return an action alone, not {answer!r:.200}")


class StochasticFunctionPolicy(FunctionPolicy):
    """`act` returns the probability of each priority action."""

    def mixture(self, now: Situations) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        weights = np.asarray(self._ask(now), dtype=float)
        shape = (len(now.states), self._user_spaces.mask_size)
        if (
            weights.shape != shape
            or not (weights >= 0).all()
            or not np.allclose(weights.sum(axis=1), 1, atol=1e-5)
        ):
            raise InputError(f"a stochastic policy must return {shape[1]} probabilities that sum to 1")
        weights = weights / weights.sum(axis=1, keepdims=True)
        for action in np.flatnonzero(weights.any(axis=0)):
            yield weights[:, action], self._user_spaces.schedules(now.states, np.full(shape[0], action))
